"""Burns and wheel unloadings: what they leave in the orbits, and what a filter allows for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Floats
from ground_sim.analysis.budget.ledger import Source
from ground_sim.sim.scenario.schema import Scenario

# For each timetable, where in their spread each DRO's unloadings come. Each quarter is used once.
_QUANTILES = (1 / 8, 5 / 8), (7 / 8, 3 / 8)


@dataclass(frozen=True)
class Impulse:
    source: Source
    satellite: str
    cycle: int
    sigma_m_s: float
    unannounced_m_s: Sequence[float] = ()

    def true_root(self) -> Floats:
        """Of the mean square of what the filters are not told of it."""
        errors_m_s = np.vstack(
            [self.sigma_m_s * np.eye(3), np.reshape(self.unannounced_m_s, (-1, 3))]
        )
        return np.pad(errors_m_s.T, ((3, 0), (0, 0)))

    def assumed_root(self, alarm_sigmas: Floats, is_learning: bool) -> Floats:
        """One that is not announced raises an alarm, and the filter then doubts that orbit.

        A filter that learns allows only for an impulse of about that size, in any direction.
        """
        if not self.unannounced_m_s:
            return self.true_root()
        if is_learning:
            return np.diag(np.repeat([0.0, math.hypot(*self.unannounced_m_s)], 3))
        return np.diag(alarm_sigmas)


def timetables(scenario: Scenario) -> list[list[Impulse]]:
    """Equally likely lists of impulses, which stand for all that the seeds can draw."""
    burns = [
        Impulse(
            Source.BURNS,
            burn.satellite,
            cycle,
            burn.sigma_m_s,
            () if burn.announced or not any(burn.delta_v_m_s) else burn.delta_v_m_s,
        )
        for burn in scenario.faults.burns
        if (cycle := scenario.cycle_at(burn.day)) < scenario.cycles
    ]
    least, most = scenario.unloading_gap_cycles
    if not scenario.unloadings.sigma_m_s or least >= scenario.warmup_cycles + scenario.cycles:
        return [burns]
    return [
        burns
        + [
            Impulse(Source.UNLOADINGS, dro, cycle, scenario.unloadings.sigma_m_s)
            for dro, quantile in zip(SATELLITE_NAMES, quantiles, strict=True)
            for cycle in _unloading_cycles(scenario, quantile)
        ]
        for quantiles in (_QUANTILES if most > least else _QUANTILES[:1])
    ]


def _unloading_cycles(scenario: Scenario, quantile: float) -> list[int]:
    """The time of the nth is a sum of n even draws, and so is nearly normal."""
    (least, most), score = scenario.unloading_gap_cycles, NormalDist().inv_cdf(quantile)
    counts = np.arange(1, (scenario.warmup_cycles + scenario.cycles) // least + 1)
    rows = counts * (least + most) / 2 + score * (most - least) * np.sqrt(counts) / math.sqrt(12.0)
    cycles = np.rint(rows).astype(int) - scenario.warmup_cycles
    return [int(cycle) for cycle in cycles if cycle < scenario.cycles - 1]
