"""Reads states from CSV: a column of epochs, and x to vz with their units in the headings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.common.text.spreadsheet import Row, Sheet, read_sheet
from ground_sim.common.text.textfile import TextFile, error_at
from ground_sim.common.text.truncation import cut_short, may_be_cut
from ground_sim.formats.ccsds.sections import abridged
from ground_sim.formats.frame_meanings import FrameMeanings
from ground_sim.formats.orbits.headings import (
    LABELS,
    LENGTHS_M,
    POSITION,
    TIME_COLUMNS,
    TIME_OF_DAY_COLUMNS,
    VALUES,
    VELOCITY,
    column_names,
    meaning,
)
from ground_sim.formats.orbits.table_epochs import table_epochs_ns, time_columns, time_system_suffix
from ground_sim.formats.orbits.titles import Claim, casts_doubt, claims_in
from ground_sim.formats.reference import Reference
from ground_sim.formats.samples import Samples, trajectory_of
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory

_DEFAULTS = {"frame": "GCRF", "center": "EARTH", "time_system": "UTC"}
_MOST_LISTED = 12


@dataclass
class _Block:
    """Rows that lie under the same labels. A file that joins several exports has one for each."""

    claims: list[Claim] = field(default_factory=list)
    inherited: list[Claim] = field(default_factory=list)  # From earlier blocks, and not restated.
    rows: list[Row] = field(default_factory=list)

    def title(self, label: str) -> Claim | None:
        claims = (*self.inherited, *self.claims)
        return next((each for each in reversed(claims) if each.label == label), None)

    def texts(self) -> set[tuple[str, str]]:
        return {(each.label, each.text) for each in (*self.inherited, *self.claims)}


def parse_state_table(file: TextFile, selection: Selection) -> Trajectory:
    path, optional = file.path, (*VELOCITY, *TIME_COLUMNS, *TIME_OF_DAY_COLUMNS, *LABELS)
    sheet = read_sheet(file, POSITION, optional, column_names)
    if not sheet.rows:
        raise error_at(path, sheet.header_line, "no states follow the header; is it cut short?")
    claims = [claim for line, text in sheet.remarks for claim in claims_in(line, text)]
    asides = [each for each in claims if each.label in ("unknown", "prose")]
    labels = [each for each in claims if each.label not in ("unknown", "prose")]
    objects = _by_object(_blocks(sheet.rows, labels))
    name = selection.among(path, {each or path.stem: () for each in objects})
    has_origin = any(each.label == "epoch" for each in labels)
    table = _Table(path, sheet, time_columns(path, sheet, has_origin), asides)
    pieces = [
        piece
        for block in objects.get(name) or objects[""]
        for piece in table.samples(block, selection.meanings).forwards().split_at_burns()
    ]
    warnings = _ending_warnings(file, sheet) + table.unused_columns() + table.warnings
    warnings = abridged(path, list(dict.fromkeys(warnings)))
    return trajectory_of(pieces, name if name in objects else "", warnings=warnings)


def _blocks(rows: list[Row], claims: list[Claim]) -> Iterator[_Block]:
    """A label holds from its line on. One below the last row belongs to the last block."""
    waiting, block = claims[::-1], _Block()
    for row in rows:
        fresh = []
        while waiting and waiting[-1].line < row.line:
            fresh.append(waiting.pop())
        if fresh:
            yield block
            restated = {each.label for each in fresh}
            kept = [each for each in block.inherited + block.claims if each.label not in restated]
            block = _Block(fresh, kept)
        block.rows.append(row)
    block.claims += waiting[::-1]
    yield block


def _by_object(blocks: Iterator[_Block]) -> dict[str, list[_Block]]:
    """Each object's rows. They run on in one block until a label changes."""
    objects: dict[str, list[_Block]] = {}
    for block in blocks:
        title, rows_by_name = block.title("object"), dict[str, list[Row]]()
        for row in block.rows:
            name = row.cells.get("object") or (title.text if title else "")
            rows_by_name.setdefault(name, []).append(row)
        for name, rows in rows_by_name.items():
            own = objects.setdefault(name, [])
            if not own or own[-1].texts() != block.texts():
                own.append(_Block(block.claims, block.inherited))
            own[-1].rows += rows
    return objects


