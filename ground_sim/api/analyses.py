"""The public functions that design a scenario, or set results side by side."""

import os
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime

from ground_sim.api import calling
from ground_sim.api.calling import DesignedScenario, PathLike, Watcher, public
from ground_sim.common.errors import InputError
from ground_sim.report.compare import comparison
from ground_sim.results.stored import Result


@public
def design(
    orbit: str,
    epoch: str | datetime = "2023-01-01T00:00:00",
    separation_km: float = 50.0,
    *,
    out: PathLike | None = None,
    days: float | None = None,
    extends: PathLike = "near",
    force: bool = False,
    progress: Watcher = False,
) -> DesignedScenario:
    """Design a scenario for a pair, as `dronav design` does.

    Args:
        orbit: `dro`, `nrho` or `halo`.
        epoch: When the warm-up begins, in UTC.
        separation_km: The pair's mean distance.
        out: The TOML file to write. One that exists is replaced only with `force`.
        days: How long the pair must hold, after the warm-up.
        extends: The scenario that gives all but the orbits, such as `near-flight`.
    """
    from ground_sim.design import designer

    path = calling.optional_path(out)
    made = designer.design(
        str(orbit),
        calling.utc_text(epoch),
        calling.number("separation_km", separation_km, *designer.SEPARATIONS_KM),
        path,
        days=None if days is None else calling.number("days", days, 0, designer.MOST_DAYS),
        extends=os.fspath(extends),
        force=force,
        progress=calling.watching(progress),
    )
    return DesignedScenario(made.text, asdict(made.trial), path, made.scenario)


@public
def compare(results: Iterable[PathLike | Result], *, out: PathLike | None = None) -> Result:
    """Put stored runs or campaigns on one page, as `dronav compare` does.

    The summary has their figures in `compared`, and `differing_settings`.
    """
    folders = [
        each.folder if isinstance(each, Result) else calling.as_path(each) for each in results
    ]
    if None in folders:
        raise InputError("only a result that was given an `out` can be compared")
    return calling.result_of(lambda at: comparison.compare([*filter(None, folders)], at), out)
