"""Options that several commands share."""

import atexit
import math
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from flight.node.link import Address
from ground_sim.common.text.paths import expanded
from ground_sim.ops.node.client import Target


class FilterName(StrEnum):
    differential = "differential"
    joint = "joint"
    subtraction = "subtraction"


def number(help: str, low: float, high: float, metavar: str = "X") -> Any:
    """An option for a number within limits. Typer's own would let NaN through."""
    return typer.Option(help=help, metavar=metavar, parser=_bounded(low, high))


def _bounded(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise typer.BadParameter(f"{text!r} is not a number from {low:g} to {high:g}")
        return value

    return parse


def file(help: str, metavar: str = "FILE") -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A shipped scenario's name, or a TOML file.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A new or empty folder. By default, a new one under runs/."),
]
Days = Annotated[float | None, typer.Option(metavar="D", help="Days of relative navigation.")]
WarmupDays = Annotated[float | None, typer.Option(metavar="D", help="Days of DRO-A alone, first.")]
Filter = Annotated[
    FilterName | None, typer.Option("--filter", case_sensitive=False, help="DRO-B's filter.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a scenario key; may be repeated."),
]
FilterSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A filter setting, as range_sigma_m=1."),
]
Require = Annotated[
    list[str] | None,
    typer.Option(
        "--require",
        metavar="KEY=LIMIT",
        help="Exit with 1 past a limit, as position_error_m.p99=10; may be repeated.",
    ),
]
Window = Annotated[
    str | None,
    typer.Option(
        "--window", metavar="FROM:TO", help="The days to judge. By default, the last quarter."
    ),
]
Truth = Annotated[Path | None, file("DRO-B's true orbit, for scoring only.")]
OwnFilters = Annotated[
    list[str] | None,
    typer.Option("--own-filter", metavar="FILE.py:CLASS", help="Also fly and score your filter."),
]
Smooth = Annotated[bool, typer.Option("--smooth", help="Also write the best orbit after the fact.")]
RemoteAddress = Annotated[
    str | None,
    typer.Option("--target", metavar="ADDRESS", help="Use the DRO-B node at tcp://HOST:PORT."),
]
NodeAddress = Annotated[
    str, typer.Argument(metavar="ADDRESS", help="The node, as tcp://HOST:PORT.")
]
Keys = Annotated[
    Path | None,
    typer.Option(metavar="DIR", envvar="DRONAV_KEYS", help="CURVE keys from `dronav keys`."),
]


def with_paths_expanded(arguments: dict[str, Any]) -> dict[str, Any]:
    return arguments | {k: expanded(v) for k, v in arguments.items() if isinstance(v, Path)}


def settings(assignments: list[str] | None) -> dict[str, object]:
    from ground_sim.sim.scenario.loading import parse_assignments

    return parse_assignments(assignments or [])


def loaded_filters(texts: list[str] | None) -> dict[str, Any]:
    """By the names of their classes, or where two share one, as they were given."""
    from ground_sim.ops.recordings.user_code import filter_from_file

    loaded = {text: filter_from_file(text) for text in texts or ()}
    names = [name for name, _ in loaded.values()]
    return {
        name if names.count(name) == 1 else text: maker for text, (name, maker) in loaded.items()
    }


def target_at(address: str | None, keys: Path | None) -> Target | None:
    return None if address is None else Target(Address.parse(address), keys)


def output_folder(out: Path | None, name: str) -> Path:
    if out:
        return out
    stem = _folder_name(name) + time.strftime("-%Y%m%d-%H%M%S")
    Path("runs").mkdir(exist_ok=True)
    for count in range(1, 1000):
        folder = Path("runs", stem if count == 1 else f"{stem}-{count}")
        try:
            folder.mkdir()  # Claims the name against another command in the same second.
        except FileExistsError:
            continue
        atexit.register(_remove_if_empty, folder)
        break
    return folder


def _folder_name(name: str) -> str:
    """The letters, marks and digits of any script, cut to fit the 255 bytes of a file's name."""
    kept = (c if unicodedata.category(c)[0] in "LMN" or c == "-" else "_" for c in name[:55])
    return "".join(kept)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
        folder.parent.rmdir()
