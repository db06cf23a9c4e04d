"""Which measurements a scenario's links make, who takes each, and whether they can be flown."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

from flight.interface import DEFAULT_PATHS, MEASUREMENTS, Measurement, ObservationType
from ground_sim.sim.scenario.declarations import Link

_DROS = ("dro_a", "dro_b")


class Taker(IntEnum):
    """Who takes a measurement, which decides the links that its observations must cross."""

    DRO_A = 0
    DRO_B = 1
    LEO_OF_DRO_A = 2
    LEO_OF_DRO_B = 3
    LEO_OF_BOTH = 4  # It is the LEO that forms a difference, wherever the two signals end.


def taker_of(measurement: Measurement) -> Taker:
    if measurement.reference:
        return Taker.LEO_OF_BOTH
    receiver = measurement.route[-1]
    if receiver == "leo":
        return Taker.LEO_OF_DRO_A if "dro_a" in measurement.route else Taker.LEO_OF_DRO_B
    return Taker.DRO_A if receiver == "dro_a" else Taker.DRO_B


def measurements_of(link: Link) -> list[Measurement]:
    """Those of `link.paths`, or else those that the link's switches choose, in order of code."""
    if link.paths is not None:
        return [each for each in MEASUREMENTS if each.name in link.paths]
    return [each for each in MEASUREMENTS if _is_switched_on(link, each)]


def _is_switched_on(link: Link, measurement: Measurement) -> bool:
    ends = [("leo", dro) for dro in _DROS]
    if link.dual:
        ends += [(dro, "leo") for dro in _DROS]
    routes = [(start, end, start) if link.two_way else (start, end) for start, end in ends]
    kind = ObservationType.TWO_WAY_RANGE if link.two_way else ObservationType.RANGE
    if link.differenced and "dro_b" in measurement.route:
        kind = ObservationType.DIFFERENCE
    is_tagged_at_reception = not measurement.is_tagged_at_start
    return measurement.type == kind and measurement.route in routes and is_tagged_at_reception


def without(craft: str, measurements: Iterable[Measurement]) -> list[Measurement]:
    """The measurements in which a craft takes no part."""
    return [each for each in measurements if craft not in each.crafts]


def path_settings(link: Link, measurements: Sequence[Measurement]) -> dict[str, list[str]]:
    """The `paths` of a filter that is to take some of a link's measurements.

    The default table serves plain one-way links, and it is all that a node of an earlier release
    has. So it is left to apply wherever it can.
    """
    is_plain = link.paths is None and not (link.two_way or link.differenced)
    if is_plain or set(link.paths or ()) == set(DEFAULT_PATHS):
        return {}
    return {"paths": [each.name for each in measurements]}


def paths_problem(link: Link, filter_name: str) -> str | None:
    """An error message if a filter would lack the measurements that it needs, or else None."""
    measurements = measurements_of(link)
    if not without("dro_b", measurements):
        return "link.paths: DRO-A finds its own orbit, so it needs a path that leaves DRO-B out"
    if without("dro_b", measurements) == measurements:
        return "link.paths: DRO-B takes no part in any of these"
    if filter_name == "subtraction" and not without("dro_a", measurements):
        return (
            "filter.name: the subtraction filter needs DRO-B's own ranges, and this link gives "
            "only differences; fly the differential or the joint filter"
        )
    names = {each.route: each.name for each in measurements if not each.reference}
    for each in measurements:
        if not each.is_tagged_at_start and each.route in names and each.reference in names:
            return (
                f"link.paths: {each.name} is formed from {names[each.route]} and "
                f"{names[each.reference]}, so a filter would count them twice; leave one out"
            )
    return None
