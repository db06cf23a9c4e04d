"""The records that go into messages as they lie in memory, which is little-endian."""

from flight.compiler.arrays import Floats
from flight.compiler.fields import Limit, field
from flight.compiler.records import Record
from flight.core.codes import Verdict
from flight.core.constants import ORBIT_COVARIANCE_TERMS, ORBIT_STATES
from flight.core.limits import STATE
from flight.core.observations.measurements import MEASUREMENTS


class TaggedRange(Record):
    """One observation in a Ranges message. Its measurement may be any that is not a fix."""

    epoch_ns: int
    range_m: float
    measurement: int


class States(Record):
    """DRO-B's state less DRO-A's, and its own. A covariance is a lower triangle, row by row."""

    relative: Floats = field(ORBIT_STATES, limit=STATE)
    absolute: Floats = field(ORBIT_STATES)
    relative_covariance: Floats = field(ORBIT_COVARIANCE_TERMS)
    absolute_covariance: Floats = field(ORBIT_COVARIANCE_TERMS)


class Innovation(Record):
    """A normal point, observed less computed, with the sigma that the filter expected of that."""

    offset_s: float  # This is its mean tag less the epoch of the Solution that carries it.
    value_m: float
    sigma_m: float
    measurement: int = field(is_narrow=True, limit=Limit(0, len(MEASUREMENTS) - 1))
    verdict: Verdict = field(is_narrow=True)


class ClockReading(Record):
    """DRO-B's clock less TT, and the rate of that."""

    offset_s: float
    sigma_s: float
    drift: float
    drift_sigma: float
