"""How the measurements of a case are related to each other."""

from collections.abc import Collection

from flight.interface import MEASUREMENTS, Measurement, ObservationType


def _single(route: tuple[str, ...]) -> Measurement:
    return next(each for each in MEASUREMENTS if each.route == route and not each.reference)


def chiefs_like(measurement: Measurement) -> Measurement:
    """DRO-A's range along the route that is like this measurement's."""
    return _single(tuple("dro_a" if stop == "dro_b" else stop for stop in measurement.route))


def operands(difference: Measurement) -> tuple[Measurement, Measurement]:
    """The ranges that a difference is formed from: DRO-B's, and then DRO-A's."""
    return _single(difference.route), _single(difference.reference)


def is_return(measurement: Measurement) -> bool:
    return measurement.type == ObservationType.RANGE and measurement.route[-1] == "leo"


def deputy_ranges(measurements: Collection[Measurement]) -> list[Measurement]:
    """DRO-B's own ranges, as against differences."""
    return [each for each in measurements if "dro_b" in each.route and not each.reference]


def paired_ranges(measurements: Collection[Measurement]) -> list[Measurement]:
    """Those of DRO-B's ranges whose like DRO-A has too, so that shared errors can cancel."""
    return [each for each in deputy_ranges(measurements) if chiefs_like(each) in measurements]


def is_one_kind(measurements: Collection[Measurement]) -> bool:
    """Whether they are just one kind of difference, or one kind of range of either DRO."""
    return len({each if each.reference else chiefs_like(each) for each in measurements}) == 1
