"""What a case's first ranges leave over the given orbits, and simple fits to that."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.formats.trajectory import Trajectory

_SPACING_NS, _TOGETHER_NS = 240 * SECOND_NS, 30 * SECOND_NS
LEAST_RANGES = 20  # Fewer say nothing sure.
LEAST_CLOCK_STEP_M = 100.0  # A smaller step does not mislead the check of the tags.
_FAR_M = 4e8
_MAD_TO_SIGMA = 1.4826
_STEP_SIGMAS = 10.0  # A clock's step stands out this far from the other changes of the residuals.


def spread(values: Floats) -> float:
    """A standard deviation that outliers do not move."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


@dataclass(frozen=True)
class Sample:
    """A few ranges of one path, with what the orbits say of each. Rows that they lack are gone."""

    tags_ns: Ints
    measured_m: Floats
    modelled_m: Floats
    rates_m_s: Floats
    sights: Floats  # From the LEO to the DRO.

    @property
    def residuals_m(self) -> Floats:
        return self.measured_m - self.modelled_m

    def less(self, other: "Sample") -> "Sample":
        """The rows that another path also has, with its residuals taken from their ranges."""
        after = np.searchsorted(other.tags_ns, self.tags_ns - _TOGETHER_NS)
        rows = after.clip(max=len(other.tags_ns) - 1)
        is_paired = np.abs(other.tags_ns[rows] - self.tags_ns) <= _TOGETHER_NS
        changed = replace(self, measured_m=self.measured_m - other.residuals_m[rows])
        return Sample(*(column[is_paired] for column in astuple(changed)))

    def fit_changes(self, with_tags: bool = False) -> "LinearFit":
        """Fit the steps from each residual to the next, in which slow errors do not show.

        The values are a drift, in m/s, and then perhaps how late the tags are, in s.
        """
        columns = [(self.tags_ns - self.tags_ns[0]) / SECOND_NS, -self.rates_m_s][: 1 + with_tags]
        return fitted(np.diff(np.column_stack(columns), axis=0), np.diff(self.residuals_m))


@dataclass(frozen=True)
class RangePath:
    ranges: RangeSeries
    leo: Trajectory
    dro: Trajectory
    is_return: bool

    def thinned(self, last_ns: int) -> "RangePath":
        epochs_ns = self.ranges.epochs_ns[: np.searchsorted(self.ranges.epochs_ns, last_ns)]
        rows = np.unique(epochs_ns // _SPACING_NS, return_index=True)[1]
        return replace(self, ranges=RangeSeries(epochs_ns[rows], self.ranges.ranges_m[rows]))

    def sample(self, late_s: float = 0.0) -> Sample:
        """As if the tags were late by so much."""
        heard_ns = self.ranges.epochs_ns - round(late_s * SECOND_NS)
        receiver, sender = (self.leo, self.dro) if self.is_return else (self.dro, self.leo)
        ends, sent_ns = receiver.states_at(heard_ns), heard_ns
        for _ in range(4):
            apart = ends - sender.states_at(sent_ns)
            lengths_m = np.linalg.norm(apart[:, :3], axis=1)
            delays_ns = np.nan_to_num(lengths_m, nan=_FAR_M) / SPEED_OF_LIGHT_M_S * SECOND_NS
            sent_ns = heard_ns - np.rint(delays_ns).astype(np.int64)
        is_known = np.isfinite(lengths_m)
        directions = apart[:, :3] / lengths_m[:, None]
        columns = (
            self.ranges.epochs_ns,
            self.ranges.ranges_m,
            lengths_m,
            (directions * apart[:, 3:]).sum(axis=1),
            -directions if self.is_return else directions,
        )
        return Sample(*(column[is_known] for column in columns))


@dataclass(frozen=True)
class LinearFit:
    values: Floats
    sigmas: Floats  # For white residuals of the size found.
    misfit_m: float
    scatter_m: float  # The part of that which is new in each residual.


def fitted(partials: Floats, residuals_m: Floats, priors: Floats | None = None) -> LinearFit:
    """Least squares without the outliers. A prior is a parameter's sigma, or infinity."""
    weights = np.zeros(partials.shape[1]) if priors is None else 1.0 / priors
    is_kept: Bools = np.ones(len(residuals_m), bool)
    misfit_m = 1.0
    for _ in range(4):
        rows = np.vstack([partials[is_kept] / misfit_m, np.diag(weights)])
        scales = np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
        inverse = np.linalg.pinv(rows / scales) / scales[:, None]
        values = inverse[:, : is_kept.sum()] @ residuals_m[is_kept] / misfit_m
        left_m = residuals_m - partials @ values
        misfit_m = max(spread(left_m), 1e-3)
        is_kept = np.abs(left_m - np.median(left_m)) <= 5.0 * misfit_m
    return LinearFit(
        values,
        np.linalg.norm(inverse, axis=1),
        misfit_m,
        max(spread(np.diff(left_m)) / 2**0.5, 1e-3),
    )


def less_clock_s(late_s: float, longer_m: float) -> float:
    """What is left of tags' lateness if their receiver's clock is ahead, which lengthens ranges."""
    return min(late_s, late_s - longer_m / SPEED_OF_LIGHT_M_S, key=abs)


def tag_shift_m(residuals_m: Floats, rates_m_s: Floats) -> Floats:
    """What the receiver's clock has taken from each residual, by shifting the range's tag.

    A large residual is a clock's offset. If that clock is the receiver's, each millisecond of it
    makes the tag late, and so moves the modelled range by up to 7 m. If it is the transmitter's,
    the tags are right. The result is zero unless the first reading leaves smoother residuals.
    """
    shift_m = rates_m_s * residuals_m / SPEED_OF_LIGHT_M_S
    if len(residuals_m) >= LEAST_RANGES:
        shifted_m, as_given_m = (
            np.percentile(np.abs(np.diff(each_m) - np.median(np.diff(each_m))), 90)
            for each_m in (residuals_m + shift_m, residuals_m)
        )
        if shifted_m < as_given_m:
            return shift_m
    return np.zeros(len(residuals_m))


def steps_m(epochs_ns: Ints, residuals_m: Floats, least_m: float) -> Floats:
    """For each residual, its jump from the one before if that is a step, and otherwise zero.

    A step is over `least_m`, once the residuals' steady drift has been allowed for.
    """
    if len(residuals_m) < LEAST_RANGES:
        return np.zeros(len(residuals_m))
    changes_m, intervals_ns = np.diff(residuals_m), np.diff(epochs_ns)
    jumps_m = changes_m - np.median(changes_m / intervals_ns) * intervals_ns
    is_step = np.abs(jumps_m) > max(least_m, _STEP_SIGMAS * spread(jumps_m))
    return np.concatenate([[0.0], np.where(is_step, jumps_m, 0.0)])
