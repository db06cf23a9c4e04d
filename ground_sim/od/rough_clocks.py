"""Each DRO's clock at the first epoch, roughly, from what its first ranges leave over its orbit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from flight.interface import Measurement
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.od.residuals import Sample

Samples: TypeAlias = Mapping[Measurement, Sample]

_FEWEST_RANGES, _MOST_RANGES = 5, 30  # The most take two hours, in which ageing hardly shows.


@dataclass(frozen=True)
class RoughClock:
    """A DRO's clock less the LEO's, times c. It is positive if the DRO's is ahead."""

    offset_m: float
    drift_m_s: float
    # Dual ranges give it to metres and mm/s. Otherwise it holds the whole of the orbit's error
    # along the line of sight, which for DRO-B is that of the first guess.
    is_from_dual_ranges: bool


def dual_pair(samples: Samples, craft: str) -> tuple[Sample, Sample] | None:
    """The one-way ranges to a DRO, and those back from it, if there are both."""
    by_route = {key.route: sample for key, sample in samples.items() if not key.reference}
    outward, back = by_route.get(("leo", craft)), by_route.get((craft, "leo"))
    return None if outward is None or back is None else (outward, back)


def rough_clock(samples: Samples, craft: str, epoch_ns: int) -> RoughClock | None:
    """None if the craft has no one-way ranges with the LEO, since only those show its clock alone.

    The clock lengthens a range to the craft, and shortens one from it. An error of the orbit
    lengthens both.
    """
    dual = dual_pair(samples, craft)
    if dual and len(both := dual[0].plus(dual[1], -1.0)) >= _FEWEST_RANGES:
        return _line(both, 2.0, epoch_ns, is_from_dual_ranges=True)
    for key, sample in samples.items():
        if key.crafts == {"leo", craft} and (share := key.clock_share(craft)):
            return _line(sample, share, epoch_ns, is_from_dual_ranges=False)
    return None


def _line(sample: Sample, share: float, epoch_ns: int, is_from_dual_ranges: bool) -> RoughClock:
    """The drift is the median of the slopes between all pairs, which outliers do not move."""
    first = sample[:_MOST_RANGES]
    times_s, clock_m = (first.epochs_ns - epoch_ns) / SECOND_NS, first.residuals_m / share
    earlier, later = np.nonzero(times_s[:, None] < times_s)
    slopes_m_s = (clock_m[later] - clock_m[earlier]) / (times_s[later] - times_s[earlier])
    drift_m_s = float(np.median(slopes_m_s))
    offset_m = float(np.median(clock_m - drift_m_s * times_s))
    return RoughClock(offset_m, drift_m_s, is_from_dual_ranges)
