"""Reads and writes the one-way ranges of tracking data messages (CCSDS 503.0)."""

from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flight.arrays import Bools, Floats, Ints
from flight.kernels.ranging import SPEED_OF_LIGHT_M_S
from ground_sim.ccsds.sections import Metadata, header, plain, read_segments
from ground_sim.ccsds.syntax import Entry
from ground_sim.errors import InputError
from ground_sim.textfile import error_at, parse_number
from ground_sim.timescales import SECOND_NS, format_epochs, parse_epoch

_KEYS = (
    *("TRACK_ID", "DATA_TYPES", "TIME_SYSTEM", "START_TIME", "STOP_TIME", "MODE", "PATH", "PATH_1"),
    *("PATH_2", "TRANSMIT_BAND", "RECEIVE_BAND", "TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR"),
    *("TIMETAG_REF", "INTEGRATION_INTERVAL", "INTEGRATION_REF", "FREQ_OFFSET", "RANGE_MODE"),
    *("RANGE_MODULUS", "RANGE_UNITS", "ANGLE_TYPE", "REFERENCE_FRAME", "INTERPOLATION"),
    *("INTERPOLATION_DEGREE", "DATA_QUALITY", "CORRECTIONS_APPLIED"),
    *(f"DOPPLER_COUNT_{name}" for name in ("BIAS", "SCALE", "ROLLOVER")),
    *(f"CORRECTION_{name}" for name in ("ANGLE_1", "ANGLE_2", "DOPPLER", "MAG", "RANGE", "RCS")),
    *(f"CORRECTION_{name}" for name in ("RECEIVE", "TRANSMIT")),
    *(f"CORRECTION_ABERRATION_{name}" for name in ("YEARLY", "DIURNAL")),
    *(
        f"{name}_{index}"
        for name in ("PARTICIPANT", "EPHEMERIS_NAME", "TRANSMIT_DELAY", "RECEIVE_DELAY")
        for index in range(1, 6)
    ),
)
_M_PER_UNIT = {"KM": 1e3, "S": SPEED_OF_LIGHT_M_S}
# No range between the Earth and a lunar orbit wraps round a modulus as long as this.
_UNAMBIGUOUS_M = 6e8


@dataclass(frozen=True)
class Ranges:
    """One link's ranges, tagged at reception."""

    epochs_ns: Ints
    ranges_m: Floats

    def kept(self, is_kept: Bools, skipped: dict[str, int], cause: str) -> "Ranges":
        """Some of the ranges. The rest are added to a count."""
        skipped[cause] = skipped.get(cause, 0) + int((~is_kept).sum())
        return Ranges(self.epochs_ns[is_kept], self.ranges_m[is_kept])


@dataclass
class Tracking:
    """A TDM's contents. Participants' names are in upper case."""

    links: dict[tuple[str, str], Ranges] = field(default_factory=dict)  # By (from, to).
    skipped: Counter[str] = field(default_factory=Counter)  # Observations, by data type.
    # Segments whose ranges cannot be used: who took part, and why not.
    refusals: list[tuple[set[str], InputError]] = field(default_factory=list)


def read_tdm(path: Path) -> Tracking:
    """Read every usable range. A file with none is refused, with the reason."""
    tracking = Tracking()
    pieces: dict[tuple[str, str], list[Ranges]] = {}
    for metadata, data in read_segments(path, "TDM", (1, 2), _KEYS):
        rows = list(_range_rows(metadata, data, tracking.skipped))
        if not rows:
            continue
        try:
            link, convention = _link(metadata), _Convention(metadata)
        except InputError as refusal:
            names = {metadata.text(f"PARTICIPANT_{n}", "").upper() for n in range(1, 6)}
            tracking.refusals.append((names, refusal))
            tracking.skipped["RANGE"] += len(rows)
        else:
            pieces.setdefault(link, []).append(convention.ranges(path, rows))
    for link, parts in pieces.items():
        epochs_ns = np.concatenate([part.epochs_ns for part in parts])
        order = np.argsort(epochs_ns, kind="stable")
        ranges_m = np.concatenate([part.ranges_m for part in parts])
        tracking.links[link] = Ranges(epochs_ns[order], ranges_m[order])
    if tracking.links:
        return tracking
    if tracking.refusals:
        raise tracking.refusals[0][1]
    others = ", ".join(list(tracking.skipped)[:8]) or "no data"
    raise InputError(f"{path}: there is no RANGE in the file, which holds {others}")


