"""What on this host hurts timing. Where the host does not say, nothing is guessed."""

import platform
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from flight.node.host.host_files import SYSTEM, read_text
from flight.node.host.throttling import read_throttling

# This says whether each preemption model lets a real-time thread interrupt the kernel. `lazy`
# delays only ordinary threads.
_PREEMPTS = {"none": False, "voluntary": False, "full": True, "lazy": True}


class Finding(NamedTuple):
    text: str
    is_good: bool | None  # This is whether it is good for timing, or None if that is not known.


def host_findings(system: Path = SYSTEM, throttled_by: Iterable[str] = ()) -> Iterator[Finding]:
    """`proc` and `boot` are looked for beside `system`. `throttled_by` is what polling has seen."""
    yield _governor(system)
    yield _throttling(system, throttled_by)
    yield _preemption(system)


def _governor(system: Path) -> Finding:
    paths = system.glob("devices/system/cpu/cpu[0-9]*/cpufreq/scaling_governor")
    governors = ", ".join(sorted(set(map(read_text, paths)) - {""}))  # An offline core has none.
    if not governors:
        return Finding("CPU governor: not exposed", is_good=None)
    if governors == "performance":
        return Finding("CPU governor: performance", is_good=True)
    advice = "`performance` keeps the clock steady"
    return Finding(f"CPU governor: {governors}; {advice}", is_good=False)


def _throttling(system: Path, throttled_by: Iterable[str]) -> Finding:
    reading = read_throttling(system)
    if causes := sorted({*throttled_by, *(reading.causes or ())}):
        return Finding(f"throttling: {', '.join(causes)}", is_good=False)
    if reading.causes is None:
        return Finding(f"throttling: {reading.why_unknown}", is_good=None)
    return Finding(
        "throttling: none at present; the kernel keeps no record of it since boot", is_good=True
    )


def _preemption(system: Path) -> Finding:
    build = platform.version().split()
    if "PREEMPT_RT" in build or "PREEMPT" in build:
        return Finding("kernel: preemptible", is_good=True)
    if "PREEMPT_DYNAMIC" not in build:
        return Finding("kernel: not preemptible", is_good=False)
    advice = "boot with preempt=full"
    if (model := _dynamic_model(system)) not in _PREEMPTS:
        return Finding(
            f"kernel: preemption is chosen at boot, and is not known; to be sure, {advice}",
            is_good=None,
        )
    if _PREEMPTS[model]:
        return Finding(f"kernel: preemptible (preempt={model})", is_good=True)
    return Finding(f"kernel: not preemptible (preempt={model}); {advice}", is_good=False)


def _dynamic_model(system: Path) -> str:
    """The preemption model of a kernel that chooses it at boot, or empty if it is not known.

    Only root may read the model in force. Failing that, this takes the one on the kernel's command
    line, and then the default with which the kernel was built.
    """
    if in_force := re.search(r"\((\w+)\)", read_text(system / "kernel/debug/sched/preempt")):
        return in_force[1]
    root = system.parent
    arguments = read_text(root / "proc/cmdline").partition(" -- ")[0].split()
    chosen = [each.removeprefix("preempt=") for each in arguments if each.startswith("preempt=")]
    if valid := [each for each in chosen if each in _PREEMPTS]:
        return valid[-1]
    boot_config = root / f"boot/config-{platform.release()}"
    config = read_text(root / "proc/config.gz") or read_text(boot_config)
    if built := re.search(r"^CONFIG_PREEMPT(?:_(NONE|VOLUNTARY|LAZY))?=y$", config, re.MULTILINE):
        return (built[1] or "full").lower()
    return ""
