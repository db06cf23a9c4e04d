"""Reads and writes orbit ephemeris messages (CCSDS 502.0)."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.files import whole_text_file
from ground_sim.astro.timescales import SECOND_NS, epoch_column, format_epoch, parse_epoch
from ground_sim.common.text.columns import formatted_rows
from ground_sim.common.text.textfile import TextFile, error_at, open_text, parse_number
from ground_sim.common.text.truncation import cut_short, may_be_cut
from ground_sim.formats.ccsds.sections import (
    Metadata,
    abridged,
    canonical,
    header,
    one_line,
    read_segments,
)
from ground_sim.formats.ccsds.syntax import Statement
from ground_sim.formats.covariances import GivenCovariance, inertial_covariances
from ground_sim.formats.frame_meanings import FrameMeanings
from ground_sim.formats.samples import SAME_PLACE_M, Samples
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Arc, Trajectory

_KEYS = (
    *("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"),
    *("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME"),
    *("INTERPOLATION", "INTERPOLATION_DEGREE"),
    "MESSAGE_ID",  # It belongs in the header, but some writers put it here.
)
_UNITS = "an OEM is in km and km/s, from the centre of CENTER_NAME"
_M_PER_KM = 1e3
_LOWER = np.tril_indices(6)

# KVN allows a number 16 digits.
_STATE_LINE = "%s" + " %.9f" * 3 + " %.12f" * 3 + "\n"
_COVARIANCE_LINES = "EPOCH = %s\n" + "".join(" ".join(["%.15e"] * n) + "\n" for n in range(1, 7))


def read_oem(path: Path) -> Trajectory:
    """For a file that is known to be an OEM of one object, as ours are."""
    with open_text(path) as file:
        return parse_oem(file, Selection())


def parse_oem(file: TextFile, selection: Selection) -> Trajectory:
    every_segment, warnings = [], list[str]()
    for metadata, data in read_segments(file, "OEM", (1, 2, 3), _KEYS, warnings):
        every_segment.append(_Segment(metadata, file, selection.meanings))
        every_segment[-1].read(data)
    objects = _by_object(every_segment)
    name, identifier = selection.among_named(file.path, objects)
    arcs, covariances = [], dict[int, Floats]()
    for segment in objects[name, identifier]:
        arc = segment.arc()
        arcs.append((arc, segment.metadata))
        covariances |= segment.inertial_covariances(arc)
        warnings += segment.warnings
    arcs.sort(key=lambda each: (each[0].first_ns, each[0].last_ns))
    for (before, earlier), (after, later) in pairwise(arcs):
        if note := _conflict(before, earlier, after, later):
            warnings.append(note)
    return Trajectory(
        str(file.path),
        name,
        identifier,
        [arc for arc, _ in arcs],
        covariances,
        abridged(file.path, list(dict.fromkeys(warnings))),
    )


def _by_object(segments: list["_Segment"]) -> dict[tuple[str, str], list["_Segment"]]:
    """By name and identifier, as first spelt. A segment with no OBJECT_ID goes by its name."""
    usual_ids = {
        canonical(each.name): each.identifier for each in reversed(segments) if each.identifier
    }
    spellings: dict[tuple[str, str], tuple[str, str]] = {}
    objects: dict[tuple[str, str], list[_Segment]] = {}
    for each in segments:
        identifier = each.identifier or usual_ids.get(canonical(each.name), each.name)
        key = canonical(each.name), canonical(identifier)
        objects.setdefault(spellings.setdefault(key, (each.name, identifier)), []).append(each)
    return objects


def _conflict(before: Arc, earlier: Metadata, after: Arc, later: Metadata) -> str | None:
    """A warning if two segments overlap and disagree, or an error if they also start together."""
    last_ns, is_tied = min(before.last_ns, after.last_ns), before.first_ns == after.first_ns
    if last_ns <= after.first_ns and not is_tied:
        return None
    shared_ns = np.intersect1d(before.epochs_ns, after.epochs_ns)
    shared_ns = np.append(
        after.first_ns, shared_ns[(shared_ns > after.first_ns) & (shared_ns <= last_ns)]
    )
    apart_m = np.linalg.norm(
        (after.states_at(shared_ns) - before.states_at(shared_ns))[:, :3], axis=1
    )
    if apart_m.max() <= SAME_PLACE_M:
        return None
    cause = (
        f"this segment and that at line {earlier.line} conflict: they overlap from "
        f"{format_epoch(after.first_ns)} UTC, and disagree by {apart_m.max():.4g} m"
    )
    if is_tied:
        raise later.error("", f"{cause}; keep one")
    return str(later.error("", f"{cause}; this one starts later, and is used"))


class _Segment:
    def __init__(self, metadata: Metadata, file: TextFile, meanings: FrameMeanings) -> None:
        self.metadata, self._file, self._meanings = metadata, file, meanings
        self.name = metadata.text("OBJECT_NAME")
        self.identifier = metadata.text("OBJECT_ID", "")
        self._time_system = metadata.time_system()
        self._frame = metadata.text("REF_FRAME")
        self._lines, self._epochs_ns, self._values_km = array("q"), array("q"), array("d")
        self._last_velocities: list[str] = []  # As they were written.
        self._covariances: list[GivenCovariance] = []
        self.warnings: list[str] = []

    def read(self, data: Iterator[Statement]) -> None:
        for entry in data:
            if entry.key == "COVARIANCE_START":
                self._read_covariances(entry.line, data)
            elif entry.key not in ("DATA_START", "DATA_STOP"):
                try:
                    self._read_state(entry)
                except ValueError as error:
                    raise error_at(self.metadata.path, entry.line, error) from None

    def _read_state(self, entry: Statement) -> None:
        fields = entry.value.split(maxsplit=10)
        if entry.key or len(fields) not in (7, 10):
            found = entry.key[:40] or f"{len(fields)} fields"
            raise ValueError(f"expected an epoch and 6 or 9 numbers, found {found}")
        epoch_ns = parse_epoch(fields[0], self._time_system)
        values_km = array("d", map(parse_number, fields[1:]))[:6]
        if entry.line == self._file.unended_line and len(fields) == 7:
            self._check_ending(entry.line, fields)
        self._last_velocities = fields[4:7]
        if self._epochs_ns and epoch_ns <= self._epochs_ns[-1]:
            if epoch_ns == self._epochs_ns[-1] and values_km == self._values_km[-6:]:
                return
            cause = "the epoch is not after the one before"
            if epoch_ns == self._epochs_ns[-1]:
                cause += ", and their states conflict"
            raise ValueError(f"{cause}; a jump needs a new segment")
        self._lines.append(entry.line)
        self._epochs_ns.append(epoch_ns)
        self._values_km.extend(values_km)

    def _check_ending(self, line: int, fields: list[str]) -> None:
        is_planar = fields[6] == fields[3]  # So its zeros may be written short.
        if not is_planar and may_be_cut(fields[6], [*self._last_velocities, *fields[4:6]]):
            self.warnings.append(str(error_at(self._file.path, line, cut_short(fields[6]))))

    def _read_covariances(self, start_line: int, data: Iterator[Statement]) -> None:
        epoch_ns, frame, matrix, rows = None, self._frame, np.zeros((6, 6)), 0
        for line, key, value in data:
            try:
                if epoch_ns is None and key == "COVARIANCE_STOP":
                    return
                if epoch_ns is None and key == "EPOCH":
                    epoch_ns = parse_epoch(value, self._time_system)
                elif epoch_ns is None:
                    raise ValueError("expected EPOCH or COVARIANCE_STOP")
                elif key == "COV_REF_FRAME" and rows == 0:
                    frame = canonical(value)
                elif key or len(fields := value.split(maxsplit=6)) != rows + 1:
                    raise ValueError(f"row {rows + 1} of a covariance needs {rows + 1} numbers")
                else:
                    row = [parse_number(field) * _M_PER_KM**2 for field in fields]
                    matrix[rows, : rows + 1] = matrix[: rows + 1, rows] = row
                    rows += 1
            except ValueError as error:
                raise error_at(self.metadata.path, line, error) from None
            if rows == 6 and epoch_ns is not None:
                self._covariances.append(GivenCovariance(line, epoch_ns, frame, matrix))
                epoch_ns, frame, matrix, rows = None, self._frame, np.zeros((6, 6)), 0
        cause = "COVARIANCE_START has no COVARIANCE_STOP; is the file cut short?"
        raise error_at(self.metadata.path, start_line, cause)

    def inertial_covariances(self, arc: Arc) -> dict[int, Floats]:
        whole = replace(arc, first_ns=int(arc.epochs_ns[0]), last_ns=int(arc.epochs_ns[-1]))
        reference = self.metadata.reference(self._meanings)
        covariances, notes = inertial_covariances(
            self._file.path, self._covariances, reference, [whole]
        )
        self.warnings += notes
        return covariances

    def arc(self) -> Arc:
        metadata, epochs_ns = self.metadata, np.array(self._epochs_ns, dtype=np.int64)
        reference = metadata.reference(self._meanings)
        if len(epochs_ns) == 0:
            raise metadata.error("", "the segment has no states; is the file cut short?")
        with np.errstate(over="ignore"):
            vectors = _M_PER_KM * np.frombuffer(self._values_km).reshape(-1, 6)
        samples = Samples(
            metadata.path, np.array(self._lines), epochs_ns, vectors, reference, _UNITS
        )
        states = samples.arc().states
        self.warnings += samples.warnings()
        first_ns, last_ns = int(epochs_ns[0]), int(epochs_ns[-1])
        ends_ns = [first_ns, last_ns, *(each.epoch_ns for each in self._covariances)]
        self.warnings += metadata.span_warnings(min(ends_ns), max(ends_ns), must_fill=True)
        useable = [metadata.epoch_ns(f"USEABLE_{end}_TIME") for end in ("START", "STOP")]
        # Metadata epochs are often rounded more coarsely than the states'.
        if useable[0] is not None and useable[0] > first_ns + SECOND_NS // 1000:
            first_ns = useable[0]
        if useable[1] is not None and useable[1] < last_ns - SECOND_NS // 1000:
            last_ns = useable[1]
        if first_ns > last_ns:
            cause = f"no state is within the useable span, from {format_epoch(first_ns)} UTC"
            raise metadata.error("USEABLE_START_TIME", cause)
        return Arc(epochs_ns, states, first_ns, last_ns)


def write_oem(
    path: Path,
    name: str,
    pieces: Sequence[tuple[Ints, Floats, Floats | None]],
    comments: Sequence[str] = (),
    *,
    object_id: str | None = None,
    may_replace: bool = True,
) -> None:
    """Write KVN, GCRF and UTC. Each piece is a segment: epochs, states, and any covariances.

    Without an `object_id`, the name stands for it.
    """
    with whole_text_file(path, may_replace=may_replace) as file:
        file.write(header("OEM", comments))
        for epochs_ns, states, covariances in pieces:
            epochs = epoch_column(epochs_ns)
            start, stop = epochs[0].decode(), epochs[-1].decode()
            file.write(
                f"\nMETA_START\nOBJECT_NAME = {one_line(name)}\n"
                f"OBJECT_ID = {one_line(object_id or name)}\n"
                "CENTER_NAME = EARTH\nREF_FRAME = GCRF\nTIME_SYSTEM = UTC\n"
                f"START_TIME = {start}\nSTOP_TIME = {stop}\nMETA_STOP\n\n"
            )
            file.writelines(formatted_rows(_STATE_LINE, epochs, states / _M_PER_KM))
            if covariances is not None:
                file.write("\nCOVARIANCE_START\n")
                triangles = covariances[:, *_LOWER] / _M_PER_KM**2
                file.writelines(formatted_rows(_COVARIANCE_LINES, epochs, triangles))
                file.write("COVARIANCE_STOP\n")
