"""Turns a case's orbits and ranges into the messages that the LEO and DRO-A would have sent."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flight import messages
from flight.arrays import Floats, Ints
from flight.kernels import layout
from flight.messages import DRO_A, LEO, Mark, NavState, Range
from flight.task import PAIRING_WINDOW_NS
from ground_sim.ccsds.tdm import Ranges
from ground_sim.external.case import Case
from ground_sim.trajectory import Trajectory

# An orbit's velocity error over its position error: about its angular rate.
_DRO_RATE_RAD_S, _LEO_RATE_RAD_S = 1e-5, 1e-3
_LOWER = np.tril_indices(layout.NAV_STATES)


@dataclass(frozen=True)
class Priors:
    """How well the OEMs are known, where they hold no covariance; and the other nav states."""

    chief_sigma_m: float
    leo_sigma_m: float
    state: Floats
    sigmas: Floats


class Feed:
    """One range of each link at most goes with each cycle."""

    def __init__(self, case: Case, step_ns: int, priors: Priors, is_differential: bool) -> None:
        self._case, self._priors, self._has_fixes = case, priors, not is_differential
        self.epochs_ns: Ints = case.first_ns + step_ns * np.arange(case.cycles)
        self.chief_states = case.chief.states_at(self.epochs_ns)
        self._rows_b = _nearest(case.ranges_b, self.epochs_ns, step_ns)
        self._rows_a = _nearest(case.ranges_a, self.epochs_ns, step_ns)
        if is_differential:
            self._rows_a = _partners(case, self._rows_b, self.epochs_ns)
        taken = int((self._rows_a >= 0).sum() + (self._rows_b >= 0).sum())
        self.unsent = len(case.ranges_a.epochs_ns) + len(case.ranges_b.epochs_ns) - taken

    def chief_covariances(self) -> Floats:
        return _covariances(
            self._case.chief, self.epochs_ns, self._priors.chief_sigma_m, _DRO_RATE_RAD_S
        )

    def __iter__(self) -> Iterator[tuple[bytes, bytes]]:
        """Each cycle's frame from the LEO, and from DRO-A."""
        case, priors = self._case, self._priors
        leo_states, chief_covariances = case.leo.states_at(self.epochs_ns), self.chief_covariances()
        leo_covariances = _covariances(
            case.leo, self.epochs_ns, priors.leo_sigma_m, _LEO_RATE_RAD_S
        )
        heard_a, heard_b = self._heard(case.ranges_a), self._heard(case.ranges_b)
        state, covariance = priors.state.copy(), np.diag(priors.sigmas**2)
        chief, leo = slice(6), slice(layout.LEO, layout.LEO + 6)
        for cycle, epoch_ns in enumerate(self.epochs_ns.tolist()):
            row_a, row_b = self._rows_a[cycle], self._rows_b[cycle]
            from_leo = (
                Range(LEO, cycle, *heard_b[row_b]) if row_b >= 0 else Mark(LEO, cycle, epoch_ns)
            )
            state[chief], state[leo] = self.chief_states[cycle], leo_states[cycle]
            from_chief: NavState | Mark = Mark(DRO_A, cycle, epoch_ns)
            if not np.isnan(state[0] + state[layout.LEO]):
                covariance[chief, chief] = chief_covariances[cycle]
                covariance[leo, leo] = leo_covariances[cycle]
                solution = state.tobytes(), covariance[_LOWER].tobytes()
                relayed = heard_a[row_a] if row_a >= 0 else (0, None, b"")
                from_chief = NavState(DRO_A, cycle, epoch_ns, *solution, *relayed)
            yield messages.encode(from_leo), messages.encode(from_chief)

    def _heard(self, ranges: Ranges) -> list[tuple[int, float, bytes]]:
        """The LEO's OEM stands in for its GNSS fixes."""
        fixes = [b""] * len(ranges.epochs_ns)
        if self._has_fixes:
            positions_m = self._case.leo.states_at(ranges.epochs_ns)[:, :3].tolist()
            fixes = [struct.pack("<4d", *each, self._priors.leo_sigma_m) for each in positions_m]
        return list(zip(ranges.epochs_ns.tolist(), ranges.ranges_m.tolist(), fixes, strict=True))


def _closest(sorted_ns: Ints, epochs_ns: Ints) -> Ints:
    after = np.searchsorted(sorted_ns, epochs_ns).clip(max=len(sorted_ns) - 1)
    before = (after - 1).clip(min=0)
    is_before = epochs_ns - sorted_ns[before] <= np.abs(sorted_ns[after] - epochs_ns)
    return np.where(is_before, before, after)


def _nearest(ranges: Ranges, epochs_ns: Ints, step_ns: int) -> Ints:
    """For each cycle, the row of the nearest range that belongs to it, or -1."""
    rows = _closest(ranges.epochs_ns, epochs_ns)
    belongs = (ranges.epochs_ns[rows] - epochs_ns + step_ns // 2) // step_ns == 0
    return np.where(belongs, rows, -1)


def _partners(case: Case, rows_b: Ints, epochs_ns: Ints) -> Ints:
    """For each cycle's range B, the row of the nearest range A, or -1. Each serves once."""
    tags_b_ns = case.ranges_b.epochs_ns[rows_b]
    rows = _closest(case.ranges_a.epochs_ns, tags_b_ns)
    tags_a_ns = case.ranges_a.epochs_ns[rows]
    cycles = np.flatnonzero((rows_b >= 0) & (np.abs(tags_a_ns - epochs_ns) <= PAIRING_WINDOW_NS))
    cycles = cycles[np.argsort(np.abs(tags_a_ns - tags_b_ns)[cycles], kind="stable")]
    cycles = cycles[np.unique(rows[cycles], return_index=True)[1]]
    partners = np.full(len(epochs_ns), -1)
    partners[cycles] = rows[cycles]
    return partners


def _covariances(orbit: Trajectory, epochs_ns: Ints, sigma_m: float, rate_rad_s: float) -> Floats:
    """The OEM's covariance that is nearest to each epoch, or a round one."""
    if not orbit.covariances:
        default = np.diag(np.repeat([sigma_m, sigma_m * rate_rad_s], 3) ** 2)
        return np.broadcast_to(default, (len(epochs_ns), 6, 6))
    given_ns = np.array(sorted(orbit.covariances))
    matrices = np.array([orbit.covariances[each] for each in given_ns.tolist()])
    return np.asarray(matrices[_closest(given_ns, epochs_ns)])
