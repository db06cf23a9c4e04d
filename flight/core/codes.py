"""The codes that the core's records, its messages and its events hold."""

from flight.compiler.codes import Code


class Craft(Code):
    DRO_A = 0
    DRO_B = 1
    LEO = 2


SATELLITES = Craft.DRO_A, Craft.DRO_B  # Only these two burn.


class Source(Code):
    """The sender of a message. The first two are DRO-B's peers, and each has a data link."""

    LEO = 0
    DRO_A = 1
    DRO_B = 2
    GROUND = 3


PEERS = Source.LEO, Source.DRO_A


class MessageKind(Code):
    RANGE = 1
    NAV_STATE = 2
    MARK = 3
    SOLUTION = 4
    EVENT = 5
    HOUSEKEEPING = 6
    COMMAND = 7
    ACKNOWLEDGEMENT = 8
    RANGES = 9
    ESTIMATES = 10


class NavPlace(Code):
    """Where each part begins in a nav state, which is DRO-A's estimate of itself and the LEO."""

    DRO_ORBIT = 0
    DRO_CR = 6
    DRO_BIAS = 7  # The bias of DRO-A's range, which is mostly its clock's offset, in m.
    DRO_DRIFT = 8
    LEO_ORBIT = 9
    LEO_CR = 15
    LEO_DENSITY = 16  # The scale of the air's density.


class ObservationType(Code):
    """Each type has one model, in `observations`."""

    RANGE = 0  # This is one-way.
    TWO_WAY_RANGE = 1
    DIFFERENCE = 2
    FIX_X = 3
    FIX_Y = 4
    FIX_Z = 5


class Fate(Code):
    """What becomes of a frame before the filter sees it. A filed one later gets a `Verdict`."""

    FILED = 0
    MARK = 1
    DUPLICATE = 2
    SURPLUS = 3
    TOO_OLD = 4
    TOO_EARLY = 5
    MALFORMED = 6
    OVERSIZED = 7
    UNKNOWN_VERSION = 8
    NON_FINITE = 9
    IMPLAUSIBLE = 10
    UNEXPECTED = 11


class Verdict(Code):
    """What the filter did with an observation or a nav state."""

    USED = 0
    GATED = 1  # Its innovation was too large.
    INHIBITED = 2  # The operator has stopped all measurements.
    UNPAIRED = 3  # The differential filter had nothing to subtract from it, or no nav state.
    ROLLED_BACK = 4  # Its cycle went wrong, and was run again with no measurements.
    DOUBTED = 5  # It was a nav state that was far from those before it.
    UNUSED = 6  # The filter was not running, or does not take its path.


class Gate(Code):
    """How the operator wants measurements to be edited."""

    ACCEPT = 0  # Use those whose innovations pass the gate.
    INHIBIT = 1  # Use none.
    FORCE = 2  # Use all.


class Order(Code):
    """What the operator wants the filter to do at the start of a cycle."""

    NOTHING = 0
    RESET_COVARIANCE = 1
    RESTART_FROM_ESTIMATE = 2
    RESTART_FROM_GUESS = 3


class Mode(Code):
    WAITING = 0  # There is no estimate until the first nav state comes.
    CONVERGING = 1  # The sigma is still large, or the innovations do not bear it out.
    TRACKING = 2
    COASTING = 3  # No range has been used for a long time.
    FAULT = 4  # This cycle raised an alarm, was rolled back, or lay outside the table.


class Integrity(Code):
    """Whether the innovations bear the filter out, or else why they do not."""

    UNPROVEN = 0  # There are too few innovations to judge by.
    SOUND = 1
    TOO_LARGE = 2
    BIASED = 3
    CORRELATED = 4
    MOSTLY_GATED = 5
    FORCED = 6  # The operator has switched the gate off.
    UNSETTLED = 7  # Alarms or rollbacks have come again and again.
    UNMODELLED = 8  # The clocks run free or have stepped, and the filter has no state for them.


class Incident(Code):
    """What the filter counts. The executive reports each rise of a count as an event."""

    INNOVATION_ALARM = 0
    ROLLBACK = 1
    NAV_STATE_JUMP = 2
    BURN_APPLIED = 3
    STARTED = 4
    CLOCK_STEP = 5
    BURN_FOUND = 6
    CODE_SLIP = 7
    CLOCK_DRIFT = 8


class EventCode(Code):
    """What the executive reports. The comments say what an event's value is."""

    MODE = 0  # The new mode.
    TABLE_EXPIRED = 1
    PEER_FOUND = 2  # The peer's `Source`, as for the next two.
    PEER_LOST = 3
    PEER_RESTARTED = 4
    CATCHING_UP = 5  # The cycle that both peers have reached.
    FIRST_INCIDENT = 100  # An `Incident` is added to this code, and the value is its count so far.


class Refusal(Code):
    """Why the executive has not carried out a command. A refused command changes nothing."""

    NOT_REFUSED = 0
    ORDER_IS_WAITING = 1
    TOO_MANY_BURNS = 2
    BURN_IS_TOO_OLD = 3
    NO_SUCH_BURN = 4


class Dynamics(Code):
    """How a block of states moves over a step."""

    ORBIT = 0
    CLOCK = 1
    MARKOV = 2
    CONSTANT = 3


class Force(Code):
    """How a block of states accelerates its craft, or its craft's clock."""

    NO_FORCE = 0
    RADIATION = 1
    DRAG = 2
    ALONG_GCRF = 3
    ALONG_BODY = 4
    TORQUE = 5  # This is across the orbit, once a revolution, and so turns its plane.
    AGEING = 6


class Modulation(Code):
    """How a state's share in an observation varies with the LEO's angle from its local noon."""

    STEADY = 0
    COSINE = 1
    SINE = 2
