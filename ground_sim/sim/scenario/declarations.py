"""Declares every key of a scenario, with its type, limits and description.

A key's docstring is its description in the manual. A key that has no default here takes its default
from `shipped/near.toml`, which every scenario extends. A default that is given here switches
nothing on, so a scenario that was stored before its key existed still flies as it did.
"""

from typing import Literal, Self

from pydantic import Field, model_validator

from flight.commands import MAX_HORIZON_CYCLES
from flight.interface import MAX_DEGREE
from ground_sim.sim.scenario.layers import Antennas, Oscillators, Radio
from ground_sim.sim.scenario.value_types import (
    AntennaOffset,
    CorrelationTime,
    Days,
    Delay,
    DeltaV,
    DroName,
    FilterName,
    Integer,
    LinkName,
    NodeName,
    PathName,
    PositionSigma,
    ProcessNoise,
    RangeSigma,
    Section,
    Sessions,
    Share,
    Sigma,
    State,
    Step,
    VelocitySigma,
    Waypoint,
)

MAX_BURNS = 100
MAX_WAYPOINTS = 250
# The keys that give a satellite's initial state. It has exactly one of them.
START_KEYS = ("state", "oem", "ephemeris", "offset")
# The links into DRO-B, each with the key of `network` that delays it.
DELAY_KEYS = {"leo_b": "leo_delay_s", "a_b": "dro_a_delay_s"}


class Gravity(Section):
    earth_file: str | None = None
    """An ICGEM file, less its time-variable terms, to use instead of GGM05S."""
    earth_degree: Integer = Field(ge=0, le=MAX_DEGREE)
    """The degree and order to which the Earth's field is evaluated."""
    moon_file: str | None = None
    """An ICGEM file, less its time-variable terms, to use instead of GRGM1200A."""
    moon_degree: Integer = Field(ge=0, le=MAX_DEGREE)
    """The degree and order to which the Moon's field is evaluated."""


class Satellite(Section):
    state: State | None = None
    """The position in m and velocity in m/s at `epoch`, in GCRF."""
    oem: str | None = None
    """An orbit file that gives only the state at `epoch`."""
    ephemeris: str | None = None
    """An orbit file that is the true orbit throughout the warm-up and the flight."""
    cr: float = Field(ge=0, le=10)
    """The nominal radiation pressure coefficient."""
    area_to_mass_m2_kg: float = Field(ge=0, le=100)
    """The nominal ratio of area to mass, in m2/kg."""

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        keys = [key for key in START_KEYS if key in type(self).model_fields]
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")
        return self


class DeputySatellite(Satellite):
    offset: State | None = None
    """DRO-B's state minus DRO-A's at `epoch`, in m and m/s in GCRF."""


class Forces(Section):
    cd: float = Field(ge=0, le=10)
    """The LEO's drag coefficient."""
    cr_sigma_fraction: Share
    """The sigma of each satellite's true Cr, over its nominal Cr."""
    density_sigma_fraction: Share
    """The relative sigma of the air density's Gauss-Markov variation."""
    density_time_s: CorrelationTime
    """The correlation time of the density's variation, in s."""
    planets: bool = False
    """Whether the planets pull on the satellites."""
    relativity: bool = False
    """Whether gravity has its relativistic correction."""
    solid_tides: bool = False
    """Whether solid Earth tides act on the LEO, which needs a zero-tide field such as GGM05S."""
    box_and_array: bool = False
    """Whether sunlight acts on each DRO as on a random box with a solar array, not a sphere."""
    thermal_sigma_m_s2: float = Field(default=0.0, ge=0, le=1e-5)
    """The sigma of a constant thermal acceleration along each body axis of a DRO, in m/s2."""
    wander_sigma_m_s2: float = Field(default=0.0, ge=0, le=1e-5)
    """The sigma of an unmodelled Gauss-Markov acceleration of each DRO, in m/s2 per axis."""
    wander_time_s: CorrelationTime = 43_200.0
    """The correlation time of the unmodelled Gauss-Markov acceleration, in s."""
    unmodelled_scale: float = Field(default=1.0, ge=0, le=100)
    """A factor on the thermal and Gauss-Markov accelerations, and on the box and array's departure
    from the nominal sphere."""
    nrlmsis: bool = False
    """Whether the true air density comes from NRLMSISE-00."""
    solar_flux_sfu: float = Field(default=150.0, ge=60, le=300)
    """The mean F10.7 solar flux that drives NRLMSISE-00, in solar flux units."""
    solar_flux_swing_fraction: float = Field(default=0.0, ge=0, le=0.3)
    """The relative amplitude of the solar flux's 27-day variation."""
    storm_ap: float = Field(default=0.0, ge=0, le=390)
    """What a day-long geomagnetic storm, 30 to 70 % of the way through `days`, adds to an Ap
    index of 8."""


