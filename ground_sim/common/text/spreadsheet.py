"""Tables with named columns, as people type them and spreadsheets save them."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from ground_sim.common.errors import InputError
from ground_sim.common.text.textfile import TextFile, error_at, parse_number

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES, _HEADER_WITHIN_CHARACTERS = 1000, 2**17
_LONGEST_HEADER = 2**16
_MOST_OTHER_LINES = 50_000  # Remarks and the like, beyond one for each row. Blank lines are free.
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# With both marks, or with blanks, there is no doubt which is which.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[., '\u202f\u2019])\d{3}((?P=group)\d{3})*(?P<point>[.,])\d+"
)
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")

Naming = Callable[[Sequence[str]], list[str]]
_Line = tuple[int, str]  # Its number and its text.


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # By column.


class _Header(NamedTuple):
    line: int
    delimiter: str
    headings: list[str]


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    decimal_marks: set[str]  # Those that the file shows beyond doubt.
    last_column: str
    header_line: int
    headings: dict[str, str]  # As they were written, by column.
    remarks: list[_Line]  # The lines above the header, and those below that begin with #.

    def number(self, cell: str) -> float:
        """With a decimal point or comma. Raises ValueError."""
        if (match := _MAY_BE_THOUSANDS.fullmatch(cell)) and match[1] not in self.decimal_marks:
            raise ValueError(f"{cell!r} is ambiguous: is {match[1]!r} a decimal or thousands mark?")
        if (match := _GROUPED.fullmatch(cell)) and match["group"] != match["point"]:
            cell = cell.replace(match["group"], "")
        try:
            return parse_number(cell.replace(",", "."))
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a finite number") from None


def identifier(text: str) -> str:
    """A name however it was typed: `DRO-B` is dro_b, and `dvx (m/s)` is dvx_m_s."""
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def _identifiers(headings: Sequence[str]) -> list[str]:
    return [identifier(heading) for heading in headings]


def read_sheet(
    file: TextFile,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    naming: Naming = _identifiers,
) -> Sheet:
    """The rows below the header. Empty rows and other columns are passed over.

    `naming` says which column each heading stands for.
    """
    path, lines = file.path, file.lines(padding=_DELIMITERS)
    (header_line, delimiter, headings), opening = _find_header(path, lines, columns, naming)
    names, header = naming(headings), _identifiers(headings)
    columns = [*columns, *(name for name in optional if name in names)]
    for column in columns:
        if names.count(column) != 1:
            fault = f"has {column} twice" if column in names else f"has no {column}"
            raise error_at(path, header_line, f"the header {fault}; expected {','.join(columns)}")
    width = max(index for index, name in enumerate(header) if name) + 1
    rows: list[Row] = []
    remarks = [each for each in opening if each[0] < header_line]
    body = chain((each for each in opening if each[0] > header_line), lines)
    for count, (line, cells) in enumerate(_records(path, body, delimiter)):
        if count > 2 * len(rows) + _MOST_OTHER_LINES:
            cause = f"more than {_MOST_OTHER_LINES} lines are remarks or hold no values"
            raise error_at(path, line, cause)
        if not any(cells) or cells == ["#"]:
            continue
        if identifier(cells[0]) == header[0] and _identifiers(cells) == header:
            continue
        if _is_remark(cells[0]):
            remarks.append((line, delimiter.join(cells)))
            continue
        if not rows and _are_units(headings, cells, columns, naming):
            headings = _with_units(headings, cells)
            continue
        if any(cells[width:]):
            cause = (
                f"the row has more cells than the header's {width}; a decimal comma needs quotes "
                "around it"
            )
            raise error_at(path, line, cause)
        row = dict(zip(names, cells, strict=False))
        if missing := [name for name in columns if not row.get(name)]:
            raise error_at(path, line, f"there is no value for {', '.join(missing)}")
        rows.append(Row(line, {name: row[name] for name in columns}))
    marks = {
        match[1]
        for _, row in rows
        for cell in row.values()
        if (match := _DECIMAL.fullmatch(cell)) and not _MAY_BE_THOUSANDS.fullmatch(cell)
    }
    return Sheet(
        rows,
        marks or (set() if delimiter == ";" else {"."}),
        names[-1],
        header_line,
        dict(zip(names, headings, strict=True)),
        remarks,
    )


def _are_units(
    headings: list[str], cells: list[str], columns: Sequence[str], naming: Naming
) -> bool:
    """Whether the headings of the columns that are read mean the same with these cells added."""
    joined = naming(_with_units(headings, cells))
    return len(joined) == len(headings) and all(
        after == before
        for before, after in zip(naming(headings), joined, strict=True)
        if before in columns
    )


def _with_units(headings: list[str], cells: list[str]) -> list[str]:
    """The headings, if these cells were a row of their units."""
    return [
        heading
        if f"_{identifier(heading)}".endswith(f"_{identifier(cell)}")
        else f"{heading} {cell}"
        for heading, cell in zip_longest(headings, cells, fillvalue="")
    ]


def _is_remark(first_cell: str) -> bool:
    """A spreadsheet's errors, such as #REF! and #N/A, are not: that would drop a row in silence."""
    return first_cell.startswith("#") and not re.fullmatch(r"#{4,}|#[A-Z/0]+[!?]|#N/A", first_cell)


def _find_header(
    path: Path, lines: Iterator[_Line], columns: Sequence[str], naming: Naming
) -> tuple[_Header, list[_Line]]:
    """The line with most of the columns, and all the lines that were read to find it.

    A header may be written as a remark, but a remark that lists the columns yields to a real one.
    """
    opening, characters = [], 0
    best, best_score = None, (0, True)
    for number, line in islice(lines, _HEADER_WITHIN_LINES):
        opening.append((number, line))
        is_plain = not line.lstrip('" \t').startswith("#")
        for delimiter in _DELIMITERS:
            headings = _headings(line[:_LONGEST_HEADER], delimiter)
            score = len({*columns} & {*naming(headings)}), is_plain
            if score > best_score:
                best, best_score = _Header(number, delimiter, headings), score
        characters += len(line)
        if (is_plain and best_score[0] == len(columns)) or characters > _HEADER_WITHIN_CHARACTERS:
            break
    if best is None:
        raise InputError(f"{path}: found no header; expected {','.join(columns)}")
    return best, opening


def _headings(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _records(path: Path, lines: Iterator[_Line], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with its first line, since a cell in quotes may run over several."""
    numbers: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield line.strip(" ") + "\n"

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True, strict=True):
            yield numbers[0], [cell.strip() for cell in cells]
            numbers.clear()
    except csv.Error as error:
        raise error_at(path, numbers[0], f"the quotes do not pair up ({error})") from None
