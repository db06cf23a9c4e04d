"""Covariance matching as the flight filter does it, but driven by the mean of its ratio."""

from collections.abc import Sequence

import numpy as np

from flight.compiler.arrays import Bools, Floats
from flight.interface import AXES, Craft
from flight.interface.filters import (
    FILTERS,
    OF_FORCES,
    Block,
    Configuration,
    covariance_matching,
    has_free_clocks,
)
from ground_sim.analysis.budget.filters.assumed import name_of
from ground_sim.analysis.budget.gathering import Spans
from ground_sim.analysis.budget.linear import ROWS, LinearModel
from ground_sim.analysis.budget.world.coverage import DRO_OF


class CovarianceMatching:
    """The fading sums of a filter's corrections to its adaptive blocks.

    They are states of the ledger, which so knows their true variance.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        model: LinearModel,
        settings: Configuration,
        spans: Spans,
        cycles_heard: Floats,
    ) -> None:
        self._blocks, self._spans = [block for block in blocks if block.is_adaptive], spans
        names = [name_of(block) for block in self._blocks]
        self._rows = [row for name in names for row in range(model.size)[model.rows[name]]]
        self.size = len(self._rows)
        self._is_scaled = np.equal.outer(np.array(names, str), np.array(model.noise_labels, str))
        self._fading = (1.0 - spans.step_s / OF_FORCES.window_s) ** spans.cycles
        self._measured_s = spans.step_s * cycles_heard[:, [ROWS[path] for path in DRO_OF]].max(1)
        self._is_blind = _is_blind(settings, spans, cycles_heard)
        self._log_scales, self._taken = np.zeros((2, len(names)))
        self._age_s = 0.0

    def noise_scales(self) -> Floats:
        """For each column of the model's noise."""
        return np.asarray(np.exp(self._log_scales @ self._is_scaled))

    def tally(self, before: Floats, corrections: Floats, taken: Floats) -> Floats:
        """The response of the sums, from that of a leg's corrections and the variance they took."""
        by_block = taken[:, self._rows].reshape(len(taken), -1, AXES).sum(axis=2)
        fadings = self._fading ** (2 * np.arange(len(taken), -1, -1))
        self._taken = fadings @ np.vstack([self._taken, self._fading**2 * by_block])
        return np.asarray(self._fading * (before + corrections[:, self._rows]))

    def adapt(self, leg: slice, variances: Floats) -> None:
        """After a leg, given the true variance of each sum."""
        self._age_s += (leg.stop - leg.start) * self._spans.span_s
        window_s = OF_FORCES.window_s
        gain = covariance_matching.gain_after(self._age_s / window_s, window_s)
        gain *= self._measured_s[leg].sum() / window_s
        squares = variances.reshape(-1, AXES).sum(axis=1)
        for index, block in enumerate(self._blocks):
            log_scale = self._log_scales[index]
            if self._taken[index] > 0.0:
                ratio = min(squares[index] / self._taken[index], covariance_matching.LARGEST_RATIO)
                log_scale += gain * (ratio - 1.0)
            is_blind = self._is_blind[leg.stop - 1] and block.craft != "leo"
            least = covariance_matching.LEAST_ONE_WAY if is_blind else np.log(OF_FORCES.least)
            self._log_scales[index] = min(max(log_scale, least), np.log(OF_FORCES.most))


def _is_blind(settings: Configuration, spans: Spans, cycles_heard: Floats) -> Bools:
    """For each span, whether the clocks run free and the filter has long had no return range."""
    path = "return_a" if FILTERS[settings["filter"]].subject == Craft.DRO_A else "return_b"
    times_s = spans.span_s * np.arange(spans.count)
    last_s = np.maximum.accumulate(np.where(cycles_heard[:, ROWS[path]], times_s, -np.inf))
    is_one_way = times_s - last_s > covariance_matching.ONE_WAY_AFTER_S
    return np.asarray(is_one_way & has_free_clocks(settings))
