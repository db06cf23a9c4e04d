"""What the three satellites and their measurements are called in the files that we write."""

from flight.interface import Measurement, ObservationType

OBJECT_NAMES = {"leo": "LEO", "dro_a": "DRO-A", "dro_b": "DRO-B"}
# The title of any other type of measurement names its type too.
_TOLD_BY_ROUTES = ObservationType.RANGE, ObservationType.TWO_WAY_RANGE, ObservationType.DIFFERENCE


def title_of(measurement: Measurement) -> str:
    """What a reader is told that a measurement is, such as "LEO to DRO-B less LEO to DRO-A"."""
    routes = filter(None, (measurement.route, measurement.reference))
    title = " less ".join(
        " to ".join(OBJECT_NAMES.get(stop, stop) for stop in stops) for stops in routes
    )
    if measurement.is_fix:
        is_by_gnss = measurement.route == ("leo",)
        return f"GNSS fix of the {title}" if is_by_gnss else f"{title}'s position in its nav state"
    if measurement.type not in _TOLD_BY_ROUTES:
        title = f"{title}, {measurement.type.label.replace('_', ' ')}"
    return f"{title}, tagged at sending" if measurement.is_tagged_at_start else title
