"""The records that the task and its kernels share, and the codes that go in them.

Snapshots store INPUTS, MEMORY and BURN by the names of their fields, so a new field needs no
migration as long as zero suits it.
"""

import numpy as np

from flight.compiler.arrays import aligned_record
from flight.core.dynamics.arc import ARC, MAX_IMPULSES
from flight.core.math.square_root import ESTIMATE, MAX_COLUMNS, MAX_STATES
from flight.core.names import (
    CRAFT_NAMES,
    INCIDENT_NAMES,
    INTEGRITY_NAMES,
    MAX_RANGES_PER_CYCLE,
    MEASUREMENT_NAMES,
    RANGE_PATHS,
    VERDICT_NAMES,
)
from flight.core.observations.normal_points import MODELLED_RANGE

# In the order of their names in `flight.core.names`.
WAITING, CONVERGING, TRACKING, COASTING, FAULT = range(5)
DIFFERENCE, FIX_X = 0, 3
USED, GATED, INHIBITED, UNPAIRED, ROLLED_BACK, DOUBTED, UNUSED = range(7)
ACCEPT, INHIBIT, FORCE = range(3)
ALARM, ROLLBACK, JUMP, BURN_APPLIED, STARTED, CLOCK_STEP = range(6)
UNPROVEN, SOUND, TOO_LARGE, BIASED, CORRELATED, MOSTLY_GATED = range(6)
FORCED, UNSETTLED, UNMODELLED = range(6, 9)
SATELLITE_A, SATELLITE_B, LEO_CRAFT = range(3)
TO_A, TO_B = 0, 1  # The first two of RANGE_PATHS.
NO_ORDER, RESET_COVARIANCE, RESTART_FROM_ESTIMATE, RESTART_FROM_GUESS = range(4)
ORBIT, CLOCK, MARKOV, CONSTANT = range(4)  # How a block moves.
NO_FORCE, RADIATION, DRAG, ALONG_GCRF, ALONG_BODY = range(5)  # How it accelerates its craft.

# Places in a nav state. DRO-A's part is position, velocity, Cr, and the bias and drift of its
# range; the LEO's is position, velocity, Cr and the air density's scale.
FIRST_DRO, LEO, NAV_STATES = 0, 9, 17
VELOCITY, CR, BIAS, DRIFT, DENSITY = 3, 6, 7, 8, 7
NAV_COVARIANCE_TERMS = NAV_STATES * (NAV_STATES + 1) // 2
AXES, ORBIT_STATES = 3, 6

MAX_BURNS = MAX_IMPULSES  # All that wait could fall within one window of ranges.
MAX_BLOCKS = 32
CRAFTS, PATHS, MEASUREMENTS = len(CRAFT_NAMES), len(RANGE_PATHS), len(MEASUREMENT_NAMES)

