"""When cycles run: in lockstep with their inputs, or at absolute monotonic deadlines."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from flight.recording.segments import StoredPacing


@cache
def _boot_id() -> str:
    """Linux gives each boot an id, which shows whether the monotonic clock has begun again."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


@dataclass(frozen=True)
class Pacing:
    period_ns: float | None  # This is None in lockstep.
    end_cycle: int | None  # This is the first cycle that is not to run, or None for no end.
    origin_ns: int = 0  # This is the monotonic deadline of cycle 0.

    def deadline_ns(self, cycle: int) -> int:
        return self.origin_ns + round(cycle * (self.period_ns or 0.0))

    def with_deadline(self, cycle: int, deadline_ns: int) -> "Pacing":
        """The same pacing, shifted so that this cycle has this deadline."""
        return replace(self, origin_ns=self.origin_ns + deadline_ns - self.deadline_ns(cycle))

    def stored(self) -> StoredPacing:
        return {
            "period_ns": self.period_ns,
            "end_cycle": self.end_cycle,
            "origin_ns": self.origin_ns,
            "boot_id": _boot_id(),
        }

    @classmethod
    def resumed(cls, stored: StoredPacing, cycle: int, now_ns: int) -> "Pacing":
        """The same deadlines, unless a reboot has restarted the clock: then `cycle` is due now."""
        pacing = cls(stored["period_ns"], stored["end_cycle"], stored["origin_ns"])
        same_clock = bool(_boot_id()) and stored["boot_id"] == _boot_id()
        return pacing if same_clock else pacing.with_deadline(cycle, now_ns)
