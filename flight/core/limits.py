"""What the numbers of a snapshot may be, where their types allow more.

Kernels do not check their indices, so an integer whose field declares no limit is held to that of
its type. A float has a limit if it bounds a loop, is turned into an integer, or is a state.
"""

import math

from flight.compiler.fields import Limit

TIME_S = Limit(-1e10, 1e10)  # No two epochs are further apart.
TIME_OR_NEVER_S = Limit(-math.inf, 1e10)
TAG_OFFSET_S = Limit(-600.0, 600.0)  # The intake allows less than this.
# No state or sigma of a spacecraft comes near this, in SI units. A step rolls back any beyond it.
STATE = Limit(-1e11, 1e11)
COVARIANCE = Limit(-1e23, 1e23)
LOG_SCALE = Limit(-100.0, 100.0)
