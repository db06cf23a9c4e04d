"""Errors and consistency of a solution against the truth."""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from flight.interface import Mode, Verdict
from ground_sim.analysis.results.outcome import Truth
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.weighing import weighed_squares
from ground_sim.astro.timescales import DAY_NS
from ground_sim.formats.trajectory import rtn_axes

WRONG_SIGMAS = 4.0  # A cycle that is `tracking` and this far out is confidently wrong.
SCORED_FROM_SHARE = 0.75  # Of the flight's days.
_FIGURES = (
    *("position_rms_m", "velocity_rms_m_s", "nees_mean", "position_sigma_rms_m"),
    *("tracking_share", "clock_rms_ns", "confidently_wrong"),
)


@dataclass(frozen=True)
class Errors:
    """Estimate less truth, at each cycle that has both."""

    days: Floats  # Since DRO-B's first cycle.
    errors: Floats
    sigmas: Floats
    nees: Floats
    is_tracking: Bools
    is_scored: Bools  # The last quarter of the days, up to the truth's end.
    clock_errors_s: Floats | None
    clock_sigmas_s: Floats | None
    rtn_m: Floats  # The position's, along the axes of DRO-B's estimated geocentric orbit.
    has_truth: Bools  # For each cycle that has an estimate.

    @classmethod
    def of(cls, solutions: Solutions, truth: Truth) -> "Errors":
        rows = np.isfinite(truth.states[:, 0] + solutions.states[truth.which][:, 0])
        days = (solutions.state_epochs_ns[rows] - solutions.first_epoch_ns) / DAY_NS
        errors = (solutions.states[truth.which] - truth.states)[rows]
        sigmas = solutions.sigmas(truth.which)[rows]
        nees = weighed_squares(solutions.states[f"{truth.which}_covariance"][rows].T, errors.T)
        is_tracking = solutions.modes[solutions.has_states][rows] == Mode.TRACKING
        clock_errors_s = clock_sigmas_s = None
        if truth.clock_s is not None and len(solutions.clocks):
            clock_errors_s = (solutions.clocks["offset_s"] - truth.clock_s)[rows]
            clock_sigmas_s = solutions.clocks["sigma_s"][rows]
        is_scored = days >= SCORED_FROM_SHARE * days.max(initial=0.0)
        return cls(
            days=days,
            errors=errors,
            sigmas=sigmas,
            nees=nees,
            is_tracking=is_tracking,
            is_scored=is_scored,
            clock_errors_s=clock_errors_s,
            clock_sigmas_s=clock_sigmas_s,
            rtn_m=along_rtn(solutions.states["absolute"][rows], errors[:, :3]),
            has_truth=rows,
        )

    def at_each_estimate(self, values: Floats) -> Floats:
        """Values that have a row for each error, with a row of NaN for each estimate with none."""
        spread = np.full((len(self.has_truth), *values.shape[1:]), np.nan)
        spread[self.has_truth] = values
        return spread

    @property
    def sigma_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.sigmas[:, :3], axis=1))

    @property
    def position_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.errors[:, :3], axis=1))

    @property
    def velocity_m_s(self) -> Floats:
        return np.asarray(np.linalg.norm(self.errors[:, 3:], axis=1))

    @property
    def is_confidently_wrong(self) -> Bools:
        return self.is_tracking & (self.position_m > WRONG_SIGMAS * self.sigma_m)

    def figures(self) -> dict[str, float | None]:
        """The scores, or None where there is no estimate to score.

        All but `confidently_wrong` are of the last quarter.
        """
        scored, clock_s = self.is_scored, self.clock_errors_s
        if not scored.any():
            return dict.fromkeys(_FIGURES)
        values = (
            rms(self.position_m[scored]),
            rms(self.velocity_m_s[scored]),
            float(self.nees[scored].mean()),
            rms(self.sigma_m[scored]),
            float(self.is_tracking[scored].mean()),
            None if clock_s is None else 1e9 * rms(clock_s[scored]),
            float(self.is_confidently_wrong.mean()),
        )
        return dict(zip(_FIGURES, values, strict=True))

    def converged_day(self, below_m: float) -> float | None:
        """From when the position error stays under a limit, or None if it ends above it."""
        first = int(np.flatnonzero(self.position_m >= below_m).max(initial=-1)) + 1
        return float(self.days[first]) if first < len(self.days) else None


def along_rtn(orbit: Floats, vectors: Floats) -> Floats:
    """The radial, transverse and normal components of a vector at each state of an orbit."""
    with np.errstate(invalid="ignore"):  # A user's filter may give no orbit, and so no axes.
        return np.asarray(np.einsum("nij,nj->ni", rtn_axes(orbit), vectors))


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def innovation_squares(solutions: Solutions) -> tuple[Ints, Floats]:
    """The epochs and normalised squares (NIS) of the innovations that were used."""
    is_used = solutions.innovations["verdict"] == Verdict.USED
    used = solutions.innovations[is_used]
    return solutions.innovation_epochs_ns[is_used], (used["value_m"] / used["sigma_m"]) ** 2