class Unloadings(Section):
    sigma_m_s: float = Field(default=0.0, ge=0, le=1)
    """The sigma of an unloading's impulse, in m/s per axis."""
    min_gap_days: float = Field(default=3.0, gt=0, le=1000)
    """The shortest of the random intervals between one DRO's unloadings, in days."""
    max_gap_days: float = Field(default=5.0, gt=0, le=1000)
    """The longest of the random intervals between one DRO's unloadings, in days."""
    unannounced_share: Share = 0.0
    """The share of the unloadings that the filters are not told of."""

    @model_validator(mode="after")
    def _gaps_are_ordered(self) -> Self:
        if self.min_gap_days > self.max_gap_days:
            raise ValueError("min_gap_days is above max_gap_days")
        return self


class StationKeeping(Section):
    min_burn_m_s: float = Field(default=1e-4, ge=0, le=100)
    """The size below which a burn is skipped, in m/s."""
    position_sigma_m: Sigma = 0.0
    """The sigma of the position from which the ground plans a burn, in m per axis."""
    velocity_sigma_m_s: float = Field(default=0.0, ge=0, le=1)
    """The sigma of the velocity from which the ground plans a burn, in m/s per axis."""
    execution_sigma_fraction: Share = 0.0
    """The sigma of a burn's execution error per axis, over its size."""
    tolerance_m: float = Field(default=1e6, gt=0, le=1e7)
    """The distance in m by which a satellite may miss a waypoint before the run is stopped."""
    dro_a: list[Waypoint] = Field(default=[], max_length=MAX_WAYPOINTS)
    """DRO-A's waypoints, each the seconds since `epoch` and then a GCRF state in m and m/s."""
    dro_b: list[Waypoint] = Field(default=[], max_length=MAX_WAYPOINTS)
    """DRO-B's waypoints, each the seconds since `epoch` and then a GCRF state in m and m/s."""


class Link(Section):
    range_sigma_m: Sigma
    """The sigma of the noise on a one-way range, or on half a round trip, in m."""
    interval_s: float | None = Field(default=None, gt=0, le=1e7)
    """The time between ranges in s, which is `step_s` by default, and otherwise either a multiple
    of it or a divisor of it that is at least 1 s."""
    sessions: Sessions | None = None
    """The hours for which the ranging is on, and the hours from one start to the next, where one
    session starts with DRO-B's first cycle."""
    beam_width_deg: float = Field(gt=0, le=360)
    """The full width of the LEO's beam in degrees, outside which DRO-B gets no ranges."""
    occultation: bool
    """Whether the Earth and the Moon block the signals."""
    grazing_height_m: float = Field(ge=0, le=1e7)
    """The height above the Earth below which a signal counts as blocked, in m."""
    common_delay_sigma_s: float = Field(ge=0, le=1e-3)
    """The sigma of a constant delay that the ranges to both DROs share, in s."""
    receiver_delay_sigma_s: float = Field(ge=0, le=1e-3)
    """The sigma of a constant delay in each DRO's receiver, in s."""
    dual: bool = False
    """Whether each DRO also sends its own signal to the LEO."""
    two_way: bool = False
    """Whether each signal is turned round, and timed by its sender."""
    differenced: bool = False
    """Whether DRO-B's ranges are given only as their differences from DRO-A's."""
    paths: list[PathName] | None = None
    """The names of the measurements to make, in place of those that `dual`, `two_way` and
    `differenced` choose."""
    shapiro: bool = False
    """Whether the ranges include the Earth's Shapiro delay."""
    receiver_tags: bool = False
    """Whether a range is tagged by its receiver's clock, instead of TT."""
    delay_sigma_m: Sigma = 0.0
    """The sigma of a constant hardware delay in each direction of each link, in m."""
    delay_wander_m: Sigma = 0.0
    """The sigma of the Gauss-Markov variation of each hardware delay, in m."""
    delay_time_s: CorrelationTime = 86_400.0
    """The correlation time of the hardware delays' variation, in s."""