# Arguments of `configure`, under their own names.
SETTINGS = np.dtype(
    [
        ("range_sigma_m", "f8"),
        ("gate_sigma", "f8"),
        ("dro_acceleration_sigma_m_s2", "f8", 3),
        ("area_to_mass_m2_kg", "f8", CRAFTS),
        ("cr", "f8", CRAFTS),
        ("cd", "f8"),
        ("leo_clock_white_m2_s", "f8"),
        ("leo_clock_walk_m2_s3", "f8"),
        ("position_sigma_m", "f8"),
        ("velocity_sigma_m_s", "f8"),
        ("tracking_sigma_m", "f8"),
        ("coasting_after_s", "f8"),
        ("planets", "i8"),
        ("relativistic_clocks", "i8"),
        ("shapiro_delay", "i8"),
        ("curvature_noise", "i8"),
    ]
)
# A `blocks.Block`, from the row `first` on.
BLOCK = np.dtype(
    [
        ("craft", "i8"),
        ("first", "i8"),
        ("size", "i8"),
        ("dynamics", "i8"),
        ("force", "i8"),
        ("nav_place", "i8"),
        ("is_adaptive", "i8"),
        ("mean", "f8"),
        ("time_s", "f8"),
        ("noise", "f8", 3),
        ("sigmas", "f8", 6),
    ]
)
PATH = np.dtype(
    [
        ("measurement", "i8"),
        ("craft", "i8"),  # The DRO at one end.
        ("is_return", "i8"),
        ("reverse", "i8"),  # The measurement between the same ends, the other way.
        ("tag_row", "i8"),  # The offset of the clock that tags its ranges, or -1 for TT.
    ]
)
# What follows from a filter's list of blocks. A row of -1 stands for a state that it lacks.
PLAN = np.dtype(
    [
        ("is_relative", "i8"),  # Whether its one orbit is DRO-B's less DRO-A's.
        ("subject", "i8"),  # The craft that it is there to find.
        ("size", "i8"),
        ("block_count", "i8"),
        ("blocks", BLOCK, MAX_BLOCKS),
        ("orbit_rows", "i8", CRAFTS),
        ("clock_rows", "i8", CRAFTS),
        ("nav_rows", "i8", NAV_STATES),
        ("paths", PATH, PATHS),
        # What each state adds to each measurement, and per second of the DRO's offset.
        ("weights", "f8", (MEASUREMENTS, MAX_STATES)),
        ("weights_per_s", "f8", (MEASUREMENTS, MAX_STATES)),
        ("bears_on_subject", "i8", MEASUREMENTS),
        ("has_free_clocks", "i8"),
        ("lacks_clocks", "i8"),  # Whether it was told of clocks that it has no state for.
    ]
)
BURN = np.dtype(
    [("time_s", "f8"), ("satellite", "i8"), ("delta_v_m_s", "f8", 3), ("sigma_m_s", "f8")]
)
# What holds from one cycle to the next and is never rewound, and working space.
CONTEXT = aligned_record(
    [
        ("step_s", "f8"),
        ("settings", SETTINGS),
        ("propagate_ns", "i8"),  # How long the last step's two halves took.
        ("update_ns", "i8"),
        ("timespec", "i8", 2),
        ("burn_count", "i8"),
        ("plan", PLAN),
        ("burns", BURN, MAX_BURNS),
        ("arcs", ARC, CRAFTS),
        ("points", MODELLED_RANGE, 2),
        ("modelled_ranges", MODELLED_RANGE, (2, MAX_RANGES_PER_CYCLE)),
        ("residuals_m", "f8", MAX_RANGES_PER_CYCLE),
        ("weights", "f8", MAX_RANGES_PER_CYCLE),
        ("partners", "i8", MAX_RANGES_PER_CYCLE),
        # Never set in flight. The smoother needs each prediction as it is before compression.
        ("keeps_prediction", "i8"),
        ("prediction", ESTIMATE),
        ("prior", ESTIMATE),  # And a relative estimate as DRO-A's correction left it.
        ("relative_root", "f8", (6, MAX_COLUMNS)),
    ]
)

GUESS = np.dtype(
    [("time_s", "f8"), ("state", "f8", 6), ("position_sigma_m", "f8"), ("velocity_sigma_m_s", "f8")]
)
RANGE = np.dtype(
    [
        ("offset_s", "f8"),
        ("range_m", "f8"),
        ("frames", "i4"),  # 1 if its fate is counted as that of the frame that brought it.
        # Left by the last step. The residual is zero if that did not model the range.
        ("verdict", "i4"),
        ("residual_m", "f8"),
    ]
)
# Everything from outside that one cycle acts on. Offsets are time tags less the cycle's epoch.
# With the fields up to `range_counts` zeroed, it holds nothing.
INPUTS = np.dtype(
    [
        ("has_nav_state", "i8"),
        ("has_fix", "i8"),
        ("gate", "i8"),
        ("order", "i8"),
        ("range_counts", "i8", PATHS),
        ("fix_rank", "f8"),  # Of several fixes, the lowest stands.
        ("fix_offset_s", "f8"),
        ("fix_m", "f8", 3),
        ("fix_sigma_m", "f8"),
        ("nav_state", "f8", NAV_STATES),
        ("nav_covariance", "f8", NAV_COVARIANCE_TERMS),
        ("guess", GUESS),
        ("ranges", RANGE, (PATHS, MAX_RANGES_PER_CYCLE)),  # Each path's, in order of tag.
    ]
)

