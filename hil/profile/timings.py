"""The times of a paced flight's cycles, from the node's recording."""

from dataclasses import dataclass
from pathlib import Path

import msgpack
import numpy as np

from flight import messages
from flight.common.arrays import Bools, Ints
from flight.node.pacing import Pacing
from flight.storage import recording

INTAKE_STAGES = 2  # Frames are received and decoded as they come, mostly before the node wakes.


@dataclass(frozen=True)
class Timings:
    """A row for each cycle, in ns of the node's own clock."""

    began_ns: Ints
    stages_ns: Ints  # In the order of `recording.STAGES`.
    late_ns: Ints  # From when the cycle was due until the node woke.
    is_measured: Bools  # Whether it took a measurement, its own or an earlier cycle's late one.
    reading_ns: Ints | int = 0  # From waking until it began, which is spent on the links.

    @classmethod
    def read(cls, folder: Path) -> "Timings":
        began_ns: list[int] = []
        times_ns, reading_ns, is_measured = [], [], []
        pacings: list[tuple[int, Pacing]] = []  # With the time at which each was set.
        for entry in recording.Reader(folder):
            if entry.kind == recording.PACING and (stored := msgpack.unpackb(entry.payload)):
                pacing = Pacing(stored["period_ns"], stored["end_cycle"], stored["origin_ns"])
                pacings.append((entry.time_ns, pacing))
            elif entry.kind == recording.CYCLE:
                solution = messages.decode(entry.solution)
                assert isinstance(solution, messages.Solution)
                woke_ns = _wake_time_ns(entry, solution.sequence, pacings)
                pacings = pacings[-1:]
                began_ns.append(entry.time_ns)
                times_ns.append(entry.times_ns)
                reading_ns.append(max(entry.time_ns - woke_ns, 0))
                is_measured.append(bool(solution.innovations))
        table_ns = np.array(times_ns, np.int64).reshape(-1, len(recording.STAGES) + 1)
        return cls(
            began_ns=np.array(began_ns, np.int64),
            stages_ns=table_ns[:, :-1],
            late_ns=table_ns[:, -1],
            is_measured=np.array(is_measured, bool),
            reading_ns=np.array(reading_ns, np.int64),
        )

    @property
    def done_ns(self) -> Ints:
        """From when each cycle was due until its solution had gone. Over a period is a miss."""
        working_ns: Ints = self.stages_ns[:, INTAKE_STAGES:].sum(axis=1)
        return self.late_ns + self.reading_ns + working_ns

    def samples_ns(self) -> dict[str, Ints]:
        """By figure. A cycle with no measurement does less, and would flatter the others."""
        stages_ns = dict(zip(recording.STAGES, self.stages_ns.T, strict=True))
        totals_ns = {
            "step": stages_ns["propagate"] + stages_ns["update"],
            "cycle": self.stages_ns.sum(axis=1),
        }
        return {
            **{f"{name}_us": ns[self.is_measured] for name, ns in (stages_ns | totals_ns).items()},
            **{f"unmeasured_{name}_us": ns[~self.is_measured] for name, ns in totals_ns.items()},
            "done_us": self.done_ns,
            "jitter_us": self.late_ns,
        }


def _wake_time_ns(entry: recording.Entry, cycle: int, pacings: list[tuple[int, Pacing]]) -> int:
    """When the node woke for a cycle, by the pacing that was in force then.

    A node that catches up with its peers moves its deadlines, and may do so just after waking.
    """
    woke_ns = None
    for set_ns, pacing in pacings:
        if woke_ns is None or set_ns < woke_ns:
            woke_ns = pacing.deadline_ns(cycle) + entry.times_ns[-1]
    return entry.time_ns if woke_ns is None else woke_ns
