"""The backward pass: carries the smoothed estimate through one stretch after another."""

import numpy as np

from flight.compiler.arrays import Floats, Records, with_bytes
from ground_sim.analysis.guidance.prediction import Origin
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.smoother import kernels
from ground_sim.analysis.smoother.alarms import RunUp, run_up
from ground_sim.analysis.smoother.reflight import SLOTS, Reflight, bound
from ground_sim.analysis.smoother.stretches import Stretch

_SAME_SIGMAS = 0.01


class Sweep:
    """Where nothing links a cycle to the next, it begins again from the filter's estimate."""

    def __init__(self, filtered: Solutions) -> None:
        self._filtered = filtered
        self.run_ups: list[RunUp] = []
        self.failed_cycles: list[int] = []
        self._flight = flight = Reflight()
        self._smoothed = smoothed = with_bytes(1, kernels.SMOOTHED)[0]
        self._begin = bound(kernels.begin, smoothed, flight.estimates)
        self._step_back = bound(kernels.step_back, smoothed, flight.estimates, flight.predictions)
        self._publish = bound(kernels.publish_smoothed, smoothed, flight.contexts, flight.memories)
        self._cuts: set[int] = set()  # Cycles whose data must not reach those before.
        # The stretch just done, if the smoothed estimate has reached the cycle before it.
        self._following: Stretch | None = None

    def through(self, stretch: Stretch) -> Records:
        """Returns the ring of memories, in which the stretch's now publish smoothed states."""
        flight, cycles = self._flight, stretch.cycles
        flight.fly(stretch)
        is_carried = self._leads_on(stretch)
        has_states = flight.memories["has_states"].tolist()
        for cycle, is_linked in zip(cycles[::-1], flight.links(cycles)[::-1], strict=True):
            slot = cycle % SLOTS
            if has_states[slot]:
                if not is_carried:
                    self._begin(slot)
                self._publish(slot)
            is_carried = (
                is_linked
                and cycle not in self._cuts
                and (cycle not in flight.alarms or self._undo_alarm(cycle))
                and self._checked(cycle, self._step_back(slot))
            )
        self._following = stretch if is_carried else None
        return flight.memories

    def origin_at(self, stretch: Stretch, cycle: int) -> Origin:
        """The smoothed filter at a cycle of the stretch just done, until the next is begun."""
        flight, slot = self._flight, cycle % SLOTS
        memories = flight.memories[slot : slot + 1]
        return Origin(
            stretch.table, stretch.first_epoch_ns, stretch.step_ns, cycle, flight.contexts, memories
        )

    def _leads_on(self, stretch: Stretch) -> bool:
        """Whether it ends where the following one began, which after a restart it may not."""
        following, cycles = self._following, stretch.cycles
        if not following or following.cycles.start != cycles.stop:
            return False
        ours, theirs = self._flight.estimates[cycles[-1] % SLOTS], following.before[0]["estimate"]
        size = len(stretch.state_names)
        sigmas: Floats = np.linalg.norm(theirs["root"][:size], axis=1)
        is_same = np.isclose(
            ours["state"][:size], theirs["state"][:size], 1e-14, _SAME_SIGMAS * sigmas
        )
        return following.state_names == stretch.state_names and bool(is_same.all())

    def _checked(self, cycle: int, is_sound: bool) -> bool:
        if not is_sound:
            self.failed_cycles.append(cycle)
        return is_sound

    def _undo_alarm(self, cycle: int) -> bool:
        """Step back over the widening, as over a prediction that takes no time."""
        flight, slot = self._flight, cycle % SLOTS
        memories = flight.memories[[slot, slot]]  # To be those before the widening, and after it.
        memories[0]["estimate"] = flight.alarms[cycle][0]
        arrays = self._smoothed, memories["estimate"], flight.alarms[cycle]
        if not self._checked(cycle, bound(kernels.step_back, *arrays)(1)):
            return False
        bound(kernels.publish_smoothed, self._smoothed, flight.contexts, memories)(0)
        measured, widened = flight.alarms[cycle]
        added = widened["root"][:, measured["columns"] :]
        found = run_up(
            flight.contexts[0], flight.memories[slot - 1], added, memories, self._filtered
        )
        self.run_ups.append(found)
        if found.has_moved:
            self._cuts.add(found.cycles.start)
        return True
