"""Every key of a scenario. docs/scenarios.md describes them; `shipped/near.toml` sets them.

A key that has its default here switches on nothing, so a scenario stored without it is unchanged.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from flight.commands import MAX_HORIZON_CYCLES
from flight.compiler.arrays import Floats, Ints
from flight.core.table import MAX_DEGREE
from ground_sim.astro.timescales import DAY_S, SECOND_NS, parse_epoch

VERSION = 1
MAX_CYCLES = 1_500_000
MAX_RANGES = 20_000_000  # Fifty days of dual ranges, one a second, fit.
MAX_BURNS, MAX_UNLOADINGS = 100, 900  # Together, within what can wait in the node.
MAX_WAYPOINTS = 250
# The links into DRO-B, each with the key of `network` that delays it.
DELAY_KEYS = {"leo_b": "leo_delay_s", "a_b": "dro_a_delay_s"}
_LONGEST_LIGHT_TIME_S = 2.0  # To 200,000 km beyond the Moon.
START_KEYS = ("state", "oem", "ephemeris", "offset")


def _lower(value: object) -> object:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _thrice(value: object) -> object:
    return value if isinstance(value, list) else [value] * 3


_AnyCase = BeforeValidator(_lower)
Whole = Annotated[int, BeforeValidator(_whole)]
Share = Annotated[float, Field(ge=0, le=1)]
Days = Annotated[float, Field(ge=0, le=1000)]
Duration = Annotated[float, Field(ge=1, le=1e9)]
Sigma = Annotated[float, Field(ge=0, le=1e6)]
State = Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], Field(min_length=6, max_length=6)]
RangeSigma = Annotated[float, Field(ge=1e-6, le=1e6)]
PositionSigma = Annotated[float, Field(ge=1e-6, le=1e7)]
VelocitySigma = Annotated[float, Field(ge=1e-9, le=100)]
# Radial, transverse and normal, or one number for all three.
ProcessNoise = Annotated[list[Share], Field(min_length=3, max_length=3), BeforeValidator(_thrice)]
# Seconds since the epoch, and a state.
Waypoint = Annotated[
    list[Annotated[float, Field(ge=-1e9, le=1e9)]], Field(min_length=7, max_length=7)
]
LinkName = Annotated[Literal["leo_a", "leo_b", "a_b"], _AnyCase]
Step = Annotated[float, Field(ge=0.1, le=120)]
Delay = Annotated[float, Field(ge=0, le=1e6)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Gravity(Section):
    earth_file: str | None = None
    earth_degree: Whole = Field(ge=0, le=MAX_DEGREE)
    moon_file: str | None = None
    moon_degree: Whole = Field(ge=0, le=MAX_DEGREE)


class Satellite(Section):
    state: State | None = None
    oem: str | None = None  # Any orbit file, for the start alone.
    ephemeris: str | None = None  # Or one that is the truth throughout.
    cr: float = Field(ge=0, le=10)
    area_to_mass_m2_kg: float = Field(ge=0, le=100)

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        keys = [key for key in START_KEYS if key in type(self).model_fields]
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")
        return self


class DeputySatellite(Satellite):
    offset: State | None = None


class Forces(Section):
    cd: float = Field(ge=0, le=10)
    cr_sigma_fraction: Share
    density_sigma_fraction: Share
    density_time_s: Duration
    planets: bool = False
    relativity: bool = False
    solid_tides: bool = False
    box_and_array: bool = False
    thermal_sigma_m_s2: float = Field(default=0.0, ge=0, le=1e-5)
    wander_sigma_m_s2: float = Field(default=0.0, ge=0, le=1e-5)
    wander_time_s: Duration = 43_200.0
    unmodelled_scale: float = Field(default=1.0, ge=0, le=100)
    nrlmsis: bool = False
    solar_flux_sfu: float = Field(default=150.0, ge=60, le=300)
    solar_flux_swing_fraction: float = Field(default=0.0, ge=0, le=0.3)
    storm_ap: float = Field(default=0.0, ge=0, le=390)


class Unloadings(Section):
    sigma_m_s: float = Field(default=0.0, ge=0, le=1)
    min_gap_days: float = Field(default=3.0, gt=0, le=1000)
    max_gap_days: float = Field(default=5.0, gt=0, le=1000)

    @model_validator(mode="after")
    def _gaps_are_ordered(self) -> Self:
        if self.min_gap_days > self.max_gap_days:
            raise ValueError("min_gap_days is above max_gap_days")
        return self


class StationKeeping(Section):
    min_burn_m_s: float = Field(default=1e-4, ge=0, le=100)
    position_sigma_m: Sigma = 0.0
    velocity_sigma_m_s: float = Field(default=0.0, ge=0, le=1)
    execution_sigma_fraction: Share = 0.0
    tolerance_m: float = Field(default=1e6, gt=0, le=1e7)
    dro_a: list[Waypoint] = Field(default=[], max_length=MAX_WAYPOINTS)
    dro_b: list[Waypoint] = Field(default=[], max_length=MAX_WAYPOINTS)


class Link(Section):
    range_sigma_m: Sigma
    interval_s: float | None = Field(default=None, gt=0, le=1e7)
    beam_width_deg: float = Field(gt=0, le=360)
    occultation: bool
    grazing_height_m: float = Field(ge=0, le=1e7)
    common_delay_sigma_s: float = Field(ge=0, le=1e-3)
    receiver_delay_sigma_s: float = Field(ge=0, le=1e-3)
    dual: bool = False
    shapiro: bool = False
    receiver_tags: bool = False
    delay_sigma_m: Sigma = 0.0
    delay_wander_m: Sigma = 0.0
    delay_time_s: Duration = 86_400.0


class Network(Section):
    leo_delay_s: Delay = 0.0
    dro_a_delay_s: Delay = 0.0
    jitter_s: Delay = 0.0
    light_time: bool = False

    @property
    def has_delays(self) -> bool:
        return bool(self.leo_delay_s or self.dro_a_delay_s or self.jitter_s or self.light_time)

    def fixed_delay_s(self, link: str) -> float:
        return float(getattr(self, DELAY_KEYS[link]))


class Clock(Section):
    offset_sigma_s: float = Field(ge=0, le=1e-3)
    drift_sigma: float = Field(ge=0, le=1e-7)
    white_adev_1s: float = Field(ge=0, le=1e-7)
    walk_adev_1day: float = Field(ge=0, le=1e-7)


class DroClock(Clock):
    rate_offset: float = Field(default=0.0, ge=-1e-7, le=1e-7)


class LeoClock(Clock):
    markov_sigma_s: float = Field(default=0.0, ge=0, le=1e-3)
    markov_time_s: Duration = 3600.0


class Clocks(Section):
    relativistic: bool = False
    dro: DroClock
    leo: LeoClock


class Gnss(Section):
    enabled: bool
    sigma_m: RangeSigma
    bias_sigma_m: Sigma = 0.0


class ChiefFilter(Section):
    position_sigma_m: PositionSigma
    velocity_sigma_m_s: VelocitySigma
    leo_position_sigma_m: PositionSigma
    leo_velocity_sigma_m_s: VelocitySigma
    dro_process_noise_m_s2: ProcessNoise
    leo_process_noise_m_s2: ProcessNoise
    flight_model: bool = False


class Filter(Section):
    name: Annotated[Literal["differential", "joint", "subtraction"], _AnyCase]
    position_sigma_m: PositionSigma
    velocity_sigma_m_s: VelocitySigma
    process_noise_m_s2: ProcessNoise
    dro_process_noise_m_s2: ProcessNoise
    leo_process_noise_m_s2: ProcessNoise
    range_sigma_m: RangeSigma | None = None
    gate_sigma: float = Field(ge=3, le=1e9)
    horizon_cycles: Whole = Field(ge=1, le=MAX_HORIZON_CYCLES)
    tracking_sigma_m: float = Field(ge=1e-3, le=1e9)
    flight_model: bool = False


class Outage(Section):
    day: Days
    days: Days
    links: list[LinkName] = ["leo_a", "leo_b", "a_b"]


class Restart(Section):
    node: Annotated[Literal["leo", "dro_a", "dro_b"], _AnyCase]
    day: Days
    down_s: float = Field(default=600.0, ge=0, le=1e7)


class PlannedBurn(Section):
    satellite: Annotated[Literal["dro_a", "dro_b"], _AnyCase]
    day: Days
    delta_v_m_s: list[Annotated[float, Field(ge=-1e3, le=1e3)]] = Field(min_length=3, max_length=3)
    sigma_m_s: float = Field(default=0.0, ge=0, le=100)
    announced: bool = True


class Faults(Section):
    loss: Share = 0.0
    delay: Share = 0.0
    max_delay_cycles: Whole = Field(default=5, ge=1, le=1000)
    reordering: Share = 0.0
    duplicates: Share = 0.0
    corruption: Share = 0.0
    outliers: Share = 0.0
    outlier_min_m: float = Field(default=10.0, gt=0, le=1e8)
    outlier_max_m: float = Field(default=10_000.0, gt=0, le=1e8)
    outages: list[Outage] = []
    restarts: list[Restart] = []
    burns: list[PlannedBurn] = Field(default=[], max_length=MAX_BURNS)

    @model_validator(mode="after")
    def _outliers_are_ordered(self) -> Self:
        if self.outlier_min_m > self.outlier_max_m:
            raise ValueError("outlier_min_m is above outlier_max_m")
        return self


class Scenario(Section):
    version: Literal[1]
    name: str
    description: str
    epoch: str
    warmup_days: Days
    days: float = Field(gt=0, le=1000)
    step_s: Step
    warmup_step_s: Step | None = None
    seed: Whole = Field(ge=0, lt=2**63)
    converged_below_m: float = Field(gt=0)
    gravity: Gravity
    leo: Satellite
    dro_a: Satellite
    dro_b: DeputySatellite
    forces: Forces
    unloadings: Unloadings = Unloadings()
    station_keeping: StationKeeping = StationKeeping()
    link: Link
    network: Network = Network()
    clocks: Clocks
    gnss: Gnss
    dro_a_filter: ChiefFilter
    filter: Filter
    faults: Faults = Faults()
    # Limits by dotted key, and their `window`. They are checked as each file is loaded.
    requirements: dict[str, float | str] = {}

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
    def _ranges_fit_the_steps(self) -> Self:
        interval_s = self.link.interval_s or self.step_s
        is_multiple = abs(interval_s / self.step_s - self.interval_cycles) <= 1e-9
        is_part = interval_s >= 1 and self.step_ns % round(interval_s * SECOND_NS) == 0
        if not (is_multiple or is_part):
            raise ValueError(
                f"link.interval_s: must be a multiple of step_s ({self.step_s:g}), "
                "or divide it and be at least 1"
            )
        in_warmup = self.warmup_cycles * self.warmup_ranges_per_step // self.warmup_interval_cycles
        in_flight = self.cycles * self.ranges_per_step // self.interval_cycles
        count = (4 if self.link.dual else 2) * (in_warmup + in_flight)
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
            if times_s[0] or not all(3600 <= b - a <= 10 * DAY_S for a, b in pairwise(times_s)):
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
        """Says so if a link, with its longest light time, can be later than DRO-B's horizon."""
        network, horizon_cycles = self.network, self.filter.horizon_cycles
        link = max(DELAY_KEYS, key=lambda each: network.fixed_delay_s(each) + light_times_s[each])
        parts_s = {
            DELAY_KEYS[link]: network.fixed_delay_s(link),
            "jitter_s": network.jitter_s,
            "light_time": light_times_s[link],
        }
        delay_s = sum(parts_s.values())
        if (late_cycles := self.cycles_late(delay_s)) <= horizon_cycles:
            return None
        keys = " and ".join(f"network.{key}" for key, part_s in parts_s.items() if part_s)
        cure = f"raise filter.horizon_cycles to at least {late_cycles}"
        if late_cycles > MAX_HORIZON_CYCLES:
            cure = f"filter.horizon_cycles is at most {MAX_HORIZON_CYCLES}, so lengthen step_s"
        return (
            f"{keys}: a delay of up to {delay_s:.4g} s makes messages {late_cycles} cycles of "
            f"{self.step_s:g} s late, and DRO-B's horizon holds {horizon_cycles}; {cure}"
        )

    def most_cycles_late(self, link: str) -> int:
        """A bound on what `network` does to a link, for use where the truth is not at hand."""
        network = self.network
        light_time_s = _LONGEST_LIGHT_TIME_S if network.light_time else 0.0
        return self.cycles_late(network.fixed_delay_s(link) + network.jitter_s + light_time_s)

    def cycles_late(self, delay_s: float) -> int:
        """How many cycles after its own a message is used, if it takes this long to arrive.

        A cycle's messages leave half a step before DRO-B runs it, in lockstep as when paced.
        """
        return (round(delay_s * SECOND_NS) + self.step_ns // 2) // self.step_ns

    @property
    def step_ns(self) -> int:
        return round(self.step_s * SECOND_NS)

    @property
    def step_in_warmup_s(self) -> float:
        """`warmup_step_s` if it is given and there is a warm-up, and otherwise `step_s`."""
        return self.warmup_step_s if self.warmup_step_s and self.warmup_cycles else self.step_s

    @property
    def warmup_step_ns(self) -> int:
        return round(self.step_in_warmup_s * SECOND_NS)

    @property
    def start_ns(self) -> int:
        """When the warm-up begins."""
        return parse_epoch(self.epoch)

    @property
    def first_epoch_ns(self) -> int:
        """When relative navigation begins: DRO-B's cycle 0. The warm-up's cycles are negative."""
        return self.start_ns + self.warmup_cycles * self.warmup_step_ns

    @property
    def epochs_ns(self) -> Ints:
        """Of every step, from the start of the warm-up."""
        cycles = np.arange(-self.warmup_cycles, self.cycles)
        steps_ns = np.where(cycles < 0, self.warmup_step_ns, self.step_ns)
        return np.asarray(self.first_epoch_ns + cycles * steps_ns)

    @property
    def steps_s(self) -> Floats:
        """From each of `epochs_ns` to the next."""
        counts = [self.warmup_cycles, self.cycles - 1]
        return np.repeat([self.step_in_warmup_s, self.step_s], counts)

    @property
    def warmup_cycles(self) -> int:
        return round(self.warmup_days * DAY_S / (self.warmup_step_s or self.step_s))

    @property
    def cycles(self) -> int:
        """Of relative navigation, counting both ends."""
        return self.cycle_at(self.days) + 1

    @property
    def interval_cycles(self) -> int:
        """Steps from one range to the next, and 1 if every step has some."""
        return max(round((self.link.interval_s or self.step_s) / self.step_s), 1)

    @property
    def ranges_per_step(self) -> int:
        """On each link, in a step that has any."""
        return max(round(self.step_s / (self.link.interval_s or self.step_s)), 1)

    @property
    def warmup_interval_cycles(self) -> int:
        """As `interval_cycles`. A warm-up is never ranged more often than `link.interval_s`."""
        if self.warmup_step_s is None:
            return self.interval_cycles
        interval_ns = round((self.link.interval_s or self.warmup_step_s) * SECOND_NS)
        return math.ceil(interval_ns / self.warmup_step_ns)

    @property
    def warmup_ranges_per_step(self) -> int:
        """A warm-up that has its own step has at most one range in each."""
        return self.ranges_per_step if self.warmup_step_s is None else 1

    @property
    def unloading_gap_cycles(self) -> tuple[int, int]:
        """The fewest and the most of the warm-up's steps between a DRO's unloadings."""
        least, most = (
            max(round(days * DAY_S / self.step_in_warmup_s), 1)
            for days in (self.unloadings.min_gap_days, self.unloadings.max_gap_days)
        )
        return least, most

    def cycle_at(self, day: float) -> int:
        """The cycle nearest to a day that is counted from the end of the warm-up."""
        return round(day * DAY_S / self.step_s)

    def epoch_ns(self, cycle: int) -> int:
        return self.first_epoch_ns + cycle * (self.warmup_step_ns if cycle < 0 else self.step_ns)

    def age_s(self, cycle: int) -> float:
        """The time from the start of the warm-up to a cycle."""
        if cycle <= 0 or self.step_in_warmup_s == self.step_s:
            return (self.warmup_cycles + cycle) * self.step_in_warmup_s
        return self.age_s(0) + cycle * self.step_s

    def cycle_of_age(self, age_s: float) -> int:
        """The cycle nearest to a time since the start of the warm-up."""
        if age_s <= self.age_s(0) or self.step_in_warmup_s == self.step_s:
            return round(age_s / self.step_in_warmup_s) - self.warmup_cycles
        return round((age_s - self.age_s(0)) / self.step_s)

    def downtimes(self, node: str) -> list[range]:
        """The cycles that a node misses at each of its restarts within the run, in order."""
        spans = sorted(
            (self.cycle_at(restart.day), max(round(restart.down_s / self.step_s), 1))
            for restart in self.faults.restarts
            if restart.node == node
        )
        merged: list[range] = []
        for first, count in spans:
            stop = min(first + count, self.cycles)
            if merged and first <= merged[-1].stop:
                merged[-1] = range(merged[-1].start, max(stop, merged[-1].stop))
            elif first < self.cycles:
                merged.append(range(first, stop))
        return merged
