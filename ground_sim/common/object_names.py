"""What the three satellites and their measurements are called in the files that we write."""

from flight.interface import Measurement

OBJECT_NAMES = {"leo": "LEO", "dro_a": "DRO-A", "dro_b": "DRO-B"}


def title_of(measurement: Measurement) -> str:
    """What a reader is told that a measurement is, such as "LEO to DRO-B less LEO to DRO-A"."""
    routes = filter(None, (measurement.route, measurement.reference))
    title = " less ".join(
        " to ".join(OBJECT_NAMES.get(stop, stop) for stop in stops) for stops in routes
    )
    if measurement.is_fix:
        is_by_gnss = measurement.route == ("leo",)
        return f"GNSS fix of the {title}" if is_by_gnss else f"{title}'s position in its nav state"
    if not measurement.is_ranging:  # The route alone tells the type of a range.
        title = f"{title}, {measurement.type.label.replace('_', ' ')}"
    return f"{title}, tagged at sending" if measurement.is_tagged_at_start else title
