"""What a filter's steps share and never rewind: its plan, the burns, and working space."""

from flight.compiler.arrays import Floats, Ints
from flight.compiler.fields import Limit, field
from flight.compiler.records import Record, Records
from flight.core.codes import SATELLITES, Craft, Modulation
from flight.core.constants import AXES, MAX_BURNS, MAX_RANGES_PER_CYCLE, ORBIT_STATES
from flight.core.limits import TIME_S
from flight.core.math.six_by_six import PADDED_ORBIT
from flight.core.math.square_root import Estimate
from flight.core.math.vector import Vector
from flight.core.observations.participant import Conventions, Participant
from flight.core.state.memory import GivenChief
from flight.core.state.plan import Plan, Settings


class Burn(Record):
    """An impulse that has been announced, in GCRF, with its sigma on each axis."""

    time_s: float = field(limit=TIME_S, is_time=True)
    satellite: Craft = field(limit=Limit(0, len(SATELLITES) - 1))
    delta_v_m_s: Vector = field(limit=Limit(-1e3, 1e3))
    sigma_m_s: float = field(limit=Limit(0.0, 1e3))


class StageTimes(Record):
    """How long the two halves of the last step took. No result depends on these."""

    propagate_ns: int
    update_ns: int
    timespec: Ints = field(2)  # The stopwatch reads the clock into this.


class LeoPhase(Record):
    """Where the LEO is in its orbit, for the errors that turn with it."""

    axes: Floats = field(AXES, AXES)  # These are radial, transverse and normal, by rows.
    modulations: Floats = field(len(Modulation))


class ConsiderSpace(Record):
    """The working space of `filters.consider`."""

    deputy_transition: Floats = field(ORBIT_STATES, PADDED_ORBIT)
    inverse_root: Floats = field(ORBIT_STATES, PADDED_ORBIT)  # This is of the cycle's nav state.
    first: Floats = field(ORBIT_STATES, PADDED_ORBIT)
    second: Floats = field(ORBIT_STATES, PADDED_ORBIT)


class Context(Record):
    step_s: float
    settings: Settings
    conventions: Conventions
    plan: Plan
    burn_count: int
    burns: Records[Burn] = field(MAX_BURNS)
    stage_times: StageTimes

    # This is working space, which holds nothing from one cycle to the next.
    participants: Records[Participant] = field(len(Craft))
    leo_phase: LeoPhase
    weights: Floats = field("observations")  # Each observation has this share of its normal point.
    residuals_m: Floats = field(MAX_RANGES_PER_CYCLE)
    partners: Ints = field(MAX_RANGES_PER_CYCLE)
    relative_root: Floats = field(ORBIT_STATES, "columns")
    consider: ConsiderSpace

    # Only the smoother sets this. It needs each prediction as it is before compression.
    keeps_prediction: bool
    prediction: Estimate
    predicted_chief: GivenChief
    # The differential filter also tells it these, once it has dealt with any nav state.
    has_taken_nav_state: bool
    has_followed_correction: bool
    measured_columns: int
