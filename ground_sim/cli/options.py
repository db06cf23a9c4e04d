"""Makes flags from the declared arguments, and holds those that several commands share."""

import atexit
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from flight.node.link import Address
from ground_sim.common import arguments
from ground_sim.common.argument_types import Argument, Choice, Number
from ground_sim.common.text.paths import expanded
from ground_sim.ops.node.client import Target


def option(declared: Argument, *flags: str, envvar: str | None = None) -> Any:
    """The flag for a declared argument. With no `flags`, it is named after its parameter."""
    return typer.Option(*flags, envvar=envvar, **_typer_settings(declared))


def positional(declared: Argument) -> Any:
    return typer.Argument(**_typer_settings(declared))


def number(
    help: str, low: float, high: float, metavar: str = "X", *, is_whole: bool = False
) -> Any:
    """The flag for a number within limits, in a command that has no public function."""
    return option(Number("", help, metavar=metavar, low=low, high=high, is_whole=is_whole))


def _typer_settings(declared: Argument) -> dict[str, Any]:
    settings: dict[str, Any] = {"help": declared.command_line_help, "metavar": declared.metavar}
    if isinstance(declared, Number | Choice):
        settings["parser"] = _parser(declared)
    if isinstance(declared, Choice):
        settings["metavar"] = "|".join(declared.choices)
    return settings


def _parser(declared: Number | Choice) -> Callable[[str], Any]:
    """Applies the declaration's own check. Typer's check of a range would let NaN through."""

    def parse(text: str) -> Any:
        try:
            if isinstance(declared, Choice):
                return declared.checked(text)
            return declared.checked(int(text) if declared.is_whole else float(text))
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not {declared.allowed}") from None

    return parse


ScenarioName = Annotated[str, positional(arguments.SCENARIO)]
RecordingFolder = Annotated[Path, positional(arguments.SOURCE)]
NodeAddress = Annotated[
    str, typer.Argument(metavar="ADDRESS", help="The node's address, which is tcp://HOST:PORT.")
]
Out = Annotated[Path | None, option(arguments.OUT)]
Force = Annotated[bool, option(arguments.FORCE, "--force")]
Days = Annotated[float | None, option(arguments.DAYS)]
WarmupDays = Annotated[float | None, option(arguments.WARMUP_DAYS)]
Filter = Annotated[str | None, option(arguments.FILTER, "--filter")]
Assignments = Annotated[list[str] | None, option(arguments.SETTINGS, "--set")]
Require = Annotated[list[str] | None, option(arguments.REQUIRE, "--require")]
Window = Annotated[str | None, option(arguments.WINDOW, "--window")]
Truth = Annotated[Path | None, option(arguments.TRUTH)]
Flight = Annotated[int | None, option(arguments.FLIGHT)]
OwnFilters = Annotated[list[str] | None, option(arguments.OWN_FILTERS, "--own-filter")]
Smooth = Annotated[bool, option(arguments.SMOOTH, "--smooth")]
RemoteAddress = Annotated[str | None, option(arguments.TARGET, "--target")]
Keys = Annotated[Path | None, option(arguments.KEYS, envvar="DRONAV_KEYS")]


def with_paths_expanded(given: dict[str, Any]) -> dict[str, Any]:
    return given | {k: expanded(v) for k, v in given.items() if isinstance(v, Path)}


def settings(assignments: list[str] | None) -> dict[str, object]:
    from ground_sim.sim.scenario.loading import parse_assignments

    return parse_assignments(assignments or [])


def loaded_filters(texts: list[str] | None) -> dict[str, Any]:
    """The user's filters by class name. Two that share a name go by their whole FILE.py:CLASS."""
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
