"""What the node's timing of itself adds to a cycle, over real sockets."""

import gc
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zmq

from flight import recording
from flight.node import link
from flight.node.cycler import Cycler
from flight.node.link import Address, Socket
from flight.node.pacing import Pacing
from flight.node.sockets import Sockets
from flight.recording.state_folder import Storage
from flight.task import Task
from ground_sim.ops.node.client import Target
from hil.workload import CycleFrames, Workload, scenario_of_length
from tests.benchmarks.targets import Figure

_CYCLES = 4000
_PERIOD_NS = 1e9
_NOBLOCK = int(zmq.NOBLOCK)


class _UntimedCycler(Cycler):
    """Reads, steps, sends and records the same frames, but reads no clock and packs no times."""

    _NO_TIMES = recording.cycle_payload(b"")

    def _read(self, link: int) -> bool:
        try:
            frame = self._sockets.links[link].recv(_NOBLOCK)
        except zmq.Again:
            return False
        self.task.receive(link, frame)
        self._keep(link, 0, frame)
        return True

    def _run_cycle(self, late_ns: int) -> int:
        solution = self.task.cycle()
        self.publish_events()
        self.publisher.send(solution)
        self.cycle += 1
        self.publisher.broadcast(solution)
        self._unrecorded.append((recording.CYCLE, 0, self._NO_TIMES + solution))
        return 0


class _Node:
    """A cycler in this process, and the ground's sockets to it."""

    def __init__(
        self, kind: type[Cycler], workload: Workload, folder: Path, stack: ExitStack
    ) -> None:
        task = Task()
        task.command("configure", workload.configuration)
        self._sockets, self._storage = Sockets(Address("127.0.0.1", 0), None), Storage(folder)
        stack.callback(self._sockets.close)
        stack.callback(self._storage.close)
        self._sockets.bar(frozenset())
        self._storage.begin_segment(0, task, None, new_flight=True)
        self._cycler = kind(task, self._sockets, self._storage, time.monotonic_ns)
        context: zmq.Context[Socket] = zmq.Context()
        stack.callback(context.destroy, linger=0)
        target, ports = Target(self._sockets.address), (link.LEO_PORT, link.DRO_A_PORT)
        self._links = [target.connect(context, zmq.PUSH, port) for port in ports]
        self._solutions = target.connect(context, zmq.PULL, link.SOLUTION_PORT)

    def cycle_ns(self, frames: CycleFrames) -> int:
        """The processor time of one paced turn, which is due now and whose frames have come."""
        cycler = self._cycler
        for sender, receiver, its_frames in zip(
            self._links, self._sockets.links, frames, strict=True
        ):
            for frame in its_frames:
                sender.send(frame)
            receiver.poll()
        cycler.pacing = Pacing(_PERIOD_NS, None).with_deadline(cycler.cycle, time.monotonic_ns())
        began_ns = time.thread_time_ns()
        cycler.turn()
        spent_ns = time.thread_time_ns() - began_ns
        while self._solutions.poll(0):
            self._solutions.recv()
        return spent_ns


def timing(scratch: Path) -> Iterator[Figure]:
    """Two nodes fly each cycle in turn, so that both meet the same disturbances."""
    for name in ("near-flight", "near"):
        workload = Workload.of(scenario_of_length(name, _CYCLES, {"warmup_days": 0.5}))
        is_timed_first = np.random.default_rng(0).random(len(workload.cycles)) < 0.5
        with ExitStack() as stack:
            timed = _Node(Cycler, workload, scratch / f"{name}-timed", stack)
            untimed = _Node(_UntimedCycler, workload, scratch / f"{name}-untimed", stack)
            times_ns: dict[_Node, list[int]] = {timed: [], untimed: []}
            gc.disable()  # As in the node.
            stack.callback(gc.enable)
            for frames, goes_first in zip(workload.cycles, is_timed_first, strict=True):
                for node in (timed, untimed) if goes_first else (untimed, timed):
                    times_ns[node].append(node.cycle_ns(frames))
        # The node that goes second finds the caches warm. That cancels between the two orders.
        ratios = np.divide(times_ns[timed], times_ns[untimed])
        ratio = np.sqrt(np.median(ratios[is_timed_first]) * np.median(ratios[~is_timed_first]))
        yield Figure(f"a paced cycle of {name} (CPU us)", float(np.median(times_ns[timed])) / 1e3)
        yield Figure("with timing / without", float(ratio), at_most=1.05)
