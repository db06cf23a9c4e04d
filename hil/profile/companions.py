"""Starts the processes that run beside a local node: its two baselines, and a load."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import zmq

from flight.compiler.arrays import Ints
from flight.node.host import realtime
from flight.node.link import Socket
from ground_sim.ops.flights.peer_process import LOOPBACK
from ground_sim.ops.node.children import Child
from hil.profile.driver import Hops, drive
from hil.workload import Workload

_SOLUTION_BYTES = 500
_BASELINES, _LOAD = "hil.profile.baselines", "hil.profile.load"


def _priority(is_realtime: bool) -> str:
    return str(realtime.DEFAULT_PRIORITY if is_realtime else 0)


def bare_latency_ns(
    workload: Workload, period_ns: float, is_realtime: bool, check_node: Callable[[], None]
) -> Ints:
    """The same bytes on the same schedule, to a process that only replies."""
    child = Child("echo", _BASELINES, ["echo", _priority(is_realtime), str(_SOLUTION_BYTES)])
    context: zmq.Context[Socket] = zmq.Context()

    def check() -> None:
        child.check()
        check_node()

    try:
        sockets = [context.socket(kind) for kind in (zmq.PUSH, zmq.PUSH, zmq.PULL)]
        for socket, port in zip(sockets, (child.read_line(None) or "").split(), strict=True):
            socket.hwm = 4096
            socket.connect(f"{LOOPBACK}:{port}")
        joined = [([b"".join(leo)], [b"".join(chief)]) for leo, chief in workload.cycles]
        time.sleep(0.2)  # The sockets connect meanwhile.
        hops = Hops(sockets[0], sockets[1], sockets[2], check)
        return drive(hops, joined, period_ns).latencies_ns(period_ns)
    finally:
        context.destroy(linger=0)
        child.stop()


@contextmanager
def empty_loop(period_ns: float, cycles: int, is_realtime: bool) -> Iterator[list[int]]:
    """Runs beside the body, so that both meet the same disturbances. Fills in its latenesses."""
    arguments = ["loop", _priority(is_realtime), str(period_ns), str(cycles)]
    child, late_ns = Child("empty loop", _BASELINES, arguments), list[int]()
    try:
        yield late_ns
        late_ns += json.loads(child.read_line(None) or "")
    finally:
        child.stop()


@contextmanager
def busy_cores(share: float) -> Iterator[list[Child]]:
    """Keep a share of each core that this process may use busy, until the block ends."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = sorted(os.sched_getaffinity(0)) if has_affinity else range(os.cpu_count() or 1)
    with ExitStack() as stack:
        children = []
        for core in cores if share else ():
            children.append(child := Child(f"load on core {core}", _LOAD, [str(core), str(share)]))
            stack.callback(child.stop)
        for child in children:
            child.read_line(None)
        yield children
        for child in children:  # One that died would leave figures that only claim to be loaded.
            child.check()
