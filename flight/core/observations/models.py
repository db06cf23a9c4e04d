"""Computes an observation of any type. The filters and the ground's analyses all call this."""

from flight.compiler.jit import kernel, outlined
from flight.compiler.records import Record, Records
from flight.core.codes import ObservationType
from flight.core.constants import NONE
from flight.core.observations.fix import fix_m
from flight.core.observations.one_way import one_way_range_m
from flight.core.observations.participant import Conventions, Participant
from flight.core.observations.two_way import two_way_range_m


class Route(Record):
    """The way that a signal takes. Each craft is an index into the participants."""

    transmitter: int
    transponder: int  # This is NONE for a one-way signal.
    receiver: int


class Geometry(Record):
    """What is observed between whom. A difference is its `route` less its `reference`."""

    type: ObservationType
    is_tagged_at_start: bool
    route: Route
    reference: Route


def fill_route(route: Route, stops: list[int]) -> None:
    """Set a route from the participants that its signal passes, in order."""
    route.transmitter, route.receiver = stops[0], stops[-1]
    route.transponder = stops[1] if len(stops) == 3 else NONE


@outlined
def _range_m(
    conventions: Conventions,
    participants: Records[Participant],
    route: Route,
    tag_s: float,
    is_tagged_at_start: bool,
    weight: float,
) -> float:
    sender = participants[route.transmitter]
    if route.transponder == NONE:
        receiver = participants[route.receiver]
        return one_way_range_m(conventions, sender, receiver, tag_s, is_tagged_at_start, weight)
    transponder = participants[route.transponder]
    return two_way_range_m(conventions, sender, transponder, tag_s, is_tagged_at_start, weight)


@kernel
def compute_observation(
    conventions: Conventions,
    participants: Records[Participant],
    geometry: Geometry,
    tag_s: float,
    weight: float,
) -> float:
    """Return the value in m, and add its partials, times `weight`, to the participants'.

    Their arcs must cover the tag. Hardware delays and other biases are for the caller to add.
    """
    kind, route, at_start = geometry.type, geometry.route, geometry.is_tagged_at_start
    if ObservationType.FIX_X <= kind <= ObservationType.FIX_Z:
        return fix_m(participants[route.receiver], kind - ObservationType.FIX_X, tag_s, weight)
    value_m = _range_m(conventions, participants, route, tag_s, at_start, weight)
    if kind == ObservationType.DIFFERENCE:
        value_m -= _range_m(conventions, participants, geometry.reference, tag_s, at_start, -weight)
    return value_m
