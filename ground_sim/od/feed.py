"""Turns a case's orbits and ranges into the messages that the LEO and DRO-A would have sent."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from flight import messages
from flight.compiler.arrays import Floats, Ints
from flight.interface import NAV_STATES, Measurement, NavPlace
from flight.interface.filters import FilterKind
from flight.messages import DRO_A, FIX, LEO
from ground_sim.formats.trajectory import Trajectory
from ground_sim.od.case import Case
from ground_sim.od.reduction import kinds
from ground_sim.sim.peers import framing

# An orbit's velocity error over its position error: about its angular rate.
DRO_RATE_RAD_S, _LEO_RATE_RAD_S = 1e-5, 1e-3
_LOWER = np.tril_indices(NAV_STATES)


@dataclass(frozen=True)
class Priors:
    """How well the OEMs are known, where they hold no covariance; and the other nav states."""

    chief_sigma_m: float
    leo_sigma_m: float
    fix_sigma_m: float  # The part of the LEO's error that is new in each cycle.
    state: Floats
    sigmas: Floats


class Feed:
    """Each range goes with the cycle that is nearest to its tag."""

    def __init__(self, case: Case, step_ns: int, priors: Priors, kind: FilterKind) -> None:
        self._case, self._priors, self._has_fixes = case, priors, not kind.is_relative
        self.epochs_ns: Ints = case.first_ns + step_ns * np.arange(case.cycles)
        self.chief_states = case.chief.states_at(self.epochs_ns)
        self._cycles = {
            measurement.name: case.cycles_of(ranges.epochs_ns, step_ns)
            for measurement, ranges in case.observations.items()
        }
        for measurement in kinds.paired_ranges(case.observations) if kind.is_relative else ():
            if not kinds.is_return(measurement):
                self._lend_partners(measurement, kind.tag_window_ns(step_ns))

    def _lend_partners(self, of_deputy: Measurement, window_ns: int) -> None:
        """A cycle that has a range B alone takes the nearest range A that no other cycle needs."""
        of_chief = kinds.chiefs_like(of_deputy)
        ranges_a, ranges_b = self._case.observations[of_chief], self._case.observations[of_deputy]
        of_a, of_b = self._cycles[of_chief.name], self._cycles[of_deputy.name]
        spare, alone = np.flatnonzero(~np.isin(of_a, of_b)), np.flatnonzero(~np.isin(of_b, of_a))
        if len(spare) and len(alone):
            tags_b_ns = ranges_b.epochs_ns[alone]
            rows, cycles = spare[_closest(ranges_a.epochs_ns[spare], tags_b_ns)], of_b[alone]
            tags_a_ns = ranges_a.epochs_ns[rows]
            order = np.argsort(-np.abs(tags_a_ns - tags_b_ns))  # The nearest claim is written last.
            order = order[np.abs(tags_a_ns - self.epochs_ns[cycles])[order] <= window_ns]
            of_a[rows[order]] = cycles[order]

    def chief_covariances(self) -> Floats:
        return orbit_covariances(
            self._case.chief, self.epochs_ns, self._priors.chief_sigma_m, DRO_RATE_RAD_S
        )

    def _carried_by(self, link: int) -> Iterator[bytes]:
        """Each cycle's ranges on one link, packed for its messages."""
        observations = self._case.observations
        ranges = {key.name: each for key, each in observations.items() if key.carrier == link}
        if not ranges:
            return repeat(b"")
        return framing.by_cycle(ranges, self._cycles, range(self._case.cycles))

    def __iter__(self) -> Iterator[tuple[list[bytes], list[bytes]]]:
        """Each cycle's frames from the LEO, and from DRO-A. The LEO's OEM stands in for fixes."""
        case, priors = self._case, self._priors
        leo_states, chief_covariances = case.leo.states_at(self.epochs_ns), self.chief_covariances()
        leo_covariances = orbit_covariances(
            case.leo, self.epochs_ns, priors.leo_sigma_m, _LEO_RATE_RAD_S
        )
        of_leo, of_chief = self._carried_by(LEO), self._carried_by(DRO_A)
        state, covariance = priors.state.copy(), np.diag(priors.sigmas**2)
        chief, leo = slice(6), slice(NavPlace.LEO_ORBIT, NavPlace.LEO_ORBIT + 6)
        for cycle, epoch_ns in enumerate(self.epochs_ns.tolist()):
            state[chief], state[leo] = self.chief_states[cycle], leo_states[cycle]
            estimate, fix = None, b""
            if self._has_fixes and not np.isnan(state[NavPlace.LEO_ORBIT]):
                fix = FIX.pack(*state[leo][:3].tolist(), priors.fix_sigma_m)
            if not np.isnan(state[0] + state[NavPlace.LEO_ORBIT]):
                covariance[chief, chief] = chief_covariances[cycle]
                covariance[leo, leo] = leo_covariances[cycle]
                estimate = state.tobytes(), covariance[_LOWER].tobytes()
            from_leo = framing.from_leo(cycle, epoch_ns, next(of_leo), fix)
            from_chief = framing.from_chief(cycle, epoch_ns, estimate, next(of_chief), fix)
            yield list(map(messages.encode, from_leo)), list(map(messages.encode, from_chief))


def _closest(sorted_ns: Ints, epochs_ns: Ints) -> Ints:
    after = np.searchsorted(sorted_ns, epochs_ns).clip(max=len(sorted_ns) - 1)
    before = (after - 1).clip(min=0)
    is_before = epochs_ns - sorted_ns[before] <= np.abs(sorted_ns[after] - epochs_ns)
    return np.where(is_before, before, after)


def orbit_covariances(
    orbit: Trajectory, epochs_ns: Ints, sigma_m: float, rate_rad_s: float
) -> Floats:
    """The OEM's covariance that is nearest to each epoch, or a round one."""
    if not orbit.covariances:
        default = np.diag(np.repeat([sigma_m, sigma_m * rate_rad_s], 3) ** 2)
        return np.broadcast_to(default, (len(epochs_ns), 6, 6))
    given_ns = np.array(sorted(orbit.covariances))
    matrices = np.array([orbit.covariances[each] for each in given_ns.tolist()])
    return np.asarray(matrices[_closest(given_ns, epochs_ns)])
