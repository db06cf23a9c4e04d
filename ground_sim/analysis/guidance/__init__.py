"""The relative state as guidance needs it: away from the cycles, and along other axes."""
