"""What every public function does about its arguments, its folder and its failures."""

import functools
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeAlias, TypeVar

from flight.commands import CommandError
from flight.node.link import LinkError
from ground_sim.api.result import Result
from ground_sim.api.values import Epoch, PathLike, as_path, plain, utc_text
from ground_sim.astro.timescales import parse_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import invoked_as
from ground_sim.common.progress import Progress, in_lines, silent
from ground_sim.sim.scenario.schema import Scenario

Settings: TypeAlias = Mapping[str, Any]
Watcher: TypeAlias = bool | Progress

_Arguments = ParamSpec("_Arguments")
_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True, repr=False)
class DesignedScenario:
    """What `design` returns. Give it to `simulate`, `campaign` or `budget` as it is."""

    text: str
    """The text of its TOML file."""
    summary: dict[str, Any]
    """How the pair fared in a trial flight, with its `warnings`."""
    path: Path | None
    """Where it is stored, or None if it was not."""
    _resolved: Scenario

    @property
    def warnings(self) -> list[str]:
        """What the command would have warned of."""
        return list(self.summary["warnings"])

    def __repr__(self) -> str:
        return f"<Scenario: {self._resolved.description}>"


ScenarioLike: TypeAlias = PathLike | DesignedScenario


def scenario_source(scenario: ScenarioLike) -> str | Scenario:
    return scenario._resolved if isinstance(scenario, DesignedScenario) else os.fsdecode(scenario)


def public(function: Callable[_Arguments, _Outcome]) -> Callable[_Arguments, _Outcome]:
    """Records the call for the result's `made_by`, and raises InputError for all bad input."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Outcome:
        quoted = [*map(_quoted, arguments), *(f"{key}={_quoted(v)}" for key, v in named.items())]
        call_text = f"{function.__name__}({', '.join(quoted)})"
        with invoked_as(call_text, is_quiet=not named.get("progress")):
            try:
                return function(*arguments, **named)
            except (CommandError, LinkError) as error:
                raise InputError(str(error)) from None

    return call


def _quoted(value: object) -> str:
    has_no_folder = isinstance(value, Result) and value.folder is None
    return repr(value if has_no_folder else plain(value))


def with_keys(settings: Settings | None, keys: Mapping[str, object]) -> dict[str, Any]:
    """The settings, overridden by each of `keys` whose value is not None."""
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings must map keys to values, and cannot be {settings!r:.60}")
    given = {key: value for key, value in keys.items() if value is not None}
    return dict(plain({**(settings or {}), **given}))


def epoch_ns(name: str, utc: Epoch | None) -> int | None:
    try:
        return None if utc is None else parse_epoch(utc_text(utc))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def watching(progress: Watcher) -> Progress:
    if callable(progress):
        return progress
    return in_lines(lambda line: print(line, file=sys.stderr)) if progress else silent


def result_of(work: Callable[[Path], object], out: PathLike | None) -> Result:
    """Do the work in the folder that was asked for, or in one that does not outlive the call."""
    if out is not None:
        work(as_path(out))
        return Result._in_folder(as_path(out))
    with tempfile.TemporaryDirectory(prefix="dronav-") as scratch:
        try:
            work(Path(scratch))
        except BaseException as error:
            error.__notes__ = []  # The notes tell of files in the folder, which is deleted.
            raise
        return Result._outliving(Path(scratch))
