"""Everything from outside that one cycle acts on."""

from typing import NamedTuple

from flight.compiler.arrays import Floats, Ints
from flight.compiler.fields import field
from flight.compiler.jit import inlined, kernel
from flight.compiler.records import Record, Records
from flight.core.codes import Gate, Order, Verdict
from flight.core.constants import NAV_COVARIANCE_TERMS, NAV_STATES
from flight.core.limits import COVARIANCE, STATE, TAG_OFFSET_S, TIME_S
from flight.core.math.vector import Motion
from flight.core.state.plan import Path


class Sigmas(NamedTuple):
    """Independent errors on each axis of a position and a velocity."""

    position_m: float
    velocity_m_s: float


class Guess(Record):
    """A relative state from which a filter can start."""

    time_s: float = field(limit=TIME_S, is_time=True)
    relative: Motion = field(limit=STATE)
    sigmas: Sigmas


class Observation(Record):
    """One observation. Its type, transmitter and receiver are those of the path that it is on."""

    offset_s: float = field(limit=TAG_OFFSET_S)  # This is its tag less the cycle's epoch.
    value_m: float = field(limit=STATE)
    stands_for_frame: bool = field(is_narrow=True)  # Whether its frame is counted by its verdict.
    # The last step left these two. The residual is zero if that step did not compute it.
    verdict: Verdict = field(is_narrow=True)
    residual_m: float


class Inputs(Record):
    is_late: bool = field(is_stored=False)  # Whether they have changed since the cycle was run.
    gate: Gate
    order: Order
    guess: Guess  # An order takes its sigmas, and perhaps its state, from this.
    has_nav_state: bool
    nav_state: Floats = field(NAV_STATES, limit=STATE)
    nav_covariance: Floats = field(NAV_COVARIANCE_TERMS, limit=COVARIANCE)
    fix_sigma_m: float
    fix_rank: float  # Of several fixes for one cycle, the one with the lowest rank stands.
    # A snapshot stores these two path by path. Each path's observations are in order of tag.
    counts: Ints = field("paths", is_stored=False)
    observations: Records[Observation] = field("observations", is_stored=False)


@inlined
def observations_on(path: Path, inputs: Inputs) -> Records[Observation]:
    return inputs.observations[path.first : path.first + inputs.counts[path.index]]


@kernel
def clear_inputs(inputs: Inputs) -> None:
    inputs.is_late = inputs.has_nav_state = False
    inputs.gate, inputs.order = Gate.ACCEPT, Order.NOTHING
    inputs.counts.fill(0)
