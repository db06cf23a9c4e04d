"""The ordinary mistakes that one path's residuals show: wrong units, and wrong tags.

A clock that nobody has set is no mistake. It moves the tags too, but by just what it adds to the
ranges.
"""

from dataclasses import dataclass

import numpy as np

from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.analysis.residuals.statistics import LEAST_RESIDUALS
from ground_sim.astro.timescales import DAY_NS
from ground_sim.od.residuals import RangePath

TAG_WINDOW_NS = 3 * DAY_NS
SCALES = {
    1e3: "1000 times too long: are they metres, under RANGE_UNITS = km?",
    1e-3: "1000 times too short: check their units.",
    2.0: "twice too long: are they two-way, a round trip labelled one-way?",
    0.5: "half of what they should be: were one-way ranges halved, as a round trip is?",
    1e3 / SPEED_OF_LIGHT_M_S: "light times in seconds, under the wrong units; set RANGE_UNITS = s.",
}
_CLEARLY = 1.5  # One reading of the tags fits clearly better than another by this factor.
_GROSS_MISFIT_M = 1e5
_ZONE_S, _ZONES = 900.0, range(-56, 57)  # Local times differ from UTC by quarters of an hour.
_TIME_SYSTEMS_S = {
    18.0: "GPS time and UTC",
    37.0: "TAI and UTC",
    69.184: "TT or TDB and UTC",
    32.184: "TT and TAI",
    19.0: "TAI and GPS time",
    51.184: "TT and GPS time",
}


@dataclass(frozen=True)
class Timing:
    """How a path's tags are to be read."""

    late_s: float = 0.0  # This is beyond what any clock that shows in the ranges accounts for.
    has_own_tags: bool = False  # Whether the residuals are the offset of the clock that tags them.
    misfit_m: float = np.inf  # Of the changes of the residuals, with the tags read so.


def wrong_scale(path: RangePath) -> str | None:
    """A wrong scale stretches the changes of a range as much as the range. A clock does not."""
    sample = path.sample()
    ratio = float(np.median(sample.measured_m / sample.modelled_m))
    if abs(ratio - 1.0) < 0.25:
        return None
    stretch = sample.fit_changes(sample.modelled_m).values[0]
    if abs(stretch / (ratio - 1.0) - 1.0) > 0.2:
        return None
    # Two-way ranges may have been taken as the round trip where they are half of it.
    ratios = [ratio, 2.0 * ratio, ratio / 2.0] if len(path.measurement.route) > 2 else [ratio]
    known = (
        text for each in ratios for scale, text in SCALES.items() if abs(each / scale - 1.0) < 0.05
    )
    return next(known, f"{ratio:.4g} times what the orbits give: check their units.")


def find_timing(path: RangePath, least_gain: float = _CLEARLY) -> Timing:
    """The reading of the tags that fits the orbits, over the path's first few days.

    They count as late only if that shrinks the misfit by `least_gain`. An offset in the ranges
    may or may not be in the tags too. If both fit alike, the one that blames the tags less holds.
    """
    path = path.until(int(path.ranges.epochs_ns[0]) + TAG_WINDOW_NS)
    as_given = find_clock_timing(path)
    if not np.isfinite(as_given.misfit_m):
        return as_given
    # A clock moves the tags by a second or so, which is nothing beside a local time.
    start_s = _best_zone_s(path) if as_given.misfit_m > _GROSS_MISFIT_M else 0.0
    shifted = [_refined(path, start_s, has_own_tags) for has_own_tags in _readings(path)]
    least_m = min(each.misfit_m for each in shifted)
    if as_given.misfit_m < least_gain * least_m:
        return as_given
    fitting = (each for each in shifted if each.misfit_m <= _CLEARLY * least_m)
    return min(fitting, key=lambda each: abs(each.late_s))


def find_clock_timing(path: RangePath) -> Timing:
    """The reading that fits best with no lateness but that of a clock which shows in the ranges."""
    timings = [Timing()]
    for has_own_tags in _readings(path):
        if len(sample := path.sample(0.0, has_own_tags)) >= LEAST_RESIDUALS:
            timings.append(Timing(0.0, has_own_tags, sample.fit_changes().misfit_m))
    # Tags are usually read from the clock that makes them, so the other reading must fit better.
    return min(timings, key=lambda each: each.misfit_m * (1.0 if each.has_own_tags else _CLEARLY))


def _readings(path: RangePath) -> tuple[bool, ...]:
    return (True, False) if path.shows_taggers_clock else (False,)


def _best_zone_s(path: RangePath) -> float:
    zones = (_refined(path, _ZONE_S * zone, has_own_tags=False) for zone in _ZONES)
    return min(zones, key=lambda each: each.misfit_m).late_s


def _refined(path: RangePath, late_s: float, has_own_tags: bool) -> Timing:
    """A few steps of Gauss and Newton's method, from a first guess of the lateness."""
    misfit_m = np.inf
    for _ in range(3):
        if len(sample := path.sample(late_s, has_own_tags)) < LEAST_RESIDUALS:
            return Timing()
        fit = sample.fit_lateness()
        late_s, misfit_m = late_s + float(np.clip(fit.values[0], -_ZONE_S, _ZONE_S)), fit.misfit_m
    return Timing(late_s, has_own_tags, misfit_m)


def described_lateness(late_s: float, otherwise: str) -> str:
    """The size, and then its likely cause, or `otherwise` if it suggests none."""
    text = f"{abs(late_s):.4g} s {'late' if late_s > 0 else 'early'}"
    for gap_s, systems in _TIME_SYSTEMS_S.items():
        if abs(abs(late_s) - gap_s) < 0.3:
            return f"{text}, which is the gap between {systems}: check each file's time system"
    if abs(late_s) > 600.0:
        return f"{text}: check whether their time system is a local one"
    if 0.8 < abs(late_s) < 1.7:
        return f"{text}, about a light time: check TIMETAG_REF, and which way each PATH runs"
    if 1.7 <= abs(late_s) < 3.4:
        return f"{text}, about a round trip: check TIMETAG_REF"
    return text + otherwise
