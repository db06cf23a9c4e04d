"""What the three satellites are called in the files that we write."""

OBJECT_NAMES = {"leo": "LEO", "dro_a": "DRO-A", "dro_b": "DRO-B"}
