"""Tables with named columns, as people type them and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from ground_sim.common.errors import InputError
from ground_sim.text.textfile import TextFile, error_at, parse_number

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_LONGEST_HEADER = 2**16
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# With both marks, or with blanks, there is no doubt which is which.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[., '\u202f\u2019])\d{3}((?P=group)\d{3})*(?P<point>[.,])\d+"
)
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Sheet:
    rows: list[tuple[int, dict[str, str]]]  # Each row's line, and its cells by column.
    decimal_marks: set[str]  # Those that the file shows beyond doubt.
    last_column: str
    header_line: int
    headings: dict[str, str]  # As they were written, by column.
    titles: list[str]  # The lines above the header.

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


def read_sheet(
    file: TextFile,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    naming: Callable[[str], str] = identifier,
) -> Sheet:
    """The rows below the header. Titles above it, empty rows and other columns are passed over.

    `naming` says which column a heading stands for.
    """
    path, lines = file.path, io.StringIO(file.read()).readlines()
    header_line, delimiter, headings = _find_header(path, lines, columns, naming)
    names, header = list(map(naming, headings)), list(map(identifier, headings))
    columns = [*columns, *(name for name in optional if name in names)]
    for column in columns:
        if names.count(column) != 1:
            fault = f"has {column} twice" if column in names else f"has no {column}"
            raise error_at(path, header_line, f"the header {fault}; expected {','.join(columns)}")
    width = max(index for index, name in enumerate(header) if name) + 1
    rows: list[tuple[int, dict[str, str]]] = []
    for line, cells in _records(path, lines, header_line, delimiter):
        if not any(cells) or _is_remark(cells[0]):
            continue
        if identifier(cells[0]) == header[0] and list(map(identifier, cells)) == header:
            continue
        if not rows and list(map(naming, joined := _with_units(headings, cells))) == names:
            headings = joined
            continue
        if any(cells[width:]):
            cause = f"more cells than the header's {width}; a decimal comma needs quotes around it"
            raise error_at(path, line, cause)
        row = dict(zip(names, cells, strict=False))
        if missing := [name for name in columns if not row.get(name)]:
            raise error_at(path, line, f"no value for {', '.join(missing)}")
        rows.append((line, {name: row[name] for name in columns}))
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
        lines[: header_line - 1],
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
    path: Path, lines: list[str], columns: Sequence[str], naming: Callable[[str], str]
) -> tuple[int, str, list[str]]:
    candidates = [
        (number, delimiter, _headings(line[:_LONGEST_HEADER], delimiter))
        for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], start=1)
        for delimiter in _DELIMITERS
    ]
    found = [len({*columns} & {*map(naming, headings)}) for _, _, headings in candidates]
    if not any(found):
        raise InputError(f"{path}: found no header; expected {','.join(columns)}")
    return candidates[found.index(max(found))]


def _headings(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _records(
    path: Path, lines: list[str], header_line: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    body = (line.strip(" \n") + "\n" for line in lines[header_line:])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise error_at(path, line, f"the quotes do not pair up ({error})") from None