# These four go on the wire as they are. Covariances are lower triangles, row by row.
TAGGED_RANGE = np.dtype([("epoch_ns", "<i8"), ("range_m", "<f8"), ("measurement", "<i8")])
STATES = np.dtype(
    [
        ("relative", "<f8", 6),
        ("absolute", "<f8", 6),
        ("relative_covariance", "<f8", 21),
        ("absolute_covariance", "<f8", 21),
    ]
)
INNOVATION = np.dtype(
    [
        ("offset_s", "<f8"),
        ("value_m", "<f8"),
        ("sigma_m", "<f8"),
        ("measurement", "<i4"),
        ("verdict", "<i4"),
    ]
)
CLOCK_READING = np.dtype(
    [("offset_s", "<f8"), ("sigma_s", "<f8"), ("drift", "<f8"), ("drift_sigma", "<f8")]
)

# What `faults.editing` keeps of one kind of measurement.
MONITOR = np.dtype(
    [
        # Running statistics of normalised innovations: quick ones of all, slow ones of the used.
        ("mean", "f8"),
        ("energy", "f8"),
        ("gated_share", "f8"),
        ("slow_mean", "f8"),
        ("slow_energy", "f8"),
        ("lag", "f8"),  # Of the product of each with the one before, which is `previous`.
        ("previous", "f8"),
        ("used", "i8"),
        ("used_s", "f8"),
        ("tested_s", "f8"),
        ("latest_m", "f8"),
        ("size_m", "f8"),
        # The run of gated innovations that the latest belongs to.
        ("run_length", "i8"),
        ("run_began_s", "f8"),
        ("run_first_m", "f8"),
        ("run_sigma_m", "f8"),
        ("run_jitter_m2", "f8"),  # The sum of the squared changes from each to the next.
    ]
)
# What `covariance_matching` keeps of one craft's adaptive block.
MATCHING_STATISTICS = np.dtype([("log_scale", "f8"), ("corrections", "f8", 3), ("variance", "f8")])
# All that a filter knows after one cycle. Restoring an earlier one rewinds the filter exactly.
MEMORY = aligned_record(
    [
        ("mode", "i8"),
        ("has_states", "i8"),
        ("innovation_count", "i8"),
        ("incident_total", "i8"),
        ("incidents", "i8", len(INCIDENT_NAMES)),
        ("verdicts", "i8", len(VERDICT_NAMES)),  # Frames so far, by fate.
        ("range_verdicts", "i8", len(VERDICT_NAMES)),  # And single ranges.
        ("states", STATES),
        ("clock", CLOCK_READING),
        ("innovations", INNOVATION, MEASUREMENTS),  # A cycle has at most one of each.
        ("running", "i8"),
        ("converged", "i8"),
        ("time_s", "f8"),
        ("started_s", "f8"),
        ("last_used_s", "f8"),
        ("last_return_s", "f8"),
        ("last_alarm_s", "f8"),
        ("relapses", "i8"),
        ("integrity", "i8"),
        ("integrity_cycles", "i8", len(INTEGRITY_NAMES)),
        ("troubles", "i8"),
        ("troubled_s", "f8"),
        ("spell_began_s", "f8"),
        ("has_lost_clock", "i8"),  # A clock has stepped, and the filter has no state for it.
        ("guess", GUESS),
        ("monitors", MONITOR, MEASUREMENTS),
        ("matching", MATCHING_STATISTICS, CRAFTS),
        ("chief", "f8", 6),  # DRO-A, for the filters that take it as given.
        ("chief_covariance", "f8", 21),
        ("suspect_nav_states", "i8"),  # How many in a row have shown a jump.
        # What the errors of DRO-A's position and velocity have left in a relative estimate.
        ("uncancelled_variances", "f8", 2),
        ("is_coupled", "i8"),  # Whether the next two are in use; see `filters.coupling`.
        ("chief_root", "f8", (6, 6)),
        ("coupling", "f8", (6, 6)),
        ("estimate", ESTIMATE),
    ]
)
