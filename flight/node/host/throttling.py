"""Whether a Raspberry Pi's firmware is slowing the processor down.

The firmware has a flag for each cause, and another that says that it has occurred. The second kind
is often said to last from boot, but the kernel's voltage monitor (raspberrypi-hwmon.c) clears it at
each of its polls, two seconds apart. So one reading speaks only for the last few seconds, and a
longer span has to be polled.
"""

import re
import shutil
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from flight.node.host.host_files import SYSTEM, read_text

# Each cause has a bit that says it is present, and one 16 places up that says it has occurred.
_CAUSES = {0: "under-voltage", 1: "a capped frequency", 2: "throttling", 3: "a heat limit"}
_HAS_OCCURRED_SHIFT = 16
_POLL_S = 1.0
_REMEMBERED_POLLS = 5


class Reading(NamedTuple):
    causes: list[str] | None  # This is None where the host does not say.
    why_unknown: str = ""


class RecentThrottling:
    """Remembers a few polls, so that a listener who misses one report still hears of a dip."""

    def __init__(self) -> None:
        self._polls: list[list[str] | None] = []

    def note(self, causes: list[str] | None) -> None:
        """The polling thread calls this. The list is replaced whole, so no lock is needed."""
        self._polls = [*self._polls, causes][-_REMEMBERED_POLLS:]

    def causes(self) -> list[str] | None:
        """Every cause in the remembered polls, or None where the host does not say."""
        known = [causes for causes in self._polls if causes is not None]
        return sorted({cause for causes in known for cause in causes}) if known else None


def read_throttling(system: Path = SYSTEM) -> Reading:
    """This may have to run vcgencmd, so the cycle's thread must not call it."""
    # The bus is `soc` up to the Pi 4, and `soc@107c000000` on the Pi 5.
    devices = system / "devices/platform"
    files = [*devices.glob("*firmware/get_throttled"), *devices.glob("*/*firmware/get_throttled")]
    answer = next(filter(None, map(read_text, files)), None) or _ask_firmware()
    if match := re.fullmatch(r"(?:throttled=)?(?:0x)?([0-9a-f]+)", answer or ""):
        return Reading(list(_causes(int(match[1], 16))))
    for name in system.glob("class/hwmon/*/name"):  # Any user may read this one alarm.
        if read_text(name) == "rpi_volt" and read_text(name.with_name("in0_lcrit_alarm")) == "1":
            return Reading(["under-voltage"])
    if answer is not None:
        cause = f"vcgencmd, which needs a user in the `video` group, gave: {answer or 'nothing'}"
        return Reading(None, f"not known; {cause}")
    if _is_raspberry_pi(system):
        return Reading(None, "not known; this kernel does not say, and vcgencmd is missing")
    return Reading(None, "no Raspberry Pi firmware to ask")


@contextmanager
def polling_throttling(
    note: Callable[[list[str] | None], object], system: Path = SYSTEM
) -> Iterator[None]:
    """Give `note` the causes as the block begins and ends, and from a thread all through it.

    Enter it before `realtime.prepare`, or that thread would be a real-time one too.
    """
    is_over = threading.Event()

    def poll() -> None:
        while not is_over.wait(_POLL_S):
            note(read_throttling(system).causes)

    first = read_throttling(system).causes
    note(first)
    if first is None and not _is_raspberry_pi(system):
        yield
        return
    thread = threading.Thread(target=poll, name="throttling", daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
    note(read_throttling(system).causes)


def _causes(flags: int) -> Iterator[str]:
    for bit, cause in _CAUSES.items():
        if flags & (1 << bit):
            yield cause
        elif flags & (1 << (bit + _HAS_OCCURRED_SHIFT)):
            yield f"{cause} earlier"


def _is_raspberry_pi(system: Path) -> bool:
    return "Raspberry Pi" in read_text(system / "firmware/devicetree/base/model")


def _ask_firmware() -> str | None:
    """The first line of vcgencmd's answer or complaint, or None if it is not installed."""
    if not (tool := shutil.which("vcgencmd")):
        return None
    try:
        done = subprocess.run([tool, "get_throttled"], capture_output=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return (done.stdout + done.stderr).decode(errors="replace").strip().partition("\n")[0]
