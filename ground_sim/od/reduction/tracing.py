"""Follows signals through the given orbits, leg by leg, with the light time of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.formats.ccsds.observables import Observable, SignalRoute, light_time_ns

# For each craft: its positions, in the first three columns, at sorted epochs. NaN if not known.
Places: TypeAlias = Mapping[str, Callable[[Ints], Floats]]
_PASSES = 3  # Each gains a factor of c/v, over 40,000.
_TYPICAL_M = 4e8


@dataclass(frozen=True)
class Trace:
    lengths_m: Floats  # With the delays.
    heard_ns: Ints  # At the last antenna.
    at_dro_ns: Ints  # The mean, for a signal that is there twice.
    sights_m: Floats  # From the LEO to the DRO, on one of the legs.


def trace(route: SignalRoute, tags_ns: Ints, is_tagged_at_start: bool, places: Places) -> Trace:
    """From the tagged end to the other. The Shapiro delay is left to the filter."""
    way = 1 if is_tagged_at_start else -1
    stops, delays_s = route.stops[::way], route.delays_s[::way]
    lengths_m = np.full(len(tags_ns), sum(delays_s) * SPEED_OF_LIGHT_M_S)
    now_ns, visits = tags_ns, []
    for here, there, delay_s in zip(stops, stops[1:], delays_s, strict=False):
        now_ns = then_ns = now_ns + way * round(delay_s * SECOND_NS)
        here_m = places[here](now_ns)[:, :3]
        leg_m = np.zeros(len(tags_ns))
        for _ in range(_PASSES):
            apart_m = places[there](then_ns)[:, :3] - here_m
            # Once an orbit has lacked an epoch, the length stays NaN.
            leg_m = np.linalg.norm(apart_m, axis=1) + 0.0 * leg_m
            then_ns = now_ns + way * light_time_ns(np.nan_to_num(leg_m, nan=_TYPICAL_M))
        lengths_m += leg_m
        visits += [(here, now_ns), (there, then_ns)]
        now_ns = then_ns
    first_ns, *others_ns = (epochs_ns for craft, epochs_ns in visits if craft != "leo")
    at_dro_ns = first_ns + (others_ns[0] - first_ns) // 2 if others_ns else first_ns
    heard_ns = visits[-1 if is_tagged_at_start else 0][1]
    return Trace(lengths_m, heard_ns, at_dro_ns, apart_m if stops[-2] == "leo" else -apart_m)


def residuals_m(
    key: Observable, tags_ns: Ints, ranges_m: Floats, places: Places
) -> tuple[Floats, Trace]:
    """Measured less modelled, for each leg; and the trace of the last route."""
    *first, last = (trace(route, tags_ns, key.is_tagged_at_start, places) for route in key.routes)
    modelled_m = last.lengths_m - sum(each.lengths_m for each in first)
    return (ranges_m - modelled_m) / key.legs, last


def nearest_zero(values_m: Floats, modulus_m: float) -> Floats:
    return values_m - modulus_m * np.rint(values_m / modulus_m) if modulus_m else values_m
