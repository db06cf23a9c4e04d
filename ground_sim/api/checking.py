"""The public function that checks a stored result against requirements."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ground_sim.analysis.requirements.flights import FlightEvidence, evaluate_flight
from ground_sim.analysis.requirements.profiles import evaluate_profile, is_profile, profile_figures
from ground_sim.analysis.requirements.tables import stored_cycles, stored_timing
from ground_sim.analysis.results import output
from ground_sim.api.docstrings import documented
from ground_sim.api.result import Result
from ground_sim.api.values import PathLike, as_path, plain
from ground_sim.common import arguments
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import invoked_as, warn
from ground_sim.sim.scenario.requirements import (
    KEYS,
    RTN_ERRORS,
    Requirements,
    Wanted,
    WantedDays,
    parse_requirements,
)


def requirements_of(
    require: Wanted, window: WantedDays, table: Mapping[str, Any] | None = None
) -> Requirements:
    """The requirements in a public function's arguments, added to those of a scenario's table."""
    requirements = parse_requirements(plain(require), plain(window), table)
    if window is not None and not requirements.limits:
        warn("--window has no effect without a requirement")
    return requirements


@documented(arguments.CHECKED_RESULT)
def check(result: PathLike, require: Wanted = None, *, window: WantedDays = None) -> Result:
    """Check a result against requirements without flying it again, as `dronav check` does.

    It returns that result, with the new `requirements` and `requirements_met` in its summary.
    Nothing that is stored is changed. With no `require`, the result's own requirements are used.
    """
    # `public` would quote the arguments, which a result with no folder does not allow.
    with invoked_as("check", is_quiet=True):
        return _checked(_opened(result), require, window)


def _checked(found: Result, require: Wanted, window: WantedDays) -> Result:
    summary = found.summary
    if "compared" in summary:
        raise InputError("this is a comparison; check each of the results that it compares")
    if not require:
        require = [f"{each['key']}={each['limit']!r}" for each in summary.get("requirements", ())]
        window = summary.get("requirements_window") if window is None else window
    keys = [*profile_figures(summary), *KEYS] if is_profile(summary) else KEYS
    requirements = parse_requirements(plain(require), plain(window), keys=keys)
    if not requirements.limits:
        raise InputError("this result has no requirements of its own; give --require KEY=LIMIT")
    return replace(found, summary={**summary, **_evaluated(found, requirements)})


def _opened(result: PathLike) -> Result:
    if isinstance(result, Result) and result.folder is None:
        return result
    path = as_path(result)
    if path.is_file() and path.suffix == ".json":
        if is_profile(summary := output.read_json(path)):
            return Result(summary, {}, None)  # A profile's summary is all that is needed of it.
        path = path.parent if path.name == output.SUMMARY else path
    return Result._in_folder(path)


def _evaluated(result: Result, requirements: Requirements) -> Mapping[str, Any]:
    summary = result.summary
    if is_profile(summary):
        return evaluate_profile(requirements, summary, result.folder)
    if "sources" in summary:
        from ground_sim.analysis.requirements.budgets import evaluate_budget

        return evaluate_budget(requirements, result.budget, summary)
    if "points" in summary:
        from ground_sim.ops.campaign.evaluation import evaluate_campaign

        if result.folder is None:
            raise InputError("a campaign keeps its runs only if it is given an `out`")
        return evaluate_campaign(result.folder, summary, requirements)
    needs_rtn = any(limit.key.startswith(RTN_ERRORS) for limit in requirements.limits)
    cycles = partial(stored_cycles, result, needs_rtn)
    evidence = FlightEvidence.of(summary, cycles, partial(stored_timing, result.folder))
    evaluated, refusal = evaluate_flight(requirements, evidence)
    if refusal:
        raise refusal
    return evaluated
