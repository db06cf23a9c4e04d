"""The names of the task's modes, verdicts and other codes. A code is its place in the tuple."""

FILTER_NAMES = ("differential", "joint", "subtraction")
MODE_NAMES = ("waiting", "converging", "tracking", "coasting", "fault")
MEASUREMENT_NAMES = (
    *("difference", "range_a", "range_b", "fix_x", "fix_y", "fix_z"),
    *("return_a", "return_b"),
)
VERDICT_NAMES = ("used", "gated", "inhibited", "unpaired", "rolled_back", "doubted", "unused")
GATE_NAMES = ("accept", "inhibit", "force")
INCIDENT_NAMES = (
    *("innovation_alarm", "rollback", "nav_state_jump", "burn_applied", "started"),
    "clock_step",
)
INTEGRITY_NAMES = (
    *("unproven", "sound", "too_large", "biased", "correlated", "mostly_gated"),
    *("forced", "unsettled", "unmodelled"),
)
SATELLITE_NAMES = ("dro_a", "dro_b")
CRAFT_NAMES = (*SATELLITE_NAMES, "leo")
# The measurements that are ranges, each with its transmitter and its receiver.
RANGE_PATHS = {
    "range_a": ("leo", "dro_a"),
    "range_b": ("leo", "dro_b"),
    "return_a": ("dro_a", "leo"),
    "return_b": ("dro_b", "leo"),
}

MAX_RANGES_PER_CYCLE = 128  # On each path: one a second over the longest step, and a few more.
MESSAGE_VERSION = 1
MESSAGE_NAMES = (  # Their codes count from 1.
    *("Range", "NavState", "Mark", "Solution", "Event", "Housekeeping", "Command"),
    *("Acknowledgement", "Ranges", "Estimates"),
)
LARGEST_INTEGER = 2**62 - 1  # Of those that reach a kernel, so that two can be subtracted.
# What can become of a frame before the filter sees it.
FRAME_FATES = (
    "filed",
    "mark",
    "duplicate",
    "surplus",
    "too_old",
    "too_early",
    "malformed",
    "oversized",
    "unknown_version",
    "non_finite",
    "implausible",
    "unexpected",
)
