"""What `configure` fixes for a whole flight: the settings, the states' rows, and the link table."""

from flight.compiler.arrays import Floats, Ints
from flight.compiler.fields import field
from flight.compiler.records import Record, Records
from flight.core.codes import Craft, Dynamics, Force, Modulation
from flight.core.constants import AXES, NAV_STATES, ORBIT_STATES
from flight.core.observations.measurements import MEASUREMENTS
from flight.core.observations.models import Geometry

MAX_BIASES = 24  # This many states can add to one path's observations.


class Settings(Record):
    """Arguments of `configure`, under their own names. `flight.commands` says what each means."""

    range_sigma_m: float
    gate_sigma: float
    dro_acceleration_sigma_m_s2: Floats = field(AXES)
    area_to_mass_m2_kg: Floats = field(len(Craft))
    cr: Floats = field(len(Craft))
    cd: float
    leo_clock_white_m2_s: float
    leo_clock_walk_m2_s3: float
    position_sigma_m: float
    velocity_sigma_m_s: float
    tracking_sigma_m: float
    coasting_after_s: float
    planets: bool
    relativistic_clocks: bool
    curvature_noise: bool
    learning: bool


class PlacedBlock(Record):
    """A `blocks.Block` as kernels see it. Its states take the rows from `first` on."""

    craft: Craft
    first: int
    size: int
    dynamics: Dynamics
    force: Force
    nav_place: int
    mean: float
    time_s: float
    noise: Floats = field(AXES)
    sigmas: Floats = field(ORBIT_STATES)
    # If its noise follows the data, `sums` is its place in `Memory.matching`, and is else NONE.
    sums: int
    window_s: float
    least_log_scale: float
    most_log_scale: float


class Bias(Record):
    """A state that adds to a path's observations, such as the delay of one of its legs."""

    row: int
    share: float
    modulation: Modulation
    orbital_axis: int  # Unless this is NONE, the state moves a fix along that axis of the LEO's.


class Path(Record):
    """One row of the link table: a measurement of this flight, and how the filter uses it."""

    index: int  # This is its row in the table.
    measurement: int  # This is its code on the wire.
    geometry: Geometry
    involves: Ints = field(len(Craft))  # This is 1 for each craft that takes part in it.

    # The intake files its observations in `Inputs.observations`, from `first` on.
    carrier: int  # This is the link that may bring them in a message's ranges, or NONE.
    first: int
    room: int
    least_m: float  # A value must be above this.

    is_taken: bool  # Whether this filter has the states to use it.
    is_fix: bool
    noise_ratio: float  # This is its variance over that of a one-way range.
    bias_count: int
    biases: Records[Bias] = field(MAX_BIASES)

    # An alarm on this path is put down to `craft`. The craft at its far end is `partner`.
    craft: Craft
    partner: Craft
    clock_share: float  # The value changes by this with that craft's clock.
    delay_row: int  # This is the row of the delay that belongs to this path alone, or NONE.
    reverse: int  # This is the row of the path between the same ends the other way, or NONE.


class Plan(Record):
    """What follows from a filter's blocks and paths. A state that it lacks has the row NONE."""

    is_relative: bool  # Whether its one orbit is DRO-B's less DRO-A's.
    subject: Craft  # This is the craft that the filter is there to find.
    size: int
    has_free_clocks: bool
    lacks_clocks: bool  # Whether it was told of clocks for which it has no state.
    orbit_rows: Ints = field(len(Craft))
    clock_rows: Ints = field(len(Craft))
    drift_rows: Ints = field(len(Craft))
    relativity_row: int
    antenna_rows: Ints = field(len(Craft))
    antennas_m: Floats = field(len(Craft), AXES)  # The states of those rows add to these offsets.
    nav_rows: Ints = field(NAV_STATES)  # These are the rows that make up a nav state.
    blocks: Records[PlacedBlock] = field("blocks")
    paths: Records[Path] = field("paths")
    path_of: Ints = field(len(MEASUREMENTS))  # For each measurement, this is its path, or NONE.
