"""Everything that prepares a process for punctual cycles."""

import contextlib
import ctypes
import gc
import os
import re
import resource
from collections.abc import Callable
from pathlib import Path

from flight.node.host.host_files import SYSTEM, read_text
from flight.node.host.usage import memory_sizes_bytes

# These are Linux's numbers for the flags of mlockall(2), and for an option of prctl(2).
_MCL_CURRENT = 1
_MCL_FUTURE = 2
_MCL_ONFAULT = 4
_PR_SET_TIMERSLACK = 29
_WAKE_LATENCY_DEVICE = Path("/dev/cpu_dma_latency")
DEFAULT_PRIORITY = 50


def prepare(core: int | None, priority: int | None, is_dedicated: bool) -> dict[str, str]:
    """Set up the calling thread. Returns how each step went, and goes on if one is refused.

    Threads that are already running, such as ZeroMQ's and the disk writer, are left as they are.
    On a machine that is dedicated to this process, also lock its memory and keep the cores awake.
    """
    gc.collect()
    gc.freeze()
    gc.disable()
    report = {"garbage_collection": "between cycles"}
    report["timer_slack"] = _attempt(lambda: _libc("prctl", _PR_SET_TIMERSLACK, 1, 0, 0, 0), "1 ns")
    if core is not None:
        report["core"] = _attempt(lambda: os.sched_setaffinity(0, {core}), f"pinned to {core}")
    if priority is not None:
        report["scheduler"] = _attempt(
            lambda: os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority)),
            f"SCHED_FIFO at {priority}",
        )
    if is_dedicated:
        report["memory"] = _lock_memory()
        report |= forbid_idle_states()
    return report


def has_failed(outcome: str) -> bool:
    """Whether a step of `prepare` did less than was asked."""
    return outcome.startswith("not ")


def _lock_memory() -> str:
    """Lock the process in memory. Its future mappings are locked only if there is no limit.

    Under a limit each of them would count against it, touched or not, and the first that passed
    it would fail, perhaps days into a flight.
    """
    hard_limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[1]
    for limit in (hard_limit, resource.RLIM_INFINITY):  # Only root may take the second step.
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_MEMLOCK, (limit, limit))
    limit_bytes = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
    # Pages are locked only as they are touched, since most of LLVM never is.
    current = _MCL_CURRENT | _MCL_ONFAULT
    if limit_bytes != resource.RLIM_INFINITY:
        partly = f"not locked beyond what is mapped now, as the limit is {limit_bytes / 1e6:.0f} MB"
        outcome = _attempt(lambda: _libc("mlockall", current), partly)
        # A process that could lock more than its limit is exempt from it, as root usually is.
        is_exempt = outcome == partly and _locked_bytes() > limit_bytes
        if not is_exempt:
            return outcome
    return _attempt(lambda: _libc("mlockall", current | _MCL_FUTURE), "locked")


def _locked_bytes() -> int:
    return memory_sizes_bytes().get("VmLck", 0)


def forbid_idle_states(device: Path = _WAKE_LATENCY_DEVICE) -> dict[str, str]:
    """Keep every core awake until this process ends, at a cost in power. Reports as `prepare` does.

    A core that has gone idle can take milliseconds to wake, above all in a virtual machine.
    """

    def request() -> None:
        # The kernel honours this limit, of 0 µs as an int32, while the descriptor stays open.
        os.write(os.open(device, os.O_WRONLY), bytes(4))

    return {"idle_states": _attempt(request, "forbidden")}


def last_core(system: Path = SYSTEM) -> int:
    """The core that is least likely to have other work: an isolated one, or else the last.

    `isolcpus` takes its cores out of every process's affinity, so they have to be looked up. If
    the user has narrowed our affinity further, as with `taskset`, that choice stands.
    """
    if not hasattr(os, "sched_getaffinity"):
        return 0
    allowed = os.sched_getaffinity(0)
    online = _cores(system / "devices/system/cpu/online")
    isolated = _cores(system / "devices/system/cpu/isolated") & online
    is_narrowed = not allowed >= online - isolated
    if not is_narrowed:
        allowed |= isolated
    return max((allowed & isolated) or allowed)


def _cores(path: Path) -> set[int]:
    """The cores in a file that lists them as the kernel does, such as `0-2,5`."""
    cores: set[int] = set()
    for first, last in re.findall(r"(\d+)(?:-(\d+))?", read_text(path)):
        cores.update(range(int(first), int(last or first) + 1))
    return cores


def collect_seldom() -> None:
    """Call this as a process starts. Imports make no garbage, yet set off many collections."""
    gc.set_threshold(20_000)


def collect_garbage() -> None:
    """Call this between cycles. With the start-up's objects frozen, a full pass is short."""
    gc.collect()


def _attempt(action: Callable[[], None], outcome: str) -> str:
    """Returns the outcome if the action succeeds, and otherwise why it did not."""
    try:
        action()
    except OSError as error:
        return f"not permitted ({error.strerror})"
    except AttributeError:
        return "not permitted (this system lacks it)"
    return outcome


def _libc(name: str, *arguments: int) -> None:
    """Call a function of the C library, and raise OSError if it fails."""
    function = getattr(ctypes.CDLL(None, use_errno=True), name)
    if function(*map(ctypes.c_ulong, arguments)) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
