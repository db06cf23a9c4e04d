"""A data message as the core holds it, whichever of the four kinds it came as."""

from flight.compiler.arrays import Floats, Ints
from flight.compiler.codes import Code
from flight.compiler.fields import field
from flight.compiler.records import Record, Records
from flight.core.codes import MessageKind, Source
from flight.core.constants import AXES, NAV_COVARIANCE_TERMS, NAV_STATES
from flight.core.state.outputs import TaggedRange

FIX_FLOATS = AXES + 1  # A fix is a position and its sigma.
TAGGED_BYTES = TaggedRange.dtype.itemsize


class Element(Code):
    """The fields that data messages have, by their names in `flight.messages`."""

    SOURCE = 0
    SEQUENCE = 1
    EPOCH_NS = 2
    RANGE_M = 3
    FIX = 4
    STATE = 5
    COVARIANCE = 6
    RANGE_EPOCH_NS = 7
    ALIVE = 8
    RANGES = 9
    MORE = 10


class Format(Record):
    """One kind of message, as `flight.messages` declares it. It is all zero if it is not data."""

    element_count: int
    elements: Ints = field(len(Element))  # These are its fields, in their order on the wire.
    is_carried_by: Ints = field(len(Source))  # This is 1 for each link that may bring it.
    # This is the measurement of its `range_m`, if it has that field.
    range_measurement: int


class Message(Record):
    """A size is as it came, and so may be more than there was room to keep."""

    place: int  # This is where the reader has got to in the frame.
    is_plain: bool  # Whether the frame has been in the plain form so far.
    formats: Records[Format] = field(max(MessageKind) + 1)

    kind: int
    source: int
    sequence: int
    epoch_ns: int
    is_alive: bool
    has_more: bool
    state_bytes: int
    state: Floats = field(NAV_STATES)
    covariance_bytes: int
    covariance: Floats = field(NAV_COVARIANCE_TERMS)
    fix_bytes: int
    fix: Floats = field(FIX_FLOATS)
    range_epoch_ns: int  # This is the tag of the fix, and of a message's one `range_m`.
    ranges_bytes: int
    ranges: Records[TaggedRange] = field("message_ranges")
