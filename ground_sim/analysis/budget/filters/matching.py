"""Covariance matching as the flight filter does it, but driven by the mean of its ratio."""

from collections.abc import Mapping, Sequence

import numpy as np

from flight.compiler.arrays import Bools, Floats
from flight.interface import AXES, Measurement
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
from ground_sim.analysis.budget.linear import LinearModel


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
        cycles_heard: Mapping[Measurement, Floats],
    ) -> None:
        """`cycles_heard` has, for each path that the filter takes, its cycles in each span."""
        self._blocks, self._spans = (
            [block for block in blocks if block.is_empirical_acceleration],
            spans,
        )
        names = [name_of(block) for block in self._blocks]
        self._rows = [row for name in names for row in range(model.size)[model.rows[name]]]
        self.size = len(self._rows)
        self._is_scaled = np.equal.outer(np.array(names, str), np.array(model.noise_labels, str))
        self._fading = (1.0 - spans.step_s / OF_FORCES.window_s) ** spans.cycles
        self._measured_s = spans.step_s * np.max(list(cycles_heard.values()), axis=0)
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


def _is_blind(
    settings: Configuration, spans: Spans, cycles_heard: Mapping[Measurement, Floats]
) -> Bools:
    """For each span, whether clocks run free and no path has lately told them from a distance."""
    subject, has_return = FILTERS[settings["filter"]].subject.label, np.zeros(spans.count, bool)
    for path, cycles in cycles_heard.items():
        if subject in path.crafts and path.clock_share(subject) <= 0.0:
            has_return |= cycles > 0.0
    times_s = spans.span_s * np.arange(spans.count)
    last_s = np.maximum.accumulate(np.where(has_return, times_s, -np.inf))
    is_one_way = times_s - last_s > covariance_matching.ONE_WAY_AFTER_S
    return np.asarray(is_one_way & has_free_clocks(settings))
