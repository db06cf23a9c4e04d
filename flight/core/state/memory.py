"""All that a filter knows after one cycle. Going back to an earlier memory rewinds it exactly."""

from flight.compiler.arrays import Floats, Ints
from flight.compiler.fields import field
from flight.compiler.records import Record, Records
from flight.core.codes import SATELLITES, Incident, Integrity, Mode, Verdict
from flight.core.constants import AXES, ORBIT_COVARIANCE_TERMS, ORBIT_STATES
from flight.core.limits import LOG_SCALE, STATE, TIME_OR_NEVER_S, TIME_S
from flight.core.math.six_by_six import PADDED_ORBIT
from flight.core.math.square_root import Estimate
from flight.core.math.vector import Motion
from flight.core.state.inputs import Guess
from flight.core.state.outputs import ClockReading, Innovation, States


class WhiteNoise(Record):
    """What `estimation.white_noise` keeps of one path."""

    log_scale: float = field(limit=LOG_SCALE)  # The configured noise is scaled by e to this power.
    samples: float  # The estimate rests on this many innovations.
    previous: float  # This is the last normalised innovation.
    quick_excess: float  # This is a quick running mean of the scatter, less its expected value.


class Monitor(Record):
    """What `faults.editing` keeps of one path's innovations."""

    # These are running means of the normalised innovations, of their squares, and of the share
    # that was gated. They follow all the innovations, and quickly.
    mean: float
    energy: float
    gated_share: float
    # These follow only the innovations that were used, and slowly.
    slow_mean: float
    slow_energy: float
    lag: float  # This is the mean product of each with the one before, which is `previous`.
    previous: float
    used: int
    used_s: float = field(is_time=True)
    tested_s: float = field(is_time=True)
    latest_m: float
    size_m: float  # This is the smaller of the last two, so that one outlier cannot set it.
    # These describe the run of gated innovations to which the latest belongs.
    run_length: int
    run_began_s: float = field(is_time=True)
    run_first_m: float
    run_sigma_m: float
    run_jitter_m2: float  # This is the sum of the squared changes from each to the next.
    noise: WhiteNoise


class MatchingSums(Record):
    """What `covariance_matching` keeps of one block whose noise follows the data."""

    log_scale: float = field(limit=LOG_SCALE)  # The noise is scaled by e to this power.
    corrections: Floats = field(AXES)  # This is the fading sum of the updates' corrections.
    variance: float  # And this is the variance that the same updates took out.
    windows: float  # It has had data for this many of its windows.


class ShiftWatch(Record):
    """What `faults.manoeuvres` keeps of one DRO. Each array has a row for each length of memory."""

    sums: Floats = field(2, AXES)
    variances: Floats = field(2, AXES * (AXES + 1) // 2)
    # The last burn that was found was allowed for at this time, with this sigma.
    found_s: float = field(is_time=True)
    burn_m_s: float
    clock_found_s: float = field(is_time=True)  # Its clock was last inflated then, or else at 0.


class Counts(Record):
    """Totals since the flight began."""

    incidents: Ints = field(len(Incident))
    frames: Ints = field(len(Verdict))
    ranges: Ints = field(len(Verdict))  # These are single observations, other than fixes.
    cycles: Ints = field(len(Integrity))


class Health(Record):
    """What `faults.integrity` and `faults.recovery` keep of the filter as a whole."""

    integrity: Integrity
    last_alarm_s: float = field(limit=TIME_OR_NEVER_S, is_time=True)
    relapses: int
    # A trouble is an alarm or a rollback, and a spell is a run of troubles that are close together.
    troubles: int
    troubled_s: float = field(is_time=True)
    spell_began_s: float = field(is_time=True)
    has_lost_clock: bool  # Whether a clock has stepped for which the filter has no state.
    surprises: float  # This is a fading count of what `faults.degrees` has explained.
    surprised_s: float = field(is_time=True)


class GivenChief(Record):
    """DRO-A, for the filters that take it from its nav states and do not estimate it."""

    motion: Motion = field(limit=STATE)
    covariance: Floats = field(ORBIT_COVARIANCE_TERMS)
    suspect_nav_states: int  # This many in a row have shown a jump.
    # The rest is for the differential filter, and `filters.consider` explains it.
    sensitivity: Floats = field(ORBIT_STATES, PADDED_ORBIT)
    root: Floats = field(ORBIT_STATES, PADDED_ORBIT)  # This is a square root of the covariance.
    determinant: float  # This is the covariance's, which the orbit's motion does not change.
    # This is a root of an earlier covariance, carried on with neither noise nor measurements.
    noiseless_root: Floats = field(ORBIT_STATES, PADDED_ORBIT)
    has_refused_correction: bool  # This is since that earlier covariance.


class Memory(Record):
    is_running: bool  # If not, the filter starts from `guess` when the next nav state comes.
    guess: Guess
    time_s: float = field(limit=TIME_S, is_time=True)
    estimate: Estimate
    chief: GivenChief
    # The first three are those of each craft's empirical acceleration.
    matching: Records[MatchingSums] = field("matched_blocks")

    started_s: float = field(limit=TIME_S, is_time=True)
    last_used_s: float = field(limit=TIME_S, is_time=True)  # A range of the subject was last used.
    # A range was last used that can tell the subject's clock from its distance.
    last_return_s: float = field(limit=TIME_OR_NEVER_S, is_time=True)
    has_converged: bool
    monitors: Records[Monitor] = field("paths", is_stored=False)  # A snapshot has these by path.
    watches: Records[ShiftWatch] = field(len(SATELLITES))
    health: Health
    counts: Counts

    # The rest is what the cycle publishes.
    mode: Mode
    has_states: bool
    states: States
    clock: ClockReading
    innovation_count: int
    innovations: Records[Innovation] = field("paths")  # A cycle has no more than it has paths.
