"""Reads and writes `burns.csv`: impulses in GCRF, at UTC epochs."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flight.commands import COMMANDS
from flight.files import write_whole
from ground_sim.astro.timescales import TIME_SYSTEMS, format_epoch, parse_epoch
from ground_sim.common.invocation import warn
from ground_sim.common.text.spreadsheet import Sheet, identifier, read_sheet
from ground_sim.common.text.textfile import error_at, open_text
from ground_sim.common.text.truncation import cut_short, may_be_cut
from ground_sim.formats.orbit_axes import axes_named

MAX_BURNS_BYTES = 16 * 2**20

_AXES = ("dvx_m_s", "dvy_m_s", "dvz_m_s")
_COLUMNS = ("satellite", "epoch", *_AXES, "sigma_m_s")
_ARGUMENTS = COMMANDS["burn"]
_ASSUMED = {"frame": "GCRF", "time_system": "UTC"}


@dataclass(frozen=True)
class Burn:
    satellite: str
    epoch_ns: int
    delta_v_m_s: tuple[float, float, float]
    sigma_m_s: float
    line: int = field(default=0, compare=False)  # In the file that it was read from.


def read_burns(path: Path) -> list[Burn]:
    """In order of time, and each within the limits of the node's `burn` command."""
    with open_text(path, MAX_BURNS_BYTES) as file:
        sheet = read_sheet(file, _COLUMNS, tuple(_ASSUMED))
        _check_labels(path, sheet)
        burns = _burns(path, sheet)
    if burns and sheet.rows[-1][0] == file.unended_line and sheet.last_column in _COLUMNS:
        _check_ending(path, sheet)
    return burns


def _check_labels(path: Path, sheet: Sheet) -> None:
    """Other axes and time systems are not converted, so a file that names any is told so."""
    cause = "burns are read in GCRF and UTC"
    for line, cells in sheet.rows:
        for label, assumed in _ASSUMED.items():
            text = cells.get(label, assumed)
            if (axes_named(text) or text.upper()) != assumed:
                raise error_at(path, line, f"the {label} is {text[:40]!r}, but {cause}")
    for line, remark in sheet.remarks:
        for word in re.findall(r"\b[A-Z][A-Z\d]+\b", remark[:1000]):
            if axes_named(word) not in (None, "GCRF") or word in {*TIME_SYSTEMS} - {"UTC"}:
                warn(f"{path}, line {line}: this names {word}, but {cause}")
                return


def _burns(path: Path, sheet: Sheet) -> list[Burn]:
    burns: dict[Burn, Burn] = {}
    for line, cells in sheet.rows:
        try:
            burn = _burn(sheet, cells, line)
        except ValueError as error:
            raise error_at(path, line, error) from None
        # Burns at one epoch add up, so a row pasted twice would double one.
        if (first := burns.setdefault(burn, burn)) is not burn:
            raise error_at(path, line, f"this repeats line {first.line}; give each burn once")
    return sorted(burns, key=lambda burn: burn.epoch_ns)


def _burn(sheet: Sheet, cells: dict[str, str], line: int) -> Burn:
    def cell(column: str, parse: Callable[[str], Any]) -> Any:
        try:
            return parse(cells[column])
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None

    delta_v_m_s = [cell(axis, sheet.number) for axis in _AXES]
    return Burn(
        cell("satellite", _satellite),
        cell("epoch", parse_epoch),
        tuple(_ARGUMENTS["delta_v_m_s"].checked(f"each of {', '.join(_AXES)}", delta_v_m_s)),
        _ARGUMENTS["sigma_m_s"].checked("sigma_m_s", cell("sigma_m_s", sheet.number)),
        line,
    )


def _satellite(text: str) -> str:
    names = _ARGUMENTS["satellite"].choices
    if identifier(text) not in names:
        raise ValueError(f"{text[:40]!r} is not one of {', '.join(names)}")
    return identifier(text)


def _check_ending(path: Path, sheet: Sheet) -> None:
    """For a last row with no line feed. Burns are typed at any length, so little is sure."""
    *above, last = (cells[sheet.last_column] for _, cells in sheet.rows)
    is_begun = any(cell != last and cell.startswith(last) for cell in above)
    is_zero = not last.strip("-+0.,")
    line = sheet.rows[-1][0]
    try:
        if last[-1] in ".," or (is_begun and is_zero and len(last) > 1):
            raise ValueError(cut_short(last))
        if sheet.last_column == "epoch":
            is_doubtful = len(last) < min(map(len, above), default=len("YYYY-DDDThh:mm:ss"))
        else:
            is_doubtful = may_be_cut(last, above) or is_begun or is_zero
    except ValueError as error:
        raise error_at(path, line, error) from None
    if is_doubtful:
        warn(f"{path}, line {line}: {cut_short(last)}")


def write_burns(path: Path, burns: Iterable[Burn]) -> None:
    rows: list[Iterable[str]] = [_COLUMNS]
    for burn in burns:
        numbers = (repr(float(each)) for each in (*burn.delta_v_m_s, burn.sigma_m_s))
        rows.append((burn.satellite, format_epoch(burn.epoch_ns), *numbers))
    write_whole(path, "".join(",".join(row) + "\n" for row in rows))


def commands(burns: Iterable[Burn]) -> list[dict[str, Any]]:
    """The arguments of the node's `burn` command for these burns, in order of time.

    To the node a second burn at one epoch corrects the first, so such burns are added up here.
    """
    together: dict[tuple[int, str], list[Burn]] = {}
    for burn in burns:
        together.setdefault((burn.epoch_ns, burn.satellite), []).append(burn)
    return [
        {
            "satellite": satellite,
            "epoch_ns": epoch_ns,
            "delta_v_m_s": [sum(burn.delta_v_m_s[axis] for burn in parts) for axis in range(3)],
            "sigma_m_s": math.hypot(*(burn.sigma_m_s for burn in parts)),
        }
        for (epoch_ns, satellite), parts in sorted(together.items())
    ]
