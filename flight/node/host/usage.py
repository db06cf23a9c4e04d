"""The processor time and the memory that this process uses."""

import contextlib
import re
import resource
import sys
from pathlib import Path

from flight.housekeeping import Usage
from flight.node.host.host_files import read_text

_RESET_PEAK_RSS = "5"  # This is the code that proc(5) gives for /proc/self/clear_refs.


def memory_sizes_bytes() -> dict[str, int]:
    """The sizes that Linux gives for this process, such as `VmRSS`. Elsewhere there are none."""
    status = read_text(Path("/proc/self/status"))
    return {name: 1024 * int(kib) for name, kib in re.findall(r"(Vm\w+):\s*(\d+) kB", status)}


def usage() -> Usage:
    own = resource.getrusage(resource.RUSAGE_SELF)
    # On Linux `ru_maxrss` carries over from the parent, so it serves only where /proc does not.
    fallback_bytes = own.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    sizes_bytes = memory_sizes_bytes()
    return {
        "cpu_s": own.ru_utime + own.ru_stime,
        "rss_mb": sizes_bytes.get("VmRSS", fallback_bytes) / 1e6,
        "peak_rss_mb": sizes_bytes.get("VmHWM", fallback_bytes) / 1e6,
    }


def reset_peak_memory() -> None:
    """Have the kernel count this process's peak from its present size. Only Linux can."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text(_RESET_PEAK_RSS)
