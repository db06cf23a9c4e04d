"""`dronav-flight`, the program that runs the DRO-B node.

Whatever loads numba is imported late, so that a mistake in the options is reported at once.
"""

import argparse
import os
import platform
import struct
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from enum import IntEnum
from pathlib import Path
from typing import cast

from flight.core.table import MAX_TABLE_BYTES
from flight.housekeeping import RealtimeReport
from flight.node.host import realtime, watchdog
from flight.node.host.lifeline import end_with_stdin, interrupt, on_interruption, tell
from flight.node.link import DEFAULT_COMMAND_BYTES, DEFAULT_PORT, Address, LinkError
from flight.node.sockets import Sockets

_MB = 10**6
_MIB = 2**20


class _ExitStatus(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    BAD_INPUT = 2
    INTERRUPTED = 130  # This is what a shell reports for SIGINT.


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dronav-flight",
        description="The DRO-B navigation node. It resumes from its state folder, or else waits "
        "for the ground to configure it.",
    )
    option = parser.add_argument
    option(
        "--bind",
        default=f"tcp://127.0.0.1:{DEFAULT_PORT}",
        metavar="ADDRESS",
        help="the first of five ports; port 0 takes any free ones (default: %(default)s)",
    )
    option(
        "--state",
        type=_path,
        default=Path("dronav-state"),
        metavar="DIR",
        help="the folder for checkpoints and the recording (default: %(default)s)",
    )
    option(
        "--max-recording-mb",
        type=_bounded(0, 10**9),
        default=2000,
        metavar="N",
        help="delete the oldest of the recording beyond this, or when the disk is full; 0 keeps "
        "all (default: %(default)s)",
    )
    option(
        "--max-command-mib",
        type=_bounded(1, MAX_TABLE_BYTES // _MIB),
        default=DEFAULT_COMMAND_BYTES // _MIB,
        metavar="N",
        help="the longest command, and so the longest table (default: %(default)s)",
    )
    option("--keys", type=_path, metavar="DIR", help="CURVE keys, needed beyond loopback")
    option("--realtime", action="store_true", help="pin a core, SCHED_FIFO, lock memory, no idling")
    option("--core", type=_bounded(0, 4095), help="the core to pin to (--realtime: the last)")
    option("--priority", type=_bounded(1, 99), help="the SCHED_FIFO priority (--realtime: 50)")
    option("--exit-with-stdin", action="store_true", help="shut down when standard input closes")
    option("--compile", action="store_true", help="compile the kernels into the cache, and exit")
    option("--self-test", action="store_true", help="check known answers and the host, and exit")
    return parser


def _path(text: str) -> Path:
    """A shell leaves the `~` of `--state=~/state` as it is, and so does systemd."""
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise argparse.ArgumentTypeError(f"{text} names no known home folder") from None


def _bounded(low: int, high: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}")
        return int(text)

    return integer


def main(arguments: Sequence[str] | None = None) -> int:
    began_s = time.monotonic()
    options = _parser().parse_args(arguments)
    if struct.calcsize("P") < 8:
        return _refuse("this Python is 32-bit, and numba exists only for 64-bit systems")
    # The node does no linear algebra in numpy, so a pool of BLAS threads would only take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    realtime.collect_seldom()
    try:
        on_interruption(interrupt)
        if options.exit_with_stdin:
            end_with_stdin()
        if options.self_test:
            from flight.node.host.selftest import self_test

            return self_test()
        if options.compile:
            from flight.node.host.warmup import warm_up

            warm_up()
            return _ExitStatus.SUCCESS
        return _fly(options, began_s)
    except KeyboardInterrupt:
        return _ExitStatus.INTERRUPTED


def _fly(options: argparse.Namespace, began_s: float) -> int:
    try:
        sockets = Sockets(Address.parse(options.bind), options.keys, options.max_command_mib * _MIB)
    except LinkError as error:
        return _refuse(error)

    from flight.node.guard import Guard
    from flight.node.host.throttling import polling_throttling
    from flight.node.host.warmup import compile_time_s, warm_up_leanly
    from flight.node.server import Node
    from flight.recording.lock import StorageError
    from flight.recording.state_folder import Storage

    try:
        storage = Storage(options.state, options.max_recording_mb * _MB)
    except StorageError as error:
        sockets.close()
        return _refuse(error)
    with ExitStack() as stack:
        stack.callback(sockets.close)
        stack.callback(storage.close)
        warm_up_leanly()
        node = Node(sockets, storage)
        on_interruption(node.shut_down)
        # A thread inherits its scheduling, so these two start theirs before the real-time set-up.
        stack.enter_context(polling_throttling(node.state.throttling.note))
        guard = Guard(sockets, node.needed_bytes)
        realtime_report = _set_up_realtime(options)
        node.state.start_report = {
            "machine": platform.machine(),
            "realtime": realtime_report,
            "start_s": time.monotonic() - began_s,
            "compile_s": compile_time_s(),
        }
        tell(f"ready {sockets.address.endpoint()}", sys.stdout)
        watchdog.notify("READY=1")
        if cause := node.run(guard):
            tell(f"dronav-flight: the latest state could not be stored: {cause}", sys.stderr)
            return _ExitStatus.FAILURE
    return _ExitStatus.SUCCESS


def _set_up_realtime(options: argparse.Namespace) -> RealtimeReport:
    """Take each step that was asked for, and warn of any that the host refuses."""
    core, priority = options.core, options.priority
    if options.realtime:
        core = realtime.last_core() if core is None else core
        priority = priority or realtime.DEFAULT_PRIORITY
    outcomes = realtime.prepare(core, priority, is_dedicated=options.realtime)
    for step, outcome in outcomes.items():
        if realtime.has_failed(outcome):
            tell(f"dronav-flight: {step}: {outcome}; carrying on", sys.stderr)
    return cast(RealtimeReport, outcomes)


def _refuse(cause: object) -> int:
    tell(f"dronav-flight: {cause}", sys.stderr)
    return _ExitStatus.BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())
