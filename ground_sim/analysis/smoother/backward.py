"""The backward pass: carries the smoothed estimate through one stretch after another."""

import numpy as np

from flight.compiler.arrays import Floats, Structured
from flight.interface.filters import Configuration
from flight.interface.kernels import Estimate
from ground_sim.analysis.guidance.prediction import Origin
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.smoother import kernels
from ground_sim.analysis.smoother.alarms import RunUp, run_up
from ground_sim.analysis.smoother.reflight import SLOTS, Reflight
from ground_sim.analysis.smoother.stretches import Stretch

_SAME_SIGMAS = 0.01


class Sweep:
    """Where nothing links a cycle to the next, it begins again from the filter's estimate."""

    def __init__(self, filtered: Solutions) -> None:
        self._filtered = filtered
        self.run_ups: list[RunUp] = []
        self.failed_cycles: list[int] = []
        self._configuration: Configuration | None = None
        self._cuts: set[int] = set()  # The data of these cycles must not reach those before.
        # This is the stretch just done, if the smoothed estimate has reached the cycle before it.
        self._following: Stretch | None = None

    def through(self, stretch: Stretch) -> Structured:
        """Returns the ring of memories, in which the stretch's now publish smoothed states."""
        if stretch.configuration != self._configuration:
            self._configuration, self._following = stretch.configuration, None
            self._flight = Reflight(stretch)
            self._smoother = kernels.new_smoother(
                self._flight.state_count, self._flight.is_relative
            )
        flight, smoother, cycles = self._flight, self._smoother, stretch.cycles
        flight.fly(stretch)
        is_carried = self._leads_on(stretch)
        for cycle, is_linked in zip(cycles[::-1], flight.links(cycles)[::-1], strict=True):
            slot = cycle % SLOTS
            if flight.memories[slot].has_states:
                if not is_carried:
                    kernels.begin(smoother, flight.filtered(slot))
                kernels.publish_smoothed(smoother, flight.context, flight.memories[slot])
            is_carried = (
                is_linked
                and cycle not in self._cuts
                and (cycle not in flight.alarms or self._undo_alarm(cycle))
                and self._step_back(cycle, flight.filtered(slot - 1), flight.predictions[slot])
            )
        self._following = stretch if is_carried else None
        return flight.ring.array

    def origin_at(self, stretch: Stretch, cycle: int) -> Origin:
        """The smoothed filter at a cycle of the stretch just done, until the next is begun."""
        memory = self._flight.memories[cycle % SLOTS]
        return Origin(stretch.table, stretch.configuration, cycle, stretch.burns, memory)

    def _leads_on(self, stretch: Stretch) -> bool:
        """Whether it ends where the following one began, which after a restart it may not."""
        following, cycles = self._following, stretch.cycles
        if not following or following.cycles.start != cycles.stop:
            return False
        ours, theirs = self._flight.estimates[cycles[-1] % SLOTS], following.before.estimate
        sigmas: Floats = np.linalg.norm(theirs.root, axis=1)
        size = len(sigmas)
        return np.allclose(ours.state[:size], theirs.state[:size], 1e-14, _SAME_SIGMAS * sigmas)

    def _step_back(self, cycle: int, before: Estimate, predicted: Estimate) -> bool:
        is_sound = kernels.step_back(self._smoother, before, predicted)
        if not is_sound:
            self.failed_cycles.append(cycle)
        return is_sound

    def _undo_alarm(self, cycle: int) -> bool:
        """Step back over the inflation, as over a prediction that takes no time."""
        flight, slot = self._flight, cycle % SLOTS
        alarm = flight.alarms[cycle]
        if not self._step_back(cycle, alarm.measured, alarm.inflated):
            return False
        after = flight.memories[slot]
        before = after.copy()
        kernels.publish_smoothed(self._smoother, flight.context, before)
        added = alarm.added
        earlier = flight.memories[slot - 1]
        found = run_up(flight.context, earlier, added, before, after, self._filtered)
        self.run_ups.append(found)
        if found.has_moved:
            self._cuts.add(found.cycles.start)
        return True
