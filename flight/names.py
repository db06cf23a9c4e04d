"""The names of the task's modes, verdicts and other codes. A code is its place in the tuple."""

FILTER_NAMES = ("differential", "joint", "subtraction", "liaison")
MODE_NAMES = ("waiting", "converging", "tracking", "coasting", "fault")
MEASUREMENT_NAMES = ("difference", "range_a", "range_b", "fix_x", "fix_y", "fix_z")
VERDICT_NAMES = ("used", "gated", "inhibited", "unpaired", "rolled_back", "doubted", "unused")
GATE_NAMES = ("accept", "inhibit", "force")
INCIDENT_NAMES = ("innovation_alarm", "rollback", "nav_state_jump", "burn_applied", "started")
SATELLITE_NAMES = ("dro_a", "dro_b")

# What can become of a frame before the filter sees it.
SCREENING_FATES = (
    "mark",
    "duplicate",
    "too_old",
    "too_early",
    "malformed",
    "oversized",
    "unknown_version",
    "non_finite",
    "implausible",
    "unexpected",
)
