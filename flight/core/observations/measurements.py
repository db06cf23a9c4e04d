"""Every measurement that a link table may list: a type of observation, between certain craft.

On the wire, an observation is a tag, a value and the code of its measurement, which stands for its
type, its transmitter and its receiver. A code is the measurement's place in `MEASUREMENTS`, so a
new one goes at the end.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

from flight.core.codes import ObservationType, Source

Stops: TypeAlias = tuple[str, ...]  # The labels of the craft that a signal passes, in order.
_RANGING = ObservationType.RANGE, ObservationType.TWO_WAY_RANGE, ObservationType.DIFFERENCE


@dataclass(frozen=True)
class Measurement:
    """A difference is its `route` less its `reference`. A fix's route is only its receiver."""

    name: str
    type: ObservationType
    route: Stops
    reference: Stops = ()
    is_tagged_at_start: bool = False  # Otherwise the tag is the time of reception.
    # This is its variance over that of a one-way range. Half a round trip counts as one of those.
    noise_ratio: float = 1.0

    @property
    def code(self) -> int:
        return MEASUREMENT_NAMES.index(self.name)

    @property
    def is_fix(self) -> bool:
        return self.type in (ObservationType.FIX_X, ObservationType.FIX_Y, ObservationType.FIX_Z)

    @property
    def is_ranging(self) -> bool:
        """Whether it measures times of flight, so that clocks and delays enter it."""
        return self.type in _RANGING

    @property
    def crafts(self) -> frozenset[str]:
        return frozenset(self.route + self.reference)

    @property
    def sight_lines(self) -> frozenset[frozenset[str]]:
        """The pairs of craft that must see each other."""
        return frozenset(map(frozenset, [*pairwise(self.route), *pairwise(self.reference)]))

    @property
    def legs(self) -> Mapping[Stops, float]:
        """The share that each one-way leg, from a transmitter to a receiver, has in the value."""
        if not self.is_ranging:
            return {}
        shares: dict[Stops, float] = defaultdict(float)
        for stops, sign in ((self.route, 1.0), (self.reference, -1.0)):
            for leg in pairwise(stops):
                shares[leg] += sign / (len(stops) - 1)
        return dict(shares)

    def clock_share(self, craft: str) -> float:
        """A clock that is ahead lengthens the legs that end at it, and shortens the others."""
        received = sum(share for (_, receiver), share in self.legs.items() if receiver == craft)
        sent = sum(share for (transmitter, _), share in self.legs.items() if transmitter == craft)
        return received - sent

    @property
    def carrier(self) -> Source:
        """The link that brings it. DRO-A relays what it measures by itself."""
        is_chiefs_own = self.route[-1] == "dro_a" and not self.reference
        return Source.DRO_A if is_chiefs_own else Source.LEO


def _range(name: str, *route: str) -> Measurement:
    kind = ObservationType.RANGE if len(route) == 2 else ObservationType.TWO_WAY_RANGE
    return Measurement(name, kind, route)


def _difference(name: str, *route: str) -> Measurement:
    """DRO-B's range along a route, less DRO-A's along the like route."""
    reference = tuple("dro_a" if stop == "dro_b" else stop for stop in route)
    return Measurement(name, ObservationType.DIFFERENCE, route, reference, noise_ratio=2.0)


_DIFFERENCE = _difference("difference", "leo", "dro_b")
_OTHER_DIFFERENCES = (
    _difference("return_difference", "dro_b", "leo"),
    _difference("two_way_difference", "leo", "dro_b", "leo"),
    _difference("own_two_way_difference", "dro_b", "leo", "dro_b"),
)
# These are DRO-A's position as its nav state gives it, for a filter that also estimates that orbit.
CHIEF_FIXES = (
    Measurement("chief_fix_x", ObservationType.FIX_X, ("dro_a",)),
    Measurement("chief_fix_y", ObservationType.FIX_Y, ("dro_a",)),
    Measurement("chief_fix_z", ObservationType.FIX_Z, ("dro_a",)),
)
MEASUREMENTS = (
    _DIFFERENCE,
    _range("range_a", "leo", "dro_a"),
    _range("range_b", "leo", "dro_b"),
    Measurement("fix_x", ObservationType.FIX_X, ("leo",)),
    Measurement("fix_y", ObservationType.FIX_Y, ("leo",)),
    Measurement("fix_z", ObservationType.FIX_Z, ("leo",)),
    _range("return_a", "dro_a", "leo"),
    _range("return_b", "dro_b", "leo"),
    _range("two_way_a", "leo", "dro_a", "leo"),
    _range("two_way_b", "leo", "dro_b", "leo"),
    _range("own_two_way_a", "dro_a", "leo", "dro_a"),
    _range("own_two_way_b", "dro_b", "leo", "dro_b"),
    *_OTHER_DIFFERENCES,
    # A single range can be tagged afresh at its reception, since its value is its time of flight.
    # The two signals of a difference that left together arrive apart, so that cannot be.
    *(
        replace(each, name=f"sent_{each.name}", is_tagged_at_start=True)
        for each in (_DIFFERENCE, *_OTHER_DIFFERENCES)
    ),
    *CHIEF_FIXES,
)
MEASUREMENT_NAMES = tuple(each.name for each in MEASUREMENTS)
BY_NAME = {each.name: each for each in MEASUREMENTS}

# `configure` chooses its paths from these. The GNSS fixes are in every link table.
PATH_NAMES = tuple(each.name for each in MEASUREMENTS if not each.is_fix)
DEFAULT_PATHS = ("range_a", "range_b", "return_a", "return_b")


def legs_of(paths: Iterable[str]) -> list[Measurement]:
    """The one-way range along each leg that any of these paths uses."""
    used = {leg for name in paths for leg in BY_NAME[name].legs}
    return [
        each for each in MEASUREMENTS if each.type == ObservationType.RANGE and each.route in used
    ]