class Network(Section):
    leo_delay_s: Delay = 0.0
    """The delay of every message from the LEO to DRO-B, in seconds of flight."""
    dro_a_delay_s: Delay = 0.0
    """The delay of every message from DRO-A to DRO-B, in seconds of flight."""
    jitter_s: Delay = 0.0
    """The upper limit of a further, uniform delay drawn for each link and cycle, in s."""
    light_time: bool = False
    """Whether the data that the LEO or DRO-A relays is also delayed by its true light time."""

    @property
    def has_delays(self) -> bool:
        return bool(self.leo_delay_s or self.dro_a_delay_s or self.jitter_s or self.light_time)

    def fixed_delay_s(self, link: str) -> float:
        return float(getattr(self, DELAY_KEYS[link]))


class Clock(Section):
    offset_sigma_s: float = Field(ge=0, le=1e-3)
    """The sigma of the clock's initial offset from TT, in s."""
    drift_sigma: float = Field(ge=0, le=1e-7)
    """The sigma of the clock's initial rate error, in s/s."""
    white_adev_1s: float = Field(ge=0, le=1e-7)
    """The Allan deviation at 1 s of the clock's white frequency noise."""
    walk_adev_1day: float = Field(ge=0, le=1e-7)
    """The Allan deviation at one day of the clock's random-walk frequency noise."""


class DroClock(Clock):
    rate_offset: float = Field(default=0.0, ge=-1e-7, le=1e-7)
    """The fraction by which each DRO's oscillator is deliberately set slow, in s/s."""


class LeoClock(Clock):
    markov_sigma_s: float = Field(default=0.0, ge=0, le=1e-3)
    """The sigma of the Gauss-Markov error of a clock that GNSS steers, in s."""
    markov_time_s: CorrelationTime = 3600.0
    """The correlation time of the steered clock's error, in s."""


class Clocks(Section):
    relativistic: bool = False
    """Whether each DRO's clock runs at its relativistic proper rate."""
    dro: DroClock
    """The DROs' clocks, which are drawn separately."""
    leo: LeoClock
    """The statistics of the LEO's clock."""


class Gnss(Section):
    enabled: bool
    """Whether the LEO sends a GNSS fix of its own position with its ranges."""
    sigma_m: RangeSigma
    """The sigma of the white noise on a fix, in m per axis."""
    bias_sigma_m: Sigma = 0.0
    """The sigma of a smooth error of the fixes, with periods from 40 minutes to 8 hours, in m
    per axis."""
    orbit_sigma_m: Sigma = 0.0
    """The sigma of a further error that no filter is told of, part of which comes once an orbit, in
    m per axis."""


class ChiefFilter(Section):
    position_sigma_m: PositionSigma
    """The initial sigma of DRO-A's position, in m per axis."""
    velocity_sigma_m_s: VelocitySigma
    """The initial sigma of DRO-A's velocity, in m/s per axis."""
    leo_position_sigma_m: PositionSigma
    """The initial sigma of the LEO's position, in m per axis."""
    leo_velocity_sigma_m_s: VelocitySigma
    """The initial sigma of the LEO's velocity, in m/s per axis."""
    dro_process_noise_m_s2: ProcessNoise
    """The process noise on DRO-A's orbit, as the sigma in m/s2 of an acceleration held over each
    step: one number, or its radial, transverse and normal components."""
    leo_process_noise_m_s2: ProcessNoise
    """The process noise on the LEO's orbit, as the sigma in m/s2 of an acceleration held over each
    step: one number, or its radial, transverse and normal components."""
    range_sigma_m: RangeSigma | None = None
    """The range noise that DRO-A assumes, in m, which is `link.range_sigma_m` by default."""
    flight_model: bool = False
    """Whether DRO-A's filter models a real spacecraft's small forces, clocks and link delays."""
    learning: bool = False
    """Whether DRO-A's filter learns the errors of the radio link and the clocks from the data."""
    dro_a_antenna_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """What the filter is told of `antennas.dro_a_m`, in m."""
    leo_antenna_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """What the filter is told of `antennas.leo_m`, in m."""
    leo_antenna_sigma_m: float = Field(default=1.0, ge=0, le=100)
    """The sigma of `leo_antenna_m`, which `learning` estimates, in m per axis."""


