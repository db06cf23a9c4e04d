"""What a campaign keeps of a run's cycles, and the statistics of many runs' cycles together.

A run's own statistics are kept exactly. For the percentiles of all runs together, each run also
keeps a few hundred of its values in order, from which the others are interpolated.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.analysis.requirements.cycles import Cycles, days_of, finite, rows_within, statistic
from ground_sim.sim.scenario.requirements import (
    FIGURES_OF_CYCLES,
    PERCENTS,
    QUANTITIES,
    STATISTICS,
    Window,
)

# Of one run and one window. `results.schemas` has its keys. None stands for an infinite value.
Digest: TypeAlias = dict[str, Any]

_KEPT_VALUES = 256
# Pooled values are counted in bins, each 0.01 % wider than the one below.
_LEAST, _MOST, _LOG_BIN = 1e-12, 1e12, math.log1p(1e-4)
_INFINITE_BIN = math.ceil(math.log(_MOST / _LEAST) / _LOG_BIN) + 1


def digest_of(cycles: Cycles, window: Window | None) -> Digest:
    """A simulation's truth covers all its cycles, so none of their values is unknown."""
    rows = rows_within("the window", cycles.days, window)
    count, statistics, ordered = int(rows.sum()), {}, {}
    for quantity, everywhere in cycles.quantities.items():
        values = np.sort(everywhere[rows])
        names = [name for of, name in FIGURES_OF_CYCLES.values() if of == quantity]
        if quantity in QUANTITIES:
            names = list(STATISTICS)
            kept = values[_kept_ranks(count)]
            ordered[quantity] = [float(f"{value:.6g}") for value in kept[np.isfinite(kept)]]
        statistics[quantity] = {name: finite(statistic(values, name)) for name in names}
    return {
        "window": None if window is None else list(window),
        "days": days_of(cycles.days[rows]),
        "cycles": count,
        "missed": count - int(cycles.has_estimate[rows].sum()),
        "statistics": statistics,
        "ordered": ordered,
    }


def window_of(digest: Digest) -> Window | None:
    return None if digest["window"] is None else Window(*digest["window"])


def digest_for(record: Mapping[str, Any], window: Window | None) -> Digest | None:
    """Return the digest that a run's record kept for this window, if it kept one."""
    return next((each for each in record.get("digests", ()) if window_of(each) == window), None)


def value_in(digest: Digest, quantity: str, name: str) -> float:
    value: float | None = digest["statistics"][quantity][name]
    return math.inf if value is None else value


@lru_cache(maxsize=16)
def _kept_ranks(count: int) -> Ints:
    """Places in a sorted array. They crowd towards the largest values, where limits are set."""
    if count <= _KEPT_VALUES:
        return np.arange(count)
    below_top = np.geomspace(1, count, _KEPT_VALUES * 3 // 4).round()
    evenly = np.linspace(0, count - 1, _KEPT_VALUES // 2).round()
    return np.unique(np.concatenate([count - below_top, evenly])).astype(np.int64)


def all_values(digest: Digest, quantity: str) -> Floats:
    """A value for each cycle, in order. Raises ValueError if the digest is damaged."""
    ranks, kept = _kept_ranks(digest["cycles"]), digest["ordered"][quantity]
    values = np.full(digest["cycles"], np.inf)
    if kept:
        estimates = digest["cycles"] - digest["missed"]
        values[:estimates] = np.interp(np.arange(estimates), ranks[: len(kept)], kept)
    return values


class PooledQuantity:
    """One quantity at every cycle of many runs, in memory that does not grow with them."""

    def __init__(self, quantity: str) -> None:
        self._quantity = quantity
        self._counts = np.zeros(_INFINITE_BIN + 1, np.int64)
        self._of_runs: dict[str, list[float]] = {}

    def add(self, digest: Digest) -> None:
        for name in digest["statistics"][self._quantity].keys() - PERCENTS.keys():
            self._of_runs.setdefault(name, []).append(value_in(digest, self._quantity, name))
        if self._quantity in digest["ordered"]:
            values = np.maximum(all_values(digest, self._quantity), _LEAST)
            bins = np.minimum(np.ceil(np.log(values / _LEAST) / _LOG_BIN), _INFINITE_BIN)
            np.add.at(self._counts, bins.astype(np.int64), 1)

    def statistics(self, names: Sequence[str]) -> dict[str, float]:
        """The runs of one point have equally many cycles, so an RMS of theirs is that of all."""
        totals = self._counts.cumsum() if PERCENTS.keys() & names else self._counts
        return {
            name: self._percentile(totals, PERCENTS[name])
            if name in PERCENTS
            else statistic(np.array(self._of_runs[name]), name)
            for name in names
        }

    def _percentile(self, totals: Ints, percent: float) -> float:
        """Between the two nearest values, as numpy's is. Each is taken at the top of its bin."""
        rank = percent / 100 * (totals[-1] - 1)
        bins = np.searchsorted(totals, [math.floor(rank), math.ceil(rank)], side="right")
        if bins[1] == _INFINITE_BIN:
            return math.inf
        below, above = _LEAST * np.exp(bins * _LOG_BIN)
        return min(float(below + (rank % 1) * (above - below)), max(self._of_runs["max"]))
