"""Quantities at each cycle of a flight, and their statistics over a window of days."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.analysis.requirements.measurement import Measurement, UnmeasurableError
from ground_sim.analysis.scoring import SCORED_FROM_SHARE, rms
from ground_sim.analysis.timing_statistics import fewest_samples
from ground_sim.astro.timescales import DAY_NS
from ground_sim.sim.scenario.requirements import ERRORS, PERCENTS, QUANTITIES, STATISTICS, Window

NEEDS_TRUTH = (*ERRORS, "nees", "is_confidently_wrong")
_DAY_DECIMALS = 8  # As in solution.csv, so that a window picks the same cycles here and there.
_LEAST_TRUTH_SHARE = 0.9  # The truth must cover this share of a window's estimates.


class Span(NamedTuple):
    """The cycles that a flight should have had, whether or not they gave an estimate."""

    first: int
    last: int
    step_ns: int

    @property
    def days(self) -> Floats:
        return np.arange(self.first, self.last + 1) * self.step_ns / DAY_NS


@dataclass(frozen=True)
class Cycles:
    """A quantity is infinite at a cycle with no estimate, and NaN where it is not known."""

    days: Floats
    has_estimate: Bools
    quantities: Mapping[str, Floats]
    lacking: Mapping[str, str] = field(default_factory=dict)  # Why each other one is absent.

    @classmethod
    def spread(
        cls,
        span: Span,
        estimated: Ints,
        quantities: Mapping[str, Floats | Bools],
        lacking: Mapping[str, str],
    ) -> Self:
        """From quantities that have a row only for each of the `estimated` cycles."""
        days, rows = span.days, estimated - span.first
        has_estimate = np.zeros(len(days), bool)
        has_estimate[rows] = True
        everywhere = {}
        for name, values in quantities.items():
            # A cycle with no estimate is beyond any limit. It is neither tracking nor confident.
            everywhere[name] = np.full(len(days), 0.0 if name.startswith("is_") else np.inf)
            everywhere[name][rows] = np.abs(values)
        return cls(days, has_estimate, everywhere, lacking)

    def measure(self, key: str, quantity: str, name: str, window: Window | None) -> Measurement:
        """The statistic of that name. `key` is how the user asked for it."""
        if quantity not in self.quantities:
            raise UnmeasurableError(key, self.lacking[quantity])
        rows = rows_within(key, self.days, window)
        values, days = self.quantities[quantity][rows], days_of(self.days[rows])
        estimates, unknown = int(self.has_estimate[rows].sum()), int(np.isnan(values).sum())
        notes = window_notes(window, days[1], self.days[-1])
        of_window = f"of the {len(values)} cycles from day {days[0]:g} to day {days[1]:g}"
        if unknown and quantity in NEEDS_TRUTH:
            if estimates - unknown < _LEAST_TRUTH_SHARE * estimates:
                cause = f"there is no truth for {unknown} {of_window}"
                raise UnmeasurableError(key, f"{cause}; give a --window that the truth covers")
            notes.append(f"There is no truth for {unknown} {of_window}, which are left out.")
        elif unknown == len(values):
            raise UnmeasurableError(key, f"it was measured in none {of_window}")
        elif unknown:
            notes.append(f"{quantity} is blank in {unknown} {of_window}, which are left out.")
        if missed := len(values) - estimates:
            notes.append(f"There is no estimate in {missed} {of_window}. Each counts as a miss.")
        notes += few_samples_notes(name, len(values) - unknown)
        return Measurement(statistic(values[~np.isnan(values)], name), days, notes)

    def distributions(self) -> dict[str, dict[str, float | None]]:
        """Each statistic of each quantity, over the days that the summary's RMS figures are of."""
        days = self.days
        if "position_error_m" in self.quantities:
            days = days[np.isfinite(self.quantities["position_error_m"])]
        is_scored = self.days >= SCORED_FROM_SHARE * days.max(initial=0.0)
        found = {}
        for quantity in QUANTITIES:
            if quantity in self.quantities:
                values = self.quantities[quantity][is_scored]
                if len(values := values[~np.isnan(values)]):
                    found[quantity] = {name: finite(statistic(values, name)) for name in STATISTICS}
        return found


def rows_within(key: str, days: Floats, window: Window | None) -> Bools:
    """With no window, those of the last quarter. Raises UnmeasurableError if there are none."""
    if window is None:
        return np.asarray(days >= SCORED_FROM_SHARE * days[-1])
    written = days.round(_DAY_DECIMALS)
    from_day = -math.inf if window.from_day is None else round(window.from_day, _DAY_DECIMALS)
    to_day = math.inf if window.to_day is None else round(window.to_day, _DAY_DECIMALS)
    if not (rows := (written >= from_day) & (written <= to_day)).any():
        span = f"{len(days)} epochs from day {days[0]:g} to day {days[-1]:g}"
        raise UnmeasurableError(key, f"the window {window} is empty: it holds none of the {span}")
    return np.asarray(rows)


def days_of(days: Floats) -> list[float]:
    """Return the first and the last day of these rows."""
    return [round(float(day), _DAY_DECIMALS) for day in (days[0], days[-1])]


def window_notes(window: Window | None, last_in_window: float, last_day: float) -> list[str]:
    """Says so if a window asks for days that come after the result's last."""
    if window is None or window.to_day is None or window.to_day <= 1.001 * last_day:
        return []
    return [f"The window reaches day {window.to_day:g}, but the result ends on {last_in_window:g}."]


def few_samples_notes(name: str, count: int) -> list[str]:
    if name not in PERCENTS or count >= (needed := fewest_samples(PERCENTS[name])):
        return []
    return [f"{name} is of {count} cycles, and it takes {needed} to expect one beyond it."]


def statistic(values: Floats, name: str) -> float:
    """A percentile is numpy's, and is infinite if it draws on a value that is."""
    if name == "rms":
        return rms(values)
    if name == "mean":
        return float(values.mean())
    if name == "max":
        return float(values.max())
    if np.isinf(values).any():
        above = np.percentile(values, PERCENTS[name], method="higher")
        if np.isinf(above):
            return math.inf
        values = np.minimum(values, above)  # numpy would multiply an infinity by a weight of zero.
    return float(np.percentile(values, PERCENTS[name]))


def finite(value: float) -> float | None:
    """Return the value in a form that JSON can hold."""
    return value if math.isfinite(value) else None