class Filter(Section):
    name: FilterName
    """The filter that DRO-B runs."""
    position_sigma_m: PositionSigma
    """The initial sigma of the relative position, in m per axis."""
    velocity_sigma_m_s: VelocitySigma
    """The initial sigma of the relative velocity, in m/s per axis."""
    process_noise_m_s2: ProcessNoise
    """The differential filter's process noise, in m/s2, in the same form as DRO-A's."""
    dro_process_noise_m_s2: ProcessNoise
    """The joint and subtraction filters' process noise on a DRO's orbit, in m/s2."""
    leo_process_noise_m_s2: ProcessNoise
    """The joint and subtraction filters' process noise on the LEO's orbit, in m/s2."""
    range_sigma_m: RangeSigma | None = None
    """The range noise that DRO-B assumes, in m, which is `link.range_sigma_m` by default."""
    gate_sigma: float = Field(ge=3, le=1e9)
    """The gate on an innovation, in its own sigmas."""
    horizon_cycles: Integer = Field(ge=1, le=MAX_HORIZON_CYCLES)
    """How late a message may be, and still be used."""
    tracking_sigma_m: float = Field(ge=1e-3, le=1e9)
    """The 3D position sigma below which the mode may become `tracking`, in m."""
    flight_model: bool = False
    """Whether DRO-B's filter models a real spacecraft's small forces, clocks and link delays."""
    learning: bool = False
    """Whether DRO-B's filter learns the errors of the radio link and the clocks from the data."""
    dro_a_antenna_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """What the filter is told of `antennas.dro_a_m`, in m."""
    dro_b_antenna_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """What the filter is told of `antennas.dro_b_m`, in m."""
    leo_antenna_m: AntennaOffset = Field(default=[0.0, 0.0, 0.0])
    """What the filter is told of `antennas.leo_m`, in m."""
    leo_antenna_sigma_m: float = Field(default=1.0, ge=0, le=100)
    """The sigma of `leo_antenna_m`, which `learning` estimates, in m per axis."""


class Outage(Section):
    day: Days
    """The start of the outage."""
    days: Days
    """The length of the outage, in days."""
    links: list[LinkName] = Field(default=["leo_a", "leo_b", "a_b"])
    """The links that are out: the LEO's to DRO-A, the LEO's to DRO-B, and DRO-A's to DRO-B."""


class Restart(Section):
    node: NodeName
    """The node that restarts."""
    day: Days
    """The time at which the node goes down."""
    down_s: float = Field(default=600.0, ge=0, le=1e7)
    """The time for which the node stays down, in s."""


class PlannedBurn(Section):
    satellite: DroName
    """The satellite that burns."""
    day: Days
    """The time of the burn."""
    delta_v_m_s: DeltaV
    """The planned change of velocity, in m/s in GCRF."""
    sigma_m_s: float = Field(default=0.0, ge=0, le=100)
    """The sigma of the burn's execution error, in m/s per axis."""
    announced: bool = True
    """Whether the filters are told of the burn beforehand."""


class Leak(Section):
    satellite: DroName
    """The satellite that leaks."""
    day: Days
    """The start of the leak."""
    days: float = Field(gt=0, le=1000)
    """The length of the leak, in days."""
    delta_v_m_s: DeltaV
    """The change of velocity that builds up evenly over that time, in m/s in GCRF."""


