"""The `Scenario` that the rest of the ground uses, and the checks that involve several keys.

Its keys are declared in `declarations.py`, and the times that follow from them in `cycle_grid.py`.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Self

from pydantic import model_validator

from flight.interface import Measurement
from ground_sim.astro.timescales import DAY_S, SECOND_NS, parse_epoch
from ground_sim.sim.scenario import horizon, paths
from ground_sim.sim.scenario.cycle_grid import CycleGrid
from ground_sim.sim.scenario.declarations import (
    DELAY_KEYS,
    Clock,
    PlannedBurn,
    Restart,
    Satellite,
)
from ground_sim.sim.scenario.value_types import Section

__all__ = ["MAX_CYCLES", "Clock", "Satellite", "Scenario", "Section"]

MAX_CYCLES = 1_500_000
MAX_RANGES = 20_000_000  # This allows fifty days of dual ranges, at one a second.
# With `MAX_BURNS`, this keeps a run within the number of burns that can wait in the node.
MAX_UNLOADINGS = 900


class Scenario(CycleGrid):
    """A scenario whose keys agree with each other, so that it can be flown."""

    @property
    def measurements(self) -> list[Measurement]:
        """Those that the links make, in the order of their codes. The GNSS fixes are apart."""
        return paths.measurements_of(self.link)

    @model_validator(mode="after")
    def _is_flyable(self) -> Self:
        try:
            parse_epoch(self.epoch)
        except ValueError as error:
            raise ValueError(f"epoch: {error}") from None
        if self.cycles < 2:
            raise ValueError(f"days: {self.days:g} is less than one step of {self.step_s:g} s")
        if self.warmup_cycles + self.cycles > MAX_CYCLES:
            problem = f"days and warmup_days: the limit is {MAX_CYCLES} steps in all"
            if self.cycles < MAX_CYCLES:
                problem += "; warmup_step_s gives the warm-up a longer step of its own"
            raise ValueError(problem)
        changes: list[PlannedBurn | Restart] = [*self.faults.burns, *self.faults.restarts]
        if any(self.cycle_at(each.day) < 1 for each in changes):
            raise ValueError("faults: a burn's or a restart's day must be after the first step")
        return self

    @model_validator(mode="after")
    def _paths_serve_the_filters(self) -> Self:
        if problem := paths.paths_problem(self.link, self.filter.name):
            raise ValueError(problem)
        return self

    @model_validator(mode="after")
    def _ranges_fit_the_steps(self) -> Self:
        interval_s = self.link.interval_s or self.step_s
        is_multiple = abs(interval_s / self.step_s - self.interval_cycles) <= 1e-9
        is_divisor = interval_s >= 1 and self.step_ns % round(interval_s * SECOND_NS) == 0
        if not (is_multiple or is_divisor):
            raise ValueError(
                f"link.interval_s: must be a multiple of step_s ({self.step_s:g}), "
                "or divide it and be at least 1"
            )
        in_warmup = self.warmup_cycles * self.warmup_ranges_per_step // self.warmup_interval_cycles
        in_flight = self.cycles * self.ranges_per_step // self.interval_cycles
        count = len(self.measurements) * (in_warmup + in_flight)
        if count > MAX_RANGES:
            raise ValueError(
                f"link.interval_s: gives {count:,} ranges on all links, and the limit is "
                f"{MAX_RANGES:,}; lengthen it, or fly fewer days"
            )
        return self

    @model_validator(mode="after")
    def _unloadings_are_bounded(self) -> Self:
        least_gap_ns = self.unloading_gap_cycles[0] * self.warmup_step_ns
        most = 2 * ((self.epoch_ns(self.cycles) - self.start_ns) // least_gap_ns)
        limit = MAX_UNLOADINGS - len(self.station_keeping.dro_a + self.station_keeping.dro_b)
        if self.unloadings.sigma_m_s and most > limit:
            raise ValueError(
                f"unloadings.min_gap_days: allows {most:,} unloadings of the two DROs, and the "
                f"limit is {limit}; lengthen it, or fly fewer days"
            )
        return self

    @model_validator(mode="after")
    def _waypoints_span_the_flight(self) -> Self:
        flight_s = self.age_s(self.cycles - 1)
        for key in ("dro_a", "dro_b"):
            times_s = [waypoint[0] for waypoint in getattr(self.station_keeping, key)]
            if not times_s:
                continue
            gaps_s = [later - earlier for earlier, later in pairwise(times_s)]
            if times_s[0] != 0 or not all(3600 <= gap_s <= 10 * DAY_S for gap_s in gaps_s):
                raise ValueError(
                    f"station_keeping.{key}: times must start at 0, and rise by an hour to 10 days"
                )
            if times_s[-1] < flight_s:
                raise ValueError(
                    f"days: the flight and its warm-up last {flight_s / DAY_S:g} days, and the "
                    f"waypoints of station_keeping.{key} end after {times_s[-1] / DAY_S:.1f}; "
                    "fly fewer, or make a longer scenario with `dronav design --days`"
                )
        return self

    @model_validator(mode="after")
    def _horizon_holds_the_delays(self) -> Self:
        """Light times are known only once the truth is made, and are checked then."""
        if problem := self.horizon_problem(dict.fromkeys(DELAY_KEYS, 0.0)):
            raise ValueError(problem)
        return self

    def horizon_problem(self, light_times_s: Mapping[str, float]) -> str | None:
        """An error message if a link, at its longest light time, can exceed DRO-B's horizon."""
        return horizon.horizon_problem(self, light_times_s)

    def most_cycles_late(self, link: str) -> int:
        """An upper bound on the cycles by which the `network` keys delay a link."""
        return horizon.most_cycles_late(self, link)
