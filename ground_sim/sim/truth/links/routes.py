"""The way that a signal takes, and the name under which its errors are drawn."""

from itertools import pairwise
from typing import NamedTuple

# A stored scenario must go on drawing what it always has, so these keep their first names.
_FIRST_DRAW_NAMES = {
    "leo to dro_a": "dro_a",
    "leo to dro_b": "dro_b",
    "dro_a to leo": "return_a",
    "dro_b to leo": "return_b",
}


class Route(NamedTuple):
    stops: tuple[str, ...]  # The craft that the signal passes, in order.
    is_tagged_at_start: bool = False  # Otherwise the tag is the time of reception.

    @property
    def legs(self) -> list["Route"]:
        return [Route(ends) for ends in pairwise(self.stops)]

    @property
    def draw_name(self) -> str:
        """The names of this route's random streams begin with this."""
        name = " to ".join(self.stops)
        if self.is_tagged_at_start:
            return f"{name} as sent"
        return _FIRST_DRAW_NAMES.get(name, name)