def _range_rows(
    metadata: Metadata, data: Iterator[Entry], skipped: Counter[str]
) -> Iterator[Entry]:
    is_open = False
    for entry in data:
        if entry.key == ("DATA_STOP" if is_open else "DATA_START"):
            is_open = not is_open
        elif not is_open:
            raise error_at(metadata.path, entry.line, "expected DATA_START or META_START")
        elif not entry.key.isidentifier() or len(entry.value.split(maxsplit=2)) != 2:
            raise error_at(metadata.path, entry.line, "expected KEY = epoch value, or DATA_STOP")
        elif entry.key == "RANGE":
            yield entry
        else:
            skipped[entry.key[:40]] += 1
    if is_open:
        raise metadata.error("", "this segment has no DATA_STOP; is the file cut short?")


def _link(metadata: Metadata) -> tuple[str, str]:
    metadata.choice("MODE", ("SEQUENTIAL",), "SEQUENTIAL")
    path = metadata.text("PATH").replace(" ", "")
    stops = path.split(",")
    if len(stops) != 2:
        kind = "two-way" if stops[0] == stops[-1] else "relayed"
        raise metadata.error("PATH", f"PATH = {path[:40]} is {kind}; only one-way ranges are used")
    source, target = (metadata.text(f"PARTICIPANT_{stop[:4]}").upper() for stop in stops)
    return source, target


class _Convention:
    """How one segment's numbers become ranges in metres, tagged at reception."""

    def __init__(self, metadata: Metadata) -> None:
        if metadata.text("RANGE_UNITS", "").upper() == "RU":
            cause = "RANGE_UNITS = RU: range units depend on the uplink; give ranges in km or s"
            raise metadata.error("RANGE_UNITS", cause)
        self._m_per_unit = _M_PER_UNIT[metadata.choice("RANGE_UNITS", _M_PER_UNIT, "KM")]
        self._time_system = metadata.time_system()
        self._tag = metadata.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE")
        if 0 < abs(metadata.number("RANGE_MODULUS")) * self._m_per_unit < _UNAMBIGUOUS_M:
            cause = "RANGE_MODULUS leaves these ranges ambiguous; resolve it first"
            raise metadata.error("RANGE_MODULUS", cause)
        # The standard does not say whether the ranges already allow for these.
        source, target = metadata.text("PATH").replace(" ", "").split(",")
        for key in (f"TRANSMIT_DELAY_{source}", f"RECEIVE_DELAY_{target}"):
            if metadata.number(key):
                cause = f"{key} is not applied; fold it into CORRECTION_RANGE and set it to zero"
                raise metadata.error(key, cause)
        self._correction = metadata.number("CORRECTION_RANGE")
        if self._correction and metadata.choice("CORRECTIONS_APPLIED", ("YES", "NO")) == "YES":
            self._correction = 0.0

    def ranges(self, path: Path, rows: list[Entry]) -> Ranges:
        epochs_ns, ranges_m = array("q"), array("d")
        for line, _, value in rows:
            epoch, number = value.split()
            try:
                epoch_ns = parse_epoch(epoch, self._time_system)
                range_m = (parse_number(number) + self._correction) * self._m_per_unit
                if not 0 < range_m < 1e13:
                    raise ValueError(f"a range of {range_m:g} m is impossible")
            except ValueError as error:
                raise error_at(path, line, error) from None
            if self._tag == "TRANSMIT":
                epoch_ns += round(range_m / SPEED_OF_LIGHT_M_S * SECOND_NS)
            epochs_ns.append(epoch_ns)
            ranges_m.append(range_m)
        return Ranges(np.array(epochs_ns, dtype=np.int64), np.array(ranges_m))


def write_tdm(
    path: Path, transmitter: str, receivers: Mapping[str, Ranges], comments: Sequence[str] = ()
) -> None:
    """Write KVN and UTC, with a segment for each receiver that has any ranges."""
    with path.open("w", encoding="ascii") as file:
        file.write(header("TDM", comments))
        for receiver, ranges in receivers.items():
            if len(ranges.epochs_ns) == 0:
                continue
            file.write(
                f"\nMETA_START\nTIME_SYSTEM = UTC\nPARTICIPANT_1 = {plain(transmitter)}\n"
                f"PARTICIPANT_2 = {plain(receiver)}\nMODE = SEQUENTIAL\nPATH = 1,2\n"
                "TIMETAG_REF = RECEIVE\nRANGE_MODE = ONE_WAY\nRANGE_UNITS = km\nMETA_STOP\n"
                "DATA_START\n"  # With no blank line before it, which some readers refuse.
            )
            rows = zip(format_epochs(ranges.epochs_ns), ranges.ranges_m.tolist(), strict=True)
            file.writelines(f"RANGE = {epoch} {range_m / 1e3:.9f}\n" for epoch, range_m in rows)
            file.write("DATA_STOP\n")
