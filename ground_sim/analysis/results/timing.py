"""The timing of a flight: a record of each cycle, and of each message that DRO-B read.

Two hosts' clocks are never compared. Each duration here is the difference of two times on one
clock, DRO-B's or the ground's. A time that is not known is NaN.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints, Structured
from flight.recording.segments import STAGES

INTAKE_STAGES = 2  # Frames are received and decoded as they come, mostly before the node wakes.
NOT_TAKEN = -1

CYCLE = np.dtype(
    [
        ("cycle", "i8"),
        ("epoch_ns", "i8"),
        ("began_ns", "i8"),  # On DRO-B's clock.
        ("stages_ns", "i8", len(STAGES)),
        ("period_ns", "f8"),  # This and the next two are NaN in lockstep.
        ("late_ns", "f8"),  # From when it was due until the node woke.
        ("done_ns", "f8"),  # From when it was due until its solution had gone.
        ("is_catching_up", "?"),  # Whether it began late because the node had been down.
        ("is_measured", "?"),  # Whether it took a measurement, its own or an earlier cycle's.
        ("data_age_s", "f8"),
        ("received_ns", "f8"),  # When its solution came, on the ground's clock.
    ]
)
MESSAGE = np.dtype(
    [
        ("link", "i1"),
        ("kind", "i1"),  # This is its code on the wire.
        ("own_cycle", "i8"),  # The one that its epoch belongs to.
        ("read_cycle", "i8"),  # The next to run when it arrived.
        ("taking_cycle", "i8"),  # The later of those two, or NOT_TAKEN.
        ("arrived_ns", "i8"),  # On DRO-B's clock.
        ("sent_ns", "f8"),  # On the ground's clock.
    ]
)


@dataclass(frozen=True)
class Timing:
    cycles: Structured  # CYCLE, in order. There is at least one.
    messages: Structured  # MESSAGE, in order of arrival.
    first_epoch_ns: int  # Of cycle 0.

    @property
    def is_paced(self) -> bool:
        return bool(np.isfinite(self.cycles["period_ns"]).any())

    @property
    def period_ns(self) -> float | None:
        """The shortest, if an operator has started the flight again at another speed."""
        return float(np.nanmin(self.cycles["period_ns"])) if self.is_paced else None

    @property
    def margins_ns(self) -> Floats:
        return np.asarray(self.cycles["period_ns"] - self.cycles["done_ns"])

    @property
    def is_missed(self) -> Bools:
        return self.margins_ns < 0

    @property
    def is_missed_by_restart(self) -> Bools:
        return np.asarray(self.is_missed & self.cycles["is_catching_up"])

    @cached_property
    def taking_rows(self) -> Ints:
        """For each message, the row of the cycle that took it, or NOT_TAKEN."""
        numbers, wanted = self.cycles["cycle"], self.messages["taking_cycle"]
        rows = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
        return np.where(numbers[rows] == wanted, rows, NOT_TAKEN)

    @cached_property
    def latencies_ns(self) -> Floats:
        """From the sending of the oldest message that each cycle took to its solution's arrival."""
        is_taken = self.taking_rows != NOT_TAKEN
        oldest_ns = np.full(len(self.cycles), np.nan)
        np.fmin.at(oldest_ns, self.taking_rows[is_taken], self.messages["sent_ns"][is_taken])
        return np.asarray(self.cycles["received_ns"] - oldest_ns)

    @cached_property
    def message_legs_ns(self) -> dict[str, Floats]:
        """For each message, the parts of the time from its sending to the solution's arrival.

        The time on the links is what remains of the whole, for the way there and back together.
        To tell those two apart would take synchronised clocks.
        """
        taking = self.cycles[self.taking_rows]
        waiting_ns = taking["began_ns"] - self.messages["arrived_ns"]
        working_ns = taking["stages_ns"][:, INTAKE_STAGES:].sum(axis=1)
        whole_ns = taking["received_ns"] - self.messages["sent_ns"]
        legs_ns = {
            "links": whole_ns - waiting_ns - working_ns,
            "waiting": waiting_ns,
            "working": working_ns,
            "whole": whole_ns,
        }
        is_taken = self.taking_rows != NOT_TAKEN
        return {name: np.where(is_taken, ns, np.nan) for name, ns in legs_ns.items()}

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The figures of each cycle, by their names in `timing.csv`."""
        cycles, stages_us = self.cycles, self.cycles["stages_ns"] / 1e3
        return {
            **{f"{stage}_us": us for stage, us in zip(STAGES, stages_us.T, strict=True)},
            "cycle_us": cycles["stages_ns"].sum(axis=1) / 1e3,
            "jitter_us": cycles["late_ns"] / 1e3,
            "done_us": cycles["done_ns"] / 1e3,
            "margin_us": self.margins_ns / 1e3,
            "missed": np.where(np.isnan(self.margins_ns), np.nan, self.is_missed),
            "latency_us": self.latencies_ns / 1e3,
            "data_age_s": cycles["data_age_s"],
        }
