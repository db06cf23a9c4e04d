"""What the RANGE of a TDM segment measures, by its metadata (CCSDS 503.0-B-2, 3.3 and 3.5.2.7)."""

from dataclasses import dataclass, field

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.common.text.textfile import error_at
from ground_sim.formats.ccsds.observations import Rows
from ground_sim.formats.ccsds.sections import Metadata, canonical

_M_PER_UNIT = {"KM": 1e3, "S": SPEED_OF_LIGHT_M_S}
_PATH_KEYS = {"SEQUENTIAL": ("PATH",), "SINGLE DIFF": ("PATH_1", "PATH_2")}
# No leg between the Earth and a lunar orbit wraps round a modulus as long as this.
_UNAMBIGUOUS_M = 6e8
_LONGEST_M = 1e13
_LONGEST_DELAY_S = 1e3


@dataclass(frozen=True)
class SignalRoute:
    """Where a signal goes, and how long it spends between antenna and electronics at each stop."""

    stops: tuple[str, ...]
    delays_s: tuple[float, ...]


@dataclass(frozen=True)
class Observable:
    """The length of one route, or of the second less the first, from electronics to electronics.

    Each route of a difference ends at the tag, or each begins there. A two-way range may be the
    whole length or half of it: the standard leaves that to the two parties.
    """

    routes: tuple[SignalRoute, ...]
    is_tagged_at_start: bool = False
    modulus_m: float = 0.0  # Zero for none.
    line: int = field(default=0, compare=False)  # Of the first segment that has it.

    @property
    def legs(self) -> int:
        return len(self.routes[0].stops) - 1

    @property
    def is_difference(self) -> bool:
        return len(self.routes) > 1

    @property
    def is_plain(self) -> bool:
        """Whether it is a one-way range that needs no orbit to be understood."""
        return self.legs == 1 and not (self.is_difference or self.modulus_m)

    @property
    def participants(self) -> set[str]:
        return {stop for route in self.routes for stop in route.stops}

    def describe(self) -> str:
        return " less ".join("from " + " to ".join(route.stops) for route in self.routes[::-1])


class Convention:
    """How one segment's numbers become metres. Raises InputError if they cannot.

    A TDM's ranges and tags are the electronics'. The delays to the antennas are left for the
    reader to take out, whatever CORRECTIONS_APPLIED says (3.4.15.2).
    """

    def __init__(self, metadata: Metadata) -> None:
        self._metadata = metadata
        self._ends_ns: list[int] = []
        routes = _routes(metadata)
        if metadata.text("RANGE_UNITS", "").upper() == "RU":
            cause = "RANGE_UNITS = RU: range units depend on the uplink; give ranges in km or s"
            raise metadata.error("RANGE_UNITS", cause)
        self._m_per_unit = _M_PER_UNIT[metadata.choice("RANGE_UNITS", _M_PER_UNIT, "KM")]
        self._time_system = metadata.time_system()
        tag = metadata.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE")
        modulus_m = abs(metadata.number("RANGE_MODULUS")) * self._m_per_unit
        # A difference may be negative, and so wraps round a modulus of any length.
        longest_m = _LONGEST_M if len(routes) > 1 else _UNAMBIGUOUS_M * (len(routes[0].stops) - 1)
        modulus_m = modulus_m if modulus_m < longest_m else 0.0
        self.observable = Observable(routes, tag == "TRANSMIT", modulus_m, metadata.line)
        self._correction = metadata.number("CORRECTION_RANGE")
        if self._correction and metadata.choice("CORRECTIONS_APPLIED", ("YES", "NO")) == "YES":
            self._correction = 0.0

    def warnings(self) -> list[str]:
        """About the ranges so far. Other types of data may fill the rest of the stated span."""
        if not self._ends_ns:
            return []
        return self._metadata.span_warnings(min(self._ends_ns), max(self._ends_ns), must_fill=False)

    def ranges(self, rows: Rows) -> tuple[Ints, Floats]:
        """The tags in TT, and the values in m with any correction applied."""
        path = self._metadata.path
        epochs_ns, values = rows.parsed(path, self._time_system)
        self._ends_ns += [int(epochs_ns.min()), int(epochs_ns.max())]
        with np.errstate(over="ignore"):
            ranges_m = (values + self._correction) * self._m_per_unit
        # A one-way range holds the clocks' offset, so it may be negative.
        is_impossible = np.abs(ranges_m) >= _LONGEST_M * self.observable.legs
        if is_impossible.any():
            row = int(is_impossible.argmax())
            raise error_at(path, rows.lines[row], f"a range of {ranges_m[row]:g} m is impossible")
        return epochs_ns, ranges_m


def light_time_ns(lengths_m: Floats) -> Ints:
    return np.rint(lengths_m / SPEED_OF_LIGHT_M_S * SECOND_NS).astype(np.int64)


def stated_stops(metadata: Metadata) -> tuple[str, ...]:
    """The participants along the path of a segment that cannot be used, as far as it says."""
    indices = metadata.text("PATH", metadata.text("PATH_2", "")).replace(" ", "").split(",")
    return tuple(canonical(metadata.text(f"PARTICIPANT_{index}", "")) for index in indices[:4])


def _routes(metadata: Metadata) -> tuple[SignalRoute, ...]:
    is_indexed = "PATH_1" in metadata.entries and "PATH" not in metadata.entries
    mode = canonical(metadata.text("MODE", "SINGLE_DIFF" if is_indexed else "SEQUENTIAL"))
    if mode not in _PATH_KEYS:
        cause = f"MODE = {mode[:40]} cannot be used; usable values: SEQUENTIAL, SINGLE_DIFF"
        raise metadata.error("MODE", cause)
    routes = tuple(_route(metadata, key) for key in _PATH_KEYS[mode])
    if len(routes) > 1 and len(routes[0].stops) != len(routes[1].stops):
        raise metadata.error("PATH_2", "a one-way and a two-way range cannot be differenced")
    if len(routes) > 1 and routes[0].stops == routes[1].stops:
        raise metadata.error("PATH_2", "PATH_1 and PATH_2 are the same path")
    return routes


def _route(metadata: Metadata, key: str) -> SignalRoute:
    text = metadata.text(key).replace(" ", "")
    indices = text.split(",")
    if len(indices) < 2 or not set(indices) <= set("12345"):
        cause = f"{key} = {text[:40]} is not a list of participants' numbers, such as 1,2"
        raise metadata.error(key, cause)
    stops = tuple(canonical(metadata.text(f"PARTICIPANT_{index}")) for index in indices[:4])
    if stops[2:] not in ((), stops[:1]):
        cause = f"{key} = {text[:40]} is relayed; only one-way and two-way ranges are used"
        raise metadata.error(key, cause)
    sending_s = [_delay_s(metadata, f"TRANSMIT_DELAY_{index}") for index in indices[:-1]]
    hearing_s = [_delay_s(metadata, f"RECEIVE_DELAY_{index}") for index in indices[1:]]
    return SignalRoute(stops, tuple(np.add([*sending_s, 0.0], [0.0, *hearing_s]).tolist()))


def _delay_s(metadata: Metadata, key: str) -> float:
    if not 0 <= (delay_s := metadata.number(key)) <= _LONGEST_DELAY_S:
        cause = f"{key} is in seconds, from 0 to {_LONGEST_DELAY_S:g}, and cannot be {delay_s:g}"
        raise metadata.error(key, cause)
    return delay_s
