"""The public functions that design a scenario, or set results side by side."""

import os
from collections.abc import Iterable
from dataclasses import asdict

from ground_sim.api import calling
from ground_sim.api.calling import DesignedScenario, Epoch, PathLike, Watcher, public
from ground_sim.api.result import Result
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warnings_so_far
from ground_sim.report.compare import comparison


@public
def design(
    orbit: str,
    epoch: Epoch = "2023-01-01T00:00:00",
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
        extends=os.fsdecode(extends),
        force=force,
        progress=calling.watching(progress),
    )
    summary = asdict(made.trial) | {"warnings": warnings_so_far()}
    return DesignedScenario(made.text, summary, path, made.scenario)


@public
def compare(results: Iterable[PathLike], *, out: PathLike | None = None) -> Result:
    """Put stored runs or campaigns on one page, as `dronav compare` does.

    Each is a `Result` that was given an `out`, or a folder. The summary has their figures in
    `compared`, and `differing_settings`.
    """
    if isinstance(results, str | os.PathLike):
        raise InputError("compare takes a list of two results or more, and was given one")
    folders = [calling.as_path(each) for each in results]
    return calling.result_of(lambda at: comparison.compare(folders, at), out)
