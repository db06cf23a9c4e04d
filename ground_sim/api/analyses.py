"""The public functions that design a scenario, or set results side by side."""

import os
from collections.abc import Iterable
from dataclasses import asdict

from ground_sim.api import calling
from ground_sim.api.calling import DesignedScenario, Watcher, public
from ground_sim.api.docstrings import documented
from ground_sim.api.result import Result
from ground_sim.api.values import Epoch, PathLike, as_path, checked, optional_path, utc_text
from ground_sim.common import arguments
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warnings_so_far
from ground_sim.report.compare import comparison


@public
@documented(arguments.DESIGN_OUT, arguments.DESIGN_DAYS)
def design(
    orbit: str,
    epoch: Epoch = arguments.EPOCH.default,
    separation_km: float = arguments.SEPARATION_KM.default,
    *,
    out: PathLike | None = None,
    days: float | None = None,
    extends: PathLike = arguments.EXTENDS.default,
    force: bool = False,
    progress: Watcher = False,
) -> DesignedScenario:
    """Design a scenario for a pair, as `dronav design` does."""
    from ground_sim.design import designer

    path = optional_path(out)
    made = designer.design(
        checked(arguments.ORBIT, orbit),
        utc_text(epoch),
        checked(arguments.SEPARATION_KM, separation_km),
        path,
        days=checked(arguments.DESIGN_DAYS, days),
        extends=os.fsdecode(extends),
        force=force,
        progress=calling.watching(progress),
    )
    summary = asdict(made.trial) | {"warnings": warnings_so_far()}
    return DesignedScenario(made.text, summary, path, made.scenario)


@public
@documented()
def compare(results: Iterable[PathLike], *, out: PathLike | None = None) -> Result:
    """Put stored runs or campaigns on one page, as `dronav compare` does.

    The summary has their figures in `compared`, and what differs in `differing_settings`.
    """
    if isinstance(results, str | os.PathLike):
        raise InputError("compare takes a list of two results or more, and was given one")
    folders = [as_path(each) for each in results]
    return calling.result_of(lambda at: comparison.compare(folders, at), out)
