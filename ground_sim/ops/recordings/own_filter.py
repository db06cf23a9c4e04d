"""What a user's own filter is given, and what it gives back. All of this is public."""

import copy
import math
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flight import messages
from flight.compiler.arrays import Floats
from flight.interface import MEASUREMENT_NAMES, NAV_STATES, Craft, Table, TaggedRange
from flight.messages import FIX, LONE_RANGES, NavState, Range, Ranges
from ground_sim.astro.propagator import Propagator

_LONGEST_HOP_NS = 60 * 10**9
_ROWS, _COLUMNS = np.tril_indices(NAV_STATES)


class MeasuredRange(NamedTuple):
    path: str
    """The name of its measurement, such as `range_b`, `two_way_a` or `difference`."""
    epoch_ns: int
    """Its tag, which is the time of reception unless the path's name begins with `sent_`."""
    range_m: float


class ChiefState(NamedTuple):
    """DRO-A's nav state: its own orbit in `state[0:6]`, and the LEO's in `state[9:15]`."""

    epoch_ns: int
    state: Floats
    covariance: Floats


class LeoFix(NamedTuple):
    epoch_ns: int
    position_m: Floats
    sigma_m: float


@dataclass
class Cycle:
    """All that reached DRO-B since the cycle before, in order of arrival.

    So something may be late or repeated, and a range may be an outlier. Only frames that cannot
    be read are left out. Epochs are nanoseconds of TT since J2000, and states are SI and GCRF.
    """

    number: int
    epoch_ns: int
    ranges: list[MeasuredRange] = field(default_factory=list)
    chief_states: list[ChiefState] = field(default_factory=list)
    fixes: list[LeoFix] = field(default_factory=list)
    burns: list[dict[str, Any]] = field(default_factory=list)
    """The arguments of each `burn` command, which mostly comes well before its epoch."""

    @classmethod
    def of_frames(cls, number: int, epoch_ns: int, frames: list[bytes]) -> Self:
        cycle = cls(number, epoch_ns)
        for frame in frames:
            with suppress(ValueError, IndexError, struct.error):
                cycle._take(messages.decode(frame, messages.MAX_DATA_BYTES))
        return cycle

    def _take(self, message: messages.Message) -> None:
        fix_epoch_ns = message.epoch_ns
        if isinstance(message, Range):
            self.ranges.append(MeasuredRange(LONE_RANGES[Range], message.epoch_ns, message.range_m))
        elif isinstance(message, Ranges):
            for tag_ns, range_m, code in np.frombuffer(message.ranges, TaggedRange.dtype).tolist():
                self.ranges.append(MeasuredRange(MEASUREMENT_NAMES[code], tag_ns, range_m))
        elif isinstance(message, NavState):
            state, covariance = np.frombuffer(message.state), np.empty((NAV_STATES, NAV_STATES))
            packed = np.frombuffer(message.covariance).reshape(len(_ROWS))
            covariance[_ROWS, _COLUMNS] = covariance[_COLUMNS, _ROWS] = packed
            state = state.reshape(NAV_STATES).copy()
            self.chief_states.append(ChiefState(message.epoch_ns, state, covariance))
            if message.range_m is not None:
                fix_epoch_ns = message.range_epoch_ns
                self.ranges.append(
                    MeasuredRange(LONE_RANGES[NavState], fix_epoch_ns, message.range_m)
                )
        else:
            return
        if message.fix:
            *position_m, sigma_m = FIX.unpack(message.fix)
            self.fixes.append(LeoFix(fix_epoch_ns, np.array(position_m), sigma_m))


class Setup:
    """What DRO-B was told before its first cycle. It holds no truth."""

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        self.configuration = copy.deepcopy(dict(configuration))  # The filter may change it.
        """The arguments of `configure`, such as `guess`, `first_epoch_ns` and `range_sigma_m`."""
        self._propagator = Propagator(Table.from_bytes(configuration["table"]))

    def propagate(
        self, craft: str, state: ArrayLike, from_ns: int, to_ns: int
    ) -> tuple[Floats, Floats]:
        """Coast `dro_a`, `dro_b` or the `leo` under the onboard forces, with nominal parameters.

        Returns its state at `to_ns`, which may be earlier, and the transition matrix to there.
        """
        settings, index = self.configuration, Craft.labelled(craft)
        coefficients = np.array([settings["cr"][index], settings["cd"]])
        surfaces_m2_kg = settings["area_to_mass_m2_kg"][index] * coefficients
        hops = math.ceil(abs(to_ns - from_ns) / _LONGEST_HOP_NS)
        epochs_ns = from_ns + np.linspace(0, to_ns - from_ns, hops + 1).round().astype(np.int64)
        states = self._propagator.orbit(craft, np.asarray(state, float), epochs_ns, surfaces_m2_kg)
        return states[-1], self._propagator.transitions(epochs_ns, states)[-1]


class OwnFilter(Protocol):
    def step(self, cycle: Cycle) -> tuple[ArrayLike, ArrayLike] | None:
        """Returns DRO-B's state less DRO-A's at the cycle's epoch and its 6 by 6 covariance, or
        None if there is no estimate."""


FilterMaker: TypeAlias = Callable[[Setup], OwnFilter]  # As a class is.
