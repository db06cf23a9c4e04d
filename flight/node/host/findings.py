"""What on this host hurts timing. Where the host does not say, nothing is guessed."""

import platform
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from flight.node.host.host_files import SYSTEM, read_text
from flight.node.host.throttling import read_throttling

# A sentence, and whether it is good for timing, or None where this host does not say.
Finding: TypeAlias = tuple[str, bool | None]

# Whether each model lets a real-time thread interrupt the kernel. `lazy` delays only the others.
_PREEMPTS = {"none": False, "voluntary": False, "full": True, "lazy": True}


def host_findings(system: Path = SYSTEM, throttled_by: Iterable[str] = ()) -> Iterator[Finding]:
    """`proc` and `boot` are looked for beside `system`. `throttled_by` is what polling has seen."""
    yield _governor(system)
    yield _throttling(system, throttled_by)
    yield _preemption(system)


def _governor(system: Path) -> Finding:
    paths = system.glob("devices/system/cpu/cpu[0-9]*/cpufreq/scaling_governor")
    governors = ", ".join(sorted(set(map(read_text, paths)) - {""}))  # An offline core has none.
    if not governors:
        return "CPU governor: not exposed", None
    advice = "" if governors == "performance" else "; `performance` keeps the clock steady"
    return f"CPU governor: {governors}{advice}", not advice


def _throttling(system: Path, throttled_by: Iterable[str]) -> Finding:
    reading = read_throttling(system)
    if causes := sorted({*throttled_by, *(reading.causes or ())}):
        return f"throttling: {', '.join(causes)}", False
    if reading.causes is None:
        return f"throttling: {reading.why_unknown}", None
    return "throttling: none at present; the kernel keeps no record of it since boot", True


def _preemption(system: Path) -> Finding:
    build = platform.version().split()
    if "PREEMPT_RT" in build or "PREEMPT" in build:
        return "kernel: preemptible", True
    if "PREEMPT_DYNAMIC" not in build:
        return "kernel: not preemptible", False
    advice = "boot with preempt=full"
    if (model := _dynamic_model(system)) not in _PREEMPTS:
        return f"kernel: preemption is chosen at boot, and is not known; to be sure, {advice}", None
    if _PREEMPTS[model]:
        return f"kernel: preemptible (preempt={model})", True
    return f"kernel: not preemptible (preempt={model}); {advice}", False


def _dynamic_model(system: Path) -> str:
    """The model in force, which only root may read; else the boot's choice; else the build's."""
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
