"""Recordings with made-up times, whose events are bare, as releases 1 and 2 wrote them."""

import msgpack

from flight import recording
from flight.messages import DRO_A, LEO
from flight.node.pacing import Pacing
from flight.task import Task

MS = 10**6
WORK_NS = 4000  # Of the four stages after the intake.


class MadeUpFlight:
    """A real task on a workload's frames. Cycle 0 is due at one second, and each takes WORK_NS."""

    def __init__(self, workload, folder, period_ns=10.0 * MS):
        self.workload, self.folder, self.task = workload, folder, Task()
        self.task.command("configure", workload.configuration)
        self.pacing = Pacing(period_ns, None, origin_ns=1000 * MS)
        self._segment = 0
        self.begin_segment(0)

    def add(self, kind, time_ns, payload):
        with recording.segment_path(self.folder, 1, self._segment).open("ab") as file:
            file.write(recording.pack_entry(kind, time_ns, payload))

    def begin_segment(self, time_ns, boot_id="first"):
        self._segment += 1
        recording.segment_path(self.folder, 1, self._segment).write_bytes(recording.SEGMENT_HEADER)
        pacing = self.pacing.stored() | {"boot_id": boot_id}
        snapshot = msgpack.packb({"task": self.task.snapshot(), "pacing": pacing})
        self.add(recording.SNAPSHOT, time_ns, snapshot)

    def restart(self, time_ns, boot_id="first"):
        self.task.tell("resumed", "from checkpoint")
        self.begin_segment(time_ns, boot_id)

    def receive(self, index, links=(LEO, DRO_A)):
        """The frames of a cycle of the workload, 1 ms before the next cycle is due."""
        for link in links:
            for frame in self.workload.cycles[index][link]:
                self.task.receive(link, frame)
                self.add(link, self.pacing.deadline_ns(self.task.next_cycle) - MS, frame)

    def cycle(self, late_ns=10, reading_ns=0):
        began_ns = self.pacing.deadline_ns(self.task.next_cycle) + late_ns + reading_ns
        solution = self.task.cycle()
        for event in self.task.take_events():
            self.add(recording.EVENT, began_ns, event)
        times_ns = [*[WORK_NS // 4] * len(recording.STAGES), late_ns]
        self.add(recording.CYCLE, began_ns, recording.cycle_payload(solution, times_ns))

    def fly(self, cycles, late_ns=10):
        for _ in range(cycles):
            self.receive(self.task.next_cycle)
            self.cycle(late_ns)
