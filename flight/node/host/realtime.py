"""Everything that prepares a process for punctual cycles, and what it then uses."""

import contextlib
import ctypes
import gc
import os
import re
import resource
import sys
from collections.abc import Callable
from pathlib import Path

from flight.node.host.host_files import SYSTEM, read_text

# Pages are locked only as they are touched, since most of LLVM never is.
_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_PR_SET_TIMERSLACK = 29
_WAKE_LATENCY_DEVICE = Path("/dev/cpu_dma_latency")
DEFAULT_PRIORITY = 50


def prepare(core: int | None, priority: int | None, is_dedicated: bool) -> dict[str, str]:
    """Set up the calling thread. Returns how each step went; a refusal stops nothing.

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


def _lock_memory() -> str:
    """Lock future mappings too, but only if there is no limit on locked memory.

    Under a limit each of them would count against it, touched or not, and the first that passed
    it would fail, perhaps days into a flight.
    """
    hard_limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[1]
    for limit in (hard_limit, resource.RLIM_INFINITY):  # Only root may take the second step.
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_MEMLOCK, (limit, limit))
    limit_bytes = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
    current = _MCL_CURRENT | _MCL_ONFAULT
    if limit_bytes != resource.RLIM_INFINITY:
        partly = f"not locked beyond what is mapped now, as the limit is {limit_bytes / 1e6:.0f} MB"
        outcome = _attempt(lambda: _libc("mlockall", current), partly)
        # A process that could lock more than its limit is exempt from it, as root usually is.
        if outcome != partly or _locked_bytes() <= limit_bytes:
            return outcome
    return _attempt(lambda: _libc("mlockall", current | _MCL_FUTURE), "locked")


def _locked_bytes() -> int:
    locked_kib = re.search(r"VmLck:\s*(\d+)", read_text(Path("/proc/self/status")))
    return 1024 * int(locked_kib[1]) if locked_kib else 0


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
    if allowed >= online - isolated:
        allowed |= isolated
    return max(allowed & isolated or allowed)


def _cores(path: Path) -> set[int]:
    """Those of a list such as `0-2,5`."""
    cores: set[int] = set()
    for first, last in re.findall(r"(\d+)(?:-(\d+))?", read_text(path)):
        cores.update(range(int(first), int(last or first) + 1))
    return cores


def collect_seldom() -> None:
    """For a process's start. Imports make many objects and no garbage, yet set off full passes."""
    gc.set_threshold(20_000)


def collect_garbage() -> None:
    """For use between cycles. With the start-up's objects frozen, a full pass is short."""
    gc.collect()


def _attempt(action: Callable[[], None], outcome: str) -> str:
    try:
        action()
    except OSError as error:
        return f"not permitted ({error.strerror})"
    except AttributeError:
        return "not permitted (this system lacks it)"
    return outcome


def _libc(name: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*map(ctypes.c_ulong, arguments)):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def reset_peak_memory() -> None:
    """Have the kernel count this process's peak from its present size. Only Linux can."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # The code for this, in proc(5).


def usage() -> dict[str, float]:
    """This process's processor time and resident memory."""
    own = resource.getrusage(resource.RUSAGE_SELF)
    try:  # Linux's ru_maxrss carries over from the parent, so ask /proc.
        fields = dict(
            line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines()
        )
        now_bytes, peak_bytes = (1024 * int(fields[key].split()[0]) for key in ("VmRSS", "VmHWM"))
    except (OSError, KeyError):
        now_bytes = peak_bytes = own.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    cpu_s = own.ru_utime + own.ru_stime
    return {"cpu_s": cpu_s, "rss_mb": now_bytes / 1e6, "peak_rss_mb": peak_bytes / 1e6}