@dataclass
class _Table:
    path: Path
    sheet: Sheet
    times: list[str]  # The columns that give the epoch.
    asides: list[Claim]  # What the remarks hold that is no label of ours.
    warnings: list[str] = field(default_factory=list)

    @property
    def _components(self) -> tuple[str, ...]:
        return (*POSITION, *VELOCITY) if self.sheet.headings.keys() & VELOCITY else POSITION

    def samples(self, block: _Block, meanings: FrameMeanings) -> Samples:
        said = self._said(block)
        used = _DEFAULTS | said
        self._warn_of_guesses(block, said, used)
        columns = [self._column(block.rows, each, said.get("units")) for each in self._components]
        origin = block.title("epoch")
        return Samples(
            self.path,
            np.array([row.line for row in block.rows]),
            table_epochs_ns(self.path, block.rows, self.times, used["time_system"], origin),
            np.column_stack(columns),
            Reference(used["frame"], used["center"], meanings=meanings),
            "check the units in the header, and the centre",
        )

    def unused_columns(self) -> list[str]:
        used = {*self._components, *self.times, *LABELS}
        unused = [
            repr(heading[:40])
            for column, heading in self.sheet.headings.items()
            if column not in used and heading.strip()
        ]
        if not unused:
            return []
        listed = ", ".join(unused[:_MOST_LISTED]) + (", ..." if unused[_MOST_LISTED:] else "")
        cause = f"these columns are not used: {listed}"
        return [str(error_at(self.path, self.sheet.header_line, cause))]

    def _claims(self, block: _Block) -> Iterator[Claim]:
        """From titles, from headings, from the end of an epoch, and from columns of labels."""
        yield from (*block.inherited, *block.claims)
        for column in (*self._components, *self.times):
            for label, text in meaning(self.sheet.headings.get(column, "")).labels:
                yield Claim(label, self.sheet.header_line, text)
        first, origin = block.rows[0], block.title("epoch")
        if suffix := time_system_suffix(first.cells[self.times[-1]]):
            yield Claim("time_system", first.line, suffix)
        if origin and self.times == ["seconds"] and (suffix := time_system_suffix(origin.text)):
            yield Claim("time_system", origin.line, suffix)
        for label in self.sheet.headings.keys() & LABELS:
            first_lines = {row.cells[label]: row.line for row in reversed(block.rows)}
            yield from (Claim(label, line, text) for text, line in reversed(first_lines.items()))

    def _said(self, block: _Block) -> dict[str, str]:
        """The frame, centre, time system and units that are given. All who give one must agree."""
        said: dict[str, str] = {}
        for label, line, text in self._claims(block):
            if label in VALUES:
                named, usable = VALUES[label]
                if not (value := named(text)):
                    cause = f"the {label} {text[:40]!r} is not one of {', '.join(usable)}"
                    raise error_at(self.path, line, cause)
                if said.setdefault(label, value) != value:
                    cause = f"the {label} is given as both {said[label]} and {value}"
                    raise error_at(self.path, line, cause)
        return said

    def _warn_of_guesses(self, block: _Block, said: dict[str, str], used: dict[str, str]) -> None:
        reading = (
            f"{used['frame']}, centred on the {used['center'].title()}, in {used['time_system']}"
        )
        if "frame" not in said:
            self.warnings.append(
                f"{self.path} names no frame, so it is read as {reading}; to say so, put the line "
                "'# frame: GCRF' above the header"
            )
        for each in block.inherited:
            if each.label != "object":
                cause = f"the {each.label} of line {each.line} is taken to hold for these rows too"
                self.warnings.append(str(error_at(self.path, block.rows[0].line, cause)))
        passed_over = [
            each
            for each in self.asides
            if each.label == "unknown" or casts_doubt(each.text, said, used)
        ]
        self.asides = []  # They are reported once, and not for every block.
        if (origin := block.title("epoch")) and casts_doubt(origin.text, said, used):
            passed_over.append(origin._replace(text=f"epoch: {origin.text}"))
        if passed_over:
            listed = ", ".join(
                f"{each.text[:60]!r} (line {each.line})" for each in passed_over[:_MOST_LISTED]
            )
            more = ", ..." if passed_over[_MOST_LISTED:] else ""
            self.warnings.append(
                f"{self.path}: these remarks are not acted on: {listed}{more}. The states are read "
                f"as {reading}; lines such as '# time_system: TDB' or '# center: Moon' change that"
            )

    def _column(self, rows: list[Row], column: str, units: str | None) -> Floats:
        sheet = self.sheet
        if column not in sheet.headings:
            raise error_at(self.path, sheet.header_line, f"the header has no {column}")
        if (scale := meaning(sheet.headings[column]).scale or LENGTHS_M.get(units or "")) is None:
            per_second = "_s" if column in VELOCITY else ""
            cause = (
                f"{column} has no unit; head it {column}_km{per_second} or {column}_m{per_second}"
            )
            raise error_at(self.path, sheet.header_line, cause)
        values = np.empty(len(rows))
        for index, (line, cells) in enumerate(rows):
            try:
                values[index] = scale * sheet.number(cells[column])
            except ValueError as error:
                raise error_at(self.path, line, f"{column}: {error}") from None
        return values


def _ending_warnings(file: TextFile, sheet: Sheet) -> list[str]:
    line, cells = sheet.rows[-1]
    if line != file.unended_line or sheet.last_column not in (*POSITION, *VELOCITY):
        return []
    last, above = cells[sheet.last_column], [row[sheet.last_column] for _, row in sheet.rows[-9:-1]]
    try:
        return [str(error_at(file.path, line, cut_short(last)))] if may_be_cut(last, above) else []
    except ValueError as error:
        raise error_at(file.path, line, error) from None
