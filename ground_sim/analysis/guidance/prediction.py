"""Carries a filter's estimate forwards, by running the flight's own step with no measurements.

Every state of the filter goes along. So a prediction keeps the correlation between the two
satellites and the forces that were learned, and is what the node would publish if its links failed.
"""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats, Ints, Structured
from flight.compiler.records import Records, copy_record
from flight.interface import NONE, ORBIT_STATES, Craft, Mode, States, Table
from flight.interface.filters import Burn, Configuration, Memory, Navigator
from flight.interface.kernels import start_table_at
from ground_sim.analysis.results.solutions import packed
from ground_sim.astro.table_fit import covering
from ground_sim.astro.timescales import SECOND_NS, format_epoch
from ground_sim.common.errors import InputError


@dataclass(frozen=True)
class Origin:
    """A filter as one cycle left it. The memory may be the filter's own, and is never changed."""

    table: Table
    configuration: Configuration
    cycle: int
    burns: Structured  # These are the `Burn` records of those that were announced to the filter.
    memory: Memory

    @property
    def first_epoch_ns(self) -> int:
        """That of the flight's cycle 0, from which a `time_s` is counted."""
        return int(self.configuration["first_epoch_ns"])

    @property
    def epoch_ns(self) -> int:
        return self.first_epoch_ns + self.cycle * int(self.configuration["step_ns"])


class _Coaster:
    """A copy of the filter that is given no measurements."""

    def __init__(self, table: Table, configuration: Configuration) -> None:
        self.table, self.configuration = table, configuration
        # The curvature noise is the LEO's alone. It feeds on itself, and within days of no
        # measurements it would make the step reject the whole estimate as senseless.
        settings = {**configuration, "horizon_cycles": 1, "curvature_noise": False}
        self.navigator = Navigator(table, settings)
        plan = self.navigator.core.context.plan
        self.deputy_row = plan.orbit_rows[Craft.DRO_B]
        # The subtraction filter hears of the errors of DRO-A's burns only through its nav states.
        self._lacks_chief_burn_errors = (
            plan.orbit_rows[Craft.DRO_A] == NONE and not plan.is_relative
        )

    def start(self, memory: Memory, cycle: int, burns: Structured) -> None:
        """Go on from a cycle's memory."""
        navigator = self.navigator
        navigator.go_to(cycle + 1)
        navigator.set_burns(Records(Burn, burns))
        copy_record(navigator.latest, memory)
        # After an alarm the filter may be about to start afresh, but its estimate still stands.
        navigator.latest.is_running = True

    def start_part_of_a_step(self, memory: Memory, burns: Structured, step_s: float) -> None:
        """The core knows only whole cycles, so this is cycle 1 of a flight with a shorter step."""
        navigator, start_s = self.navigator, memory.time_s
        self.start(memory, 0, burns)
        navigator.latest.time_s, navigator.core.context.step_s = 0.0, step_s
        navigator.burns.array["time_s"] -= start_s
        table_start_s = (self.table.start_ns - navigator.first_epoch_ns) / SECOND_NS
        start_table_at(navigator.core.model, table_start_s - start_s)

    def run(self, goal_ns: int) -> None:
        if self.navigator.run() == Mode.FAULT:
            raise InputError(
                f"the prediction to {format_epoch(goal_ns)} UTC fails: on the way, the filter's "
                "state or its covariance loses all meaning"
            )
        if self._lacks_chief_burn_errors:
            self._add_chief_burn_errors()

    def _add_chief_burn_errors(self) -> None:
        navigator = self.navigator
        memory, burns = navigator.latest, navigator.burns.array
        start_s, end_s = navigator.memory_of(navigator.cycle - 2).time_s, memory.time_s
        is_in_step = (start_s < burns["time_s"]) & (burns["time_s"] <= end_s)
        for burn in burns[is_in_step & (burns["satellite"] == Craft.DRO_A)]:
            since_s = end_s - burn["time_s"]
            root = burn["sigma_m_s"] * np.vstack([since_s * np.eye(3), np.eye(3)])
            memory.chief.covariance += packed(root @ root.T)
            memory.states.relative_covariance += packed(root @ root.T)


class Predictor:
    """Working space for any number of predictions, one at a time."""

    def __init__(self) -> None:
        # One takes whole steps, and the other the part of a step to each epoch.
        self._coasters: tuple[_Coaster, _Coaster] | None = None

    def predict(
        self, origin: Origin, epochs_ns: Ints, burns: Structured, relative: Floats | None = None
    ) -> Structured:
        """The `States` at rising epochs after the origin's. A burn counts from its own epoch on.

        `burns` take the place of the origin's. With a `relative` state, DRO-B starts from there.
        """
        table = covering(origin.table, origin.epoch_ns, int(epochs_ns[-1]))
        whole, part = self._coasters_for(table, origin.configuration)
        navigator = whole.navigator
        whole.start(origin.memory, origin.cycle, burns)
        if relative is not None:
            deputy = navigator.latest.estimate.state[whole.deputy_row :][:ORBIT_STATES]
            deputy += relative - origin.memory.states.relative
        states = np.empty(len(epochs_ns), States.dtype)
        for row, epoch_ns in enumerate(epochs_ns.tolist()):
            while navigator.epoch_ns(navigator.cycle) <= epoch_ns:
                whole.run(epoch_ns)
            memory = navigator.latest
            # Months into a flight, a nanosecond is lost in the rounding of `time_s`.
            rest_s = (epoch_ns - origin.first_epoch_ns) / SECOND_NS - memory.time_s
            if epoch_ns > navigator.epoch_ns(navigator.cycle - 1) and rest_s > 0.0:
                part.start_part_of_a_step(memory, burns, rest_s)
                part.run(epoch_ns)
                memory = part.navigator.latest
            states[row] = memory.states.array[0]
        return states

    def _coasters_for(
        self, table: Table, configuration: Configuration
    ) -> tuple[_Coaster, _Coaster]:
        known = self._coasters
        if not known or known[0].table is not table or known[0].configuration != configuration:
            known = self._coasters = _Coaster(table, configuration), _Coaster(table, configuration)
        return known
