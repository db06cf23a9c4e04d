"""Errors and consistency of a solution against the truth."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.arrays import Bools, Floats, Ints
from flight.kernels.layout import USED
from flight.names import MODE_NAMES
from ground_sim.run.telemetry import Solutions, Telemetry
from ground_sim.scenario.schema import Scenario
from ground_sim.timescales import DAY_NS
from ground_sim.truth.world import World


@dataclass(frozen=True)
class Errors:
    """Estimate less truth, at each cycle that has both."""

    days: Floats  # Since DRO-B's first cycle.
    errors: Floats
    sigmas: Floats
    nees: Floats
    is_scored: Bools  # The last quarter of the days.

    @classmethod
    def of(cls, first_ns: int, epochs_ns: Ints, errors: Floats, covariances: Floats) -> "Errors":
        days = (epochs_ns - first_ns) / DAY_NS
        sigmas = np.sqrt(np.einsum("nii->ni", covariances))
        correlations = covariances / sigmas[:, :, None] / sigmas[:, None, :]
        scaled = errors / sigmas
        nees = (scaled * np.linalg.solve(correlations, scaled[..., None])[..., 0]).sum(axis=1)
        return cls(days, errors, sigmas, nees, days >= 0.75 * days.max(initial=0.0))

    @property
    def position_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.errors[:, :3], axis=1))

    @property
    def velocity_m_s(self) -> Floats:
        return np.asarray(np.linalg.norm(self.errors[:, 3:], axis=1))

    def figures(self) -> dict[str, float | None]:
        """The scores of the last quarter; None if there is no estimate to score."""
        names = "position_rms_m", "velocity_rms_m_s", "nees_mean"
        if not self.is_scored.any():
            return dict.fromkeys(names)
        values = rms(self.position_m[self.is_scored]), rms(self.velocity_m_s[self.is_scored])
        return dict(zip(names, (*values, float(self.nees[self.is_scored].mean())), strict=True))

    def converged_day(self, below_m: float) -> float | None:
        """From when the position error stays under a limit, or None if it ends above it."""
        first = int(np.flatnonzero(self.position_m >= below_m).max(initial=-1)) + 1
        return float(self.days[first]) if first < len(self.days) else None


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def relative_errors(scenario: Scenario, world: World, solutions: Solutions) -> Errors:
    rows = scenario.warmup_cycles + solutions.cycles[solutions.has_states]
    errors = solutions.states["relative"] - world.relative_states()[rows]
    covariances = solutions.covariances("relative")
    return Errors.of(scenario.first_epoch_ns, solutions.state_epochs_ns, errors, covariances)


def innovation_squares(solutions: Solutions) -> tuple[Ints, Floats]:
    """The epochs and normalised squares (NIS) of the innovations that were used."""
    is_used = solutions.innovations["verdict"] == USED
    used = solutions.innovations[is_used]
    return solutions.innovation_epochs_ns[is_used], (used["value_m"] / used["sigma_m"]) ** 2


def health(solutions: Solutions, telemetry: Telemetry) -> dict[str, Any]:
    """The part of a summary that needs no truth."""
    squares, status = innovation_squares(solutions)[1], telemetry.status
    last_variances = solutions.states["relative_covariance"][-1:, [0, 2, 5]]
    traffic = {"fates": status.get("fates", {})}
    if telemetry.channels:
        channels = sum(map(Counter, telemetry.channels.values()), Counter[str]())
        traffic = {"sent": channels.pop("sent", 0), **traffic, "channel": dict(channels)}
    mode_counts = np.bincount(solutions.modes, minlength=len(MODE_NAMES)).tolist()
    return {
        "solution_sha256": solutions.sha256,
        "cycles": len(solutions.cycles),
        "nis_mean": float(squares.mean()) if len(squares) else None,
        "final_position_sigma_m": float(np.sqrt(last_variances.sum())) or None,
        "modes": dict(zip(MODE_NAMES, mode_counts, strict=True)),
        "events": dict(Counter(event.name for event in telemetry.events)),
        "messages": traffic,
        "deadline_misses": status.get("deadline_misses", 0),
        "recording_complete": not status.get("storage", {}).get("last_error"),
    }
