"""Physical constants, the shapes of states, and the bounds of the core's stores."""

SPEED_OF_LIGHT_M_S = 299_792_458.0
EARTH_RADIUS_M = 6_378_137.0
MOON_RADIUS_M = 1_737_400.0

AXES = 3
ORBIT_STATES = 6  # An orbit's state is its position and then its velocity.
VELOCITY = 3  # This is where the velocity begins.
ORBIT_COVARIANCE_TERMS = 21  # A covariance is packed as its lower triangle, row by row.
NAV_STATES = 17  # `codes.NavPlace` says which they are.
NAV_COVARIANCE_TERMS = NAV_STATES * (NAV_STATES + 1) // 2

NONE = -1  # This stands for a row, a path or a craft that is not there.

MAX_RANGES_PER_CYCLE = 128  # On each path, this is one a second over the longest step, and more.
MAX_BURNS = 1024  # A finite burn is announced as many impulses.
LARGEST_INTEGER = 2**62 - 1  # No integer that reaches a kernel is larger, so two can be subtracted.
LONGEST_RANGE_M = 1e10
MESSAGE_VERSION = 1
