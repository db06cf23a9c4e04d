"""Python's hold on one compiled core: it calls the executive, and reads what that leaves."""

from collections.abc import Callable
from functools import cached_property
from zlib import crc32

import numpy as np

from flight import messages
from flight.compiler.jit import entry_point
from flight.compiler.records import Records
from flight.core.codes import Craft, Mode
from flight.core.constants import NAV_COVARIANCE_TERMS, NAV_STATES
from flight.core.estimation.blocks import Configuration
from flight.core.estimation.link_table import measurements_of
from flight.core.estimation.state_plan import ordered_blocks
from flight.core.executive import commanding, cycling, peers, receiving
from flight.core.executive.block import Core
from flight.core.filters.extracts import write_with_covariance, write_with_sigmas
from flight.core.state.context import Burn
from flight.core.state.inputs import Inputs
from flight.core.state.memory import Memory
from flight.core.state.outputs import Innovation
from flight.core.table import Table
from flight.housekeeping import WaitingBurn
from flight.messages import DRO_B, TRAILER_BYTES, Estimates, Message
from flight.navigation.configuring import new_core, with_table
from flight.navigation.fields import stored_columns

_INNOVATION_BYTES = Innovation.dtype.itemsize


class Navigator:
    def __init__(self, table: Table, configuration: Configuration) -> None:
        """`configuration` holds the checked arguments of the `configure` command."""
        self.table, self.configuration = table, configuration
        self.first_epoch_ns: int = configuration["first_epoch_ns"]
        self.step_ns: int = configuration["step_ns"]
        self.horizon_cycles: int = configuration["horizon_cycles"]
        self.measurements = measurements_of(configuration)  # These are the link table's rows.
        self.blocks = blocks = ordered_blocks(configuration)
        self.state_names = [name for block in blocks for name in block.state_names]
        # An Estimates message has the states that are not of an orbit, craft by craft.
        others = (name for name in self.state_names if "orbit." not in name)
        self._other_names = sorted(others, key=lambda name: name.partition(".")[0])
        self._other_rows = np.array(list(map(self.state_names.index, self._other_names)), np.int64)
        self._hold(new_core(configuration, table))

    def _hold(self, core: Core) -> None:
        """Reach, once, all that Python touches in every cycle."""
        self.core, self.queue, self._solution = core, core.queue, core.solution
        self._states, self._clock = core.solution.states.buffer, core.solution.clock.buffer
        self._innovations = core.solution.innovations.array.view(np.uint8).data
        self._stage_times, self._nav_rows = core.context.stage_times, core.context.plan.nav_rows
        self._inputs, self._memories = list(core.inputs), list(core.memories)
        self._estimates = [memory.estimate for memory in self._memories]
        self._receive = entry_point(receiving.receive, core, 0, b"", 0, 0)
        self._waits_for = entry_point(peers.waits_for, core, 0)

    @cached_property
    def _run_cycle(self) -> Callable[[Core], None]:
        """This takes much the longest to compile, so all else can be used without it."""
        return entry_point(cycling.run_cycle, self.core)

    @property
    def cycle(self) -> int:
        """The next to run."""
        return self.core.cycle

    def epoch_ns(self, cycle: int) -> int:
        return self.first_epoch_ns + cycle * self.step_ns

    def inputs_of(self, cycle: int) -> Inputs:
        """Those of a cycle within the horizon."""
        return self._inputs[cycle % len(self._inputs)]

    def memory_of(self, cycle: int) -> Memory:
        """That of a cycle that has been run, as far back as the one before the horizon."""
        return self._memories[cycle % len(self._memories)]

    @property
    def latest(self) -> Memory:
        return self.memory_of(self.cycle - 1)

    @property
    def burns(self) -> Records[Burn]:
        """Those that have been announced, and not yet forgotten."""
        context = self.core.context
        return context.burns[: context.burn_count]

    def set_burns(self, burns: Records[Burn]) -> None:
        """Replace them all, without running any cycle again."""
        self.core.context.burn_count = len(burns)
        self.burns.array[:] = burns.array

    def go_to(self, cycle: int) -> None:
        """Make this the next cycle. The caller must see to the memory before it."""
        self.core.cycle = self.core.rewind_cycle = cycle

    def receive(self, link: int, frame: bytes, size: int) -> int:
        """As `receiving.receive`."""
        return self._receive(self.core, link, frame, crc32(frame[:-TRAILER_BYTES]), size)

    def put(self, message: Message) -> None:
        """File a message of the craft's own, which needs no screening."""
        self.receive(receiving.OWN, messages.encode(message), 0)

    def waits_for(self, link: int) -> bool:
        return self._waits_for(self.core, link)

    def run(self) -> Mode:
        """Run the next cycle, and return its mode."""
        self._run_cycle(self.core)
        return self._solution.mode

    def published(self) -> tuple[bytes, bytes, bytes]:
        """The last cycle's states, innovations and clock. With no estimate, two are empty."""
        solution = self._solution
        innovations = self._innovations[: solution.innovation_count * _INNOVATION_BYTES].tobytes()
        if not solution.has_states:
            return b"", innovations, b""
        return self._states.tobytes(), innovations, self._clock.tobytes()

    def load_table(self, table: Table) -> None:
        self.table = table
        self._hold(with_table(self.core, self.configuration, table))

    def take_over_from(self, other: "Navigator") -> None:
        """Go on, at our own step, from another navigator of the same filter.

        Its last cycle must be at our first epoch, and stands for our cycle 0, which can therefore
        take no late inputs. We keep all that it knows, and its burns.
        """
        if (other.state_names, other.measurements) != (self.state_names, self.measurements):
            raise ValueError("the two filters have different states or paths")
        if other.epoch_ns(other.cycle - 1) != self.first_epoch_ns:
            raise ValueError("the other filter has not stopped at our first epoch")
        self.go_to(1)
        self.core.gate, self.core.memories[0] = other.core.gate, other.latest
        self.set_burns(other.burns)
        elapsed_s = (self.first_epoch_ns - other.first_epoch_ns) / 1e9
        for records in (self.burns, self.core.memories[:1], self.latest.monitors):
            for _, declared, values in stored_columns(records):
                if declared.is_time:
                    values -= elapsed_s

    def epoch_at_ns(self, time_s: float) -> int:
        return self.first_epoch_ns + round(float(time_s) * 1e9)

    def oldest_epoch_ns(self) -> int:
        """The earliest epoch from which the filter may yet integrate."""
        return self.epoch_at_ns(commanding.oldest_time_s(self.core))

    def waiting_burns(self) -> list[WaitingBurn]:
        """Those after the last cycle, soonest first, each as the arguments of `burn`."""
        burns = self.burns.array
        burns = burns[burns["time_s"] > (self.cycle - 1) * self.core.context.step_s]
        burns = burns[np.argsort(burns["time_s"], kind="stable")]
        return [
            {
                "satellite": Craft(satellite).label,
                "epoch_ns": self.epoch_at_ns(time_s),
                "delta_v_m_s": delta_v_m_s.tolist(),
                "sigma_m_s": sigma_m_s,
            }
            for time_s, satellite, delta_v_m_s, sigma_m_s in burns.tolist()
        ]

    def stage_times_ns(self) -> tuple[int, int]:
        """How long the last step took to propagate, and to update."""
        return self._stage_times.propagate_ns, self._stage_times.update_ns

    def nav_state(self) -> tuple[bytes, bytes]:
        """A LiAISON filter's states, and their packed covariance."""
        numbers = np.empty(NAV_STATES + NAV_COVARIANCE_TERMS)
        estimate = self._estimates[(self.cycle - 1) % len(self._estimates)]
        write_with_covariance(estimate, self._nav_rows, numbers)
        return numbers[:NAV_STATES].tobytes(), numbers[NAV_STATES:].tobytes()

    def estimates(self) -> Estimates | None:
        """After the last cycle, or None if that has no estimate or the filter only an orbit."""
        if not (self._other_names and self._solution.has_states):
            return None
        cycle, pairs = self.cycle - 1, np.empty(2 * len(self._other_names))
        write_with_sigmas(self._estimates[cycle % len(self._estimates)], self._other_rows, pairs)
        return Estimates(DRO_B, cycle, self.epoch_ns(cycle), self._other_names, pairs.tobytes())
