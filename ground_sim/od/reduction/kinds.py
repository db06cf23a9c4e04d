"""How the measurements of a case are related to each other."""

from collections.abc import Collection

from flight.interface import BY_NAME, MEASUREMENTS, Measurement, ObservationType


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


def paired_ranges(measurements: Collection[Measurement]) -> list[Measurement]:
    """Those of DRO-B's ranges whose like DRO-A has too, so that shared errors can cancel."""
    of_deputy = [each for each in measurements if "dro_b" in each.route and not each.reference]
    return [each for each in of_deputy if chiefs_like(each) in measurements]


def is_one_kind(measurements: Collection[Measurement]) -> bool:
    """Whether they are just one kind of difference, or one kind of range of either DRO."""
    return len({each if each.reference else chiefs_like(each) for each in measurements}) == 1


def is_paired(measurements: Collection[Measurement]) -> bool:
    """Whether DRO-B is seen only in ranges whose like DRO-A has too, and in any return ranges."""
    paired = paired_ranges(measurements)
    return all(each in paired or is_return(each) for each in measurements if "dro_b" in each.crafts)


def has_shared_errors(measurements: Collection[Measurement]) -> bool:
    """Whether there are differences, or like ranges to both DROs to form them from."""
    pairs = [each for each in paired_ranges(measurements) if not is_return(each)]
    return bool(pairs) or any(each.reference for each in measurements)


def has_dro_clocks(measurements: Collection[Measurement]) -> bool:
    """Whether a DRO's clock enters the value of any range. None enters a two-way range."""
    return any(each.clock_share(dro) for each in measurements for dro in ("dro_a", "dro_b"))


def has_two_way(measurements: Collection[Measurement]) -> bool:
    return any(each.type == ObservationType.TWO_WAY_RANGE for each in measurements)


def chiefs_two_way(measurements: Collection[Measurement]) -> Measurement:
    """DRO-A's two-way range from the LEO if that is among them, and otherwise its own."""
    from_leo = BY_NAME["two_way_a"]
    return from_leo if from_leo in measurements else BY_NAME["own_two_way_a"]
