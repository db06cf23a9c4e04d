"""The records that the task and its kernels share, and the codes that go in them.

Codes are numpy integers because numba compiles a callee afresh for each Python integer literal.
"""

import numpy as np

from flight.kernels.estimate import ESTIMATE, MAX_COLUMNS
from flight.names import INCIDENT_NAMES, MEASUREMENT_NAMES, VERDICT_NAMES


def _codes(*values: int) -> list[int]:
    return list(np.array(values, dtype=np.int64))


# In the order of their names in `flight.names`.
DIFFERENTIAL, JOINT, SUBTRACTION, LIAISON = _codes(*range(4))
WAITING, CONVERGING, TRACKING, COASTING, FAULT = _codes(*range(5))
DIFFERENCE, RANGE_A, RANGE_B, FIX_X = _codes(*range(4))
USED, GATED, INHIBITED, UNPAIRED, ROLLED_BACK, DOUBTED, UNUSED = _codes(*range(7))
ACCEPT, INHIBIT, FORCE = _codes(*range(3))
ALARM, ROLLBACK, JUMP, BURN_APPLIED, STARTED = _codes(*range(5))
SATELLITE_A, SATELLITE_B, LEO_CRAFT = _codes(*range(3))

NO_ORDER, RESET_COVARIANCE, RESTART_FROM_ESTIMATE, RESTART_FROM_GUESS = _codes(*range(4))

# States of the absolute filters: a DRO block, the LEO block and, in the joint filter, DRO-B's.
# DRO-A's nav state is the first two blocks. A DRO block is position, velocity, Cr, and the bias
# and drift of its range; the LEO's is position, velocity, Cr and the air density's scale.
FIRST_DRO, LEO, SECOND_DRO = _codes(0, 9, 17)
POSITION, VELOCITY, CR, BIAS, DRIFT, DENSITY = _codes(0, 3, 6, 7, 8, 7)
ONE, AXES, ORBIT_STATES, DRO_STATES, NAV_STATES = _codes(1, 3, 6, 9, 17)
NAV_COVARIANCE_TERMS = int(NAV_STATES * (NAV_STATES + 1) // 2)

MAX_BURNS = 16
MAX_INNOVATIONS = 5

# These layouts are stored in checkpoints and recordings: a change needs a new format version.
SETTINGS = np.dtype(
    [
        ("filter", "i8"),
        ("step_s", "f8"),
        ("range_sigma_m", "f8"),
        ("gate_sigma", "f8"),
        ("dro_acceleration_sigma_m_s2", "f8", 3),
        ("leo_acceleration_sigma_m_s2", "f8", 3),
        ("area_to_mass_m2_kg", "f8", 3),
        ("cr", "f8", 3),
        ("cr_sigma", "f8"),
        ("cd", "f8"),
        ("density_sigma", "f8"),
        ("density_time_s", "f8"),
        ("dro_clock_white_m2_s", "f8"),
        ("dro_clock_walk_m2_s3", "f8"),
        ("leo_clock_white_m2_s", "f8"),
        ("leo_clock_walk_m2_s3", "f8"),
        ("relative_bias_sigma_m", "f8"),
        ("relative_drift_sigma_m_s", "f8"),
        ("position_sigma_m", "f8"),
        ("velocity_sigma_m_s", "f8"),
        ("tracking_sigma_m", "f8"),
        ("coasting_after_s", "f8"),
    ]
)

BURN = np.dtype(
    [("time_s", "f8"), ("satellite", "i8"), ("delta_v_m_s", "f8", 3), ("sigma_m_s", "f8")]
)

# What holds from one cycle to the next and is never rewound.
CONTEXT = np.dtype(
    [
        ("settings", SETTINGS),
        ("burn_count", "i8"),
        ("burns", BURN, MAX_BURNS),
        ("propagate_ns", "i8"),  # How long the last step's two halves took.
        ("update_ns", "i8"),
        ("timespec", "i8", 2),
        ("relative_root", "f8", (6, MAX_COLUMNS)),  # Working space.
    ]
)

GUESS = np.dtype(
    [("time_s", "f8"), ("state", "f8", 6), ("position_sigma_m", "f8"), ("velocity_sigma_m_s", "f8")]
)

RANGE = np.dtype([("present", "i8"), ("offset_s", "f8"), ("range_m", "f8")])

# Everything from outside that one cycle acts on. Offsets are time tags less the cycle's epoch.
INPUTS = np.dtype(
    [
        ("has_nav_state", "i8"),
        ("has_fix", "i8"),
        ("gate", "i8"),
        ("order", "i8"),
        ("ranges", RANGE, 2),
        ("fix_offset_s", "f8"),
        ("fix_m", "f8", 3),
        ("fix_sigma_m", "f8"),
        ("nav_state", "f8", NAV_STATES),
        ("nav_covariance", "f8", NAV_COVARIANCE_TERMS),
        ("guess", GUESS),
    ]
)

# These two go on the wire as they are. Covariances are lower triangles, row by row.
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

MONITOR = np.dtype([("mean", "f8"), ("energy", "f8"), ("latest_m", "f8"), ("size_m", "f8")])

# All that a filter knows after one cycle. Restoring an earlier one rewinds the filter exactly.
MEMORY = np.dtype(
    [
        ("mode", "i8"),
        ("has_states", "i8"),
        ("innovation_count", "i8"),
        ("incident_total", "i8"),
        ("incidents", "i8", len(INCIDENT_NAMES)),
        ("verdicts", "i8", len(VERDICT_NAMES)),  # Messages so far, by fate.
        ("states", STATES),
        ("innovations", INNOVATION, MAX_INNOVATIONS),
        ("running", "i8"),
        ("converged", "i8"),
        ("time_s", "f8"),
        ("last_used_s", "f8"),
        ("last_alarm_s", "f8"),
        ("relapses", "i8"),
        ("guess", GUESS),
        ("monitors", MONITOR, len(MEASUREMENT_NAMES)),
        ("chief", "f8", 6),  # DRO-A, for the filters that take it as given.
        ("chief_covariance", "f8", 21),
        ("chief_doubts", "i8"),
        ("padding", "f8", 3),  # To a whole cache line.
        ("estimate", ESTIMATE),
    ]
)