class Faults(Section):
    loss: Share = 0.0
    """The share of messages that each link loses."""
    delay: Share = 0.0
    """The share of messages that reach DRO-B late."""
    max_delay_cycles: Integer = Field(default=5, ge=1, le=1000)
    """The longest delay of a late message."""
    reordering: Share = 0.0
    """The share of messages that reach DRO-B out of order."""
    duplicates: Share = 0.0
    """The share of messages that reach DRO-B twice."""
    corruption: Share = 0.0
    """The share of messages that reach DRO-B with one bit flipped."""
    outliers: Share = 0.0
    """The share of ranges that are outliers, whose sizes are drawn log-uniformly."""
    outlier_min_m: float = Field(default=10.0, gt=0, le=1e8)
    """The smallest error of an outlier, in m."""
    outlier_max_m: float = Field(default=10_000.0, gt=0, le=1e8)
    """The largest error of an outlier, in m."""
    outages: list[Outage] = Field(default=[])
    """The periods in which links carry nothing."""
    restarts: list[Restart] = Field(default=[])
    """The restarts of nodes."""
    burns: list[PlannedBurn] = Field(default=[], max_length=MAX_BURNS)
    """The DROs' impulsive burns, apart from station keeping."""
    leaks: list[Leak] = Field(default=[], max_length=MAX_BURNS)
    """The slow pushes on the DROs, which no filter is told of."""

    @model_validator(mode="after")
    def _outliers_are_ordered(self) -> Self:
        if self.outlier_min_m > self.outlier_max_m:
            raise ValueError("outlier_min_m is above outlier_max_m")
        return self


class ScenarioKeys(Section):
    """The top level of a scenario file."""

    version: Literal[1, 2]
    """The version of the file's format: from 2 on, `learning` is inherited from a `-flight`
    scenario."""
    name: str
    """The scenario's name in reports, by default its file's."""
    description: str
    """What the scenario is."""
    epoch: str
    """The time in UTC at which the warm-up starts and the initial states hold."""
    warmup_days: Days
    """The length of the warm-up, in days."""
    days: float = Field(gt=0, le=1000)
    """The length of the relative navigation that follows the warm-up, in days."""
    step_s: Step
    """The time between the filters' cycles, in s."""
    warmup_step_s: Step | None = None
    """The time between cycles during the warm-up, in s, which is `step_s` by default."""
    seed: Integer = Field(ge=0, lt=2**63)
    """The seed of every random draw."""
    converged_below_m: float = Field(gt=0)
    """The position error below which a run counts as converged, in m."""
    gravity: Gravity
    """The gravity fields of the Earth and the Moon."""
    leo: Satellite
    """The LEO, which needs one of `state`, `oem` and `ephemeris`."""
    dro_a: Satellite
    """DRO-A, the chief."""
    dro_b: DeputySatellite
    """DRO-B, the deputy, whose orbit may instead be given by `offset`."""
    forces: Forces
    """The smaller forces on the true orbits."""
    unloadings: Unloadings = Unloadings()
    """The DROs' reaction-wheel unloadings, of which the filters know only the times and sigma."""
    station_keeping: StationKeeping = StationKeeping()
    """The burns that hold the DROs to the waypoints that `dronav design` writes."""
    link: Link
    """The ranging links between the LEO and the DROs."""
    radio: Radio = Radio()
    """The errors of the ranges that no filter is told of."""
    antennas: Antennas = Antennas()
    """Each antenna's true offset from its centre of mass."""
    network: Network = Network()
    """The delays of the messages that DRO-B receives."""
    clocks: Clocks
    """The clocks of the three satellites."""
    oscillators: Oscillators = Oscillators()
    """The errors of the clocks that no filter is told of."""
    gnss: Gnss
    """The LEO's GNSS receiver."""
    dro_a_filter: ChiefFilter
    """DRO-A's filter, which estimates its own orbit and the LEO's."""
    filter: Filter
    """DRO-B's filter, which estimates the relative orbit."""
    faults: Faults = Faults()
    """The injected faults, in which each `day` counts from the end of the warm-up."""
    requirements: dict[str, float | str] = Field(default={})
    """The limits, by key as for `--require`, and their `window`."""
