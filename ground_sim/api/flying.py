"""The public functions that take a scenario. Each imports only the work that it needs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flight.node.link import Address
from ground_sim.api import calling
from ground_sim.api.calling import ScenarioLike, Settings, Watcher, public
from ground_sim.api.checking import requirements_of
from ground_sim.api.docstrings import documented
from ground_sim.api.result import Result
from ground_sim.api.values import PathLike, checked, optional_path, plain
from ground_sim.common import arguments
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.ops.campaign.plan import sweep_points
from ground_sim.ops.flights.simulate import Transport, run_scenario
from ground_sim.ops.node.client import Target
from ground_sim.ops.recordings.extras import Extras
from ground_sim.ops.recordings.own_filter import FilterMaker
from ground_sim.sim.scenario.idle_keys import idle_keys_of_all
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.requirements import Wanted, WantedDays, parse_requirements
from ground_sim.sim.scenario.schema import Scenario


def _overrides(
    settings: Settings | None, filter_name: str | None, **keys: float | None
) -> dict[str, Any]:
    return calling.with_keys(settings, {**keys, "filter.name": filter_name})


def _warn_of_idle_keys(*scenarios: Scenario) -> None:
    for sentence in idle_keys_of_all(scenarios):
        warn(sentence)


def _transport(
    name: str | None,
    speed: float | None,
    target: str | None,
    keys: PathLike | None,
    external: str | Sequence[str],
    listen: str,
) -> Transport:
    needs_zmq = bool(speed or target)
    name = checked(arguments.TRANSPORT, name or ("zmq" if needs_zmq else "direct"))
    if name == "direct" and needs_zmq:
        raise InputError("--speed and --target need --transport zmq")
    nodes = [external] if isinstance(external, str) else external
    return Transport(
        name=name,
        speed=checked(arguments.SPEED, speed),
        target=None if target is None else Target(Address.parse(target), optional_path(keys)),
        outside={checked(arguments.EXTERNAL, node): Address.parse(listen) for node in nodes},
    )


def _resolved(scenario: ScenarioLike, changes: Settings) -> Scenario:
    resolved = load_scenario(calling.scenario_source(scenario), changes)
    _warn_of_idle_keys(resolved)
    return resolved


@public
@documented()
def simulate(
    scenario: ScenarioLike = "near",
    *,
    days: float | None = None,
    warmup_days: float | None = None,
    seed: int | None = None,
    filter: str | None = None,
    settings: Settings | None = None,
    require: Wanted = None,
    window: WantedDays = None,
    out: PathLike | None = None,
    own_filters: Mapping[str, FilterMaker] | None = None,
    smooth: bool = False,
    transport: str | None = None,
    speed: float | None = None,
    target: str | None = None,
    keys: PathLike | None = None,
    external: str | Sequence[str] = (),
    listen: str = arguments.LISTEN.default,
    progress: Watcher = False,
) -> Result:
    """Fly a scenario and score DRO-B's solution, as `dronav run` does."""
    chosen_transport = _transport(transport, speed, target, keys, external, listen)
    changes = _overrides(settings, filter, days=days, warmup_days=warmup_days, seed=seed)
    resolved = _resolved(scenario, changes)
    requirements = requirements_of(require, window, resolved.requirements)
    extras = Extras(own_filters or {}, smooth, is_kept=out is not None, requirements=requirements)
    watcher = calling.watching(progress)
    return calling.result_of(
        lambda at: run_scenario(resolved, at, chosen_transport, extras, watcher), out
    )


@public
@documented()
def budget(
    scenario: ScenarioLike = "near",
    *,
    days: float | None = None,
    warmup_days: float | None = None,
    filter: str | None = None,
    settings: Settings | None = None,
    require: Wanted = None,
    window: WantedDays = None,
    out: PathLike | None = None,
    progress: Watcher = False,
) -> Result:
    """The error to expect of a scenario, and what causes it, as `dronav budget` finds them.

    The summary has `position_rms_m` and the ranked `sources`, and the result's `budget` has each
    over time.
    """
    from ground_sim.ops.flights.budget import expectable_part, write_budget

    resolved = _resolved(scenario, _overrides(settings, filter, days=days, warmup_days=warmup_days))
    requirements = requirements_of(require, window, expectable_part(resolved.requirements))
    watcher = calling.watching(progress)
    return calling.result_of(lambda at: write_budget(resolved, at, watcher, requirements), out)


@public
@documented(arguments.FIRST_SEED, arguments.CAMPAIGN_OUT)
def campaign(
    scenario: ScenarioLike = "near",
    *,
    runs: int = arguments.RUNS.default,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    days: float | None = None,
    warmup_days: float | None = None,
    seed: int | None = None,
    filter: str | None = None,
    settings: Settings | None = None,
    require: Wanted = None,
    window: WantedDays = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Watcher = False,
) -> Result:
    """Fly many seeds at each point of a sweep, as `dronav campaign` does.

    The figures are in the result's `points` and `runs`. A run that fails has its `error` there,
    and leaves the result not trusted. The same call with the same `out` resumes.
    """
    from ground_sim.ops.campaign.runner import run_campaign

    runs, workers = checked(arguments.RUNS, runs), checked(arguments.WORKERS, workers)
    axes = {}
    for key, values in calling.with_keys(sweep, {}).items():
        is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[key] = plain(list(values) if is_many else [values])
    changes = _overrides(settings, filter, days=days, warmup_days=warmup_days, seed=seed)
    points = sweep_points(calling.scenario_source(scenario), changes, axes, runs)
    _warn_of_idle_keys(*(point.scenario for point in points))
    if workers and scheduler:
        warn("--workers has no effect: with --scheduler, the cluster's workers are used")
    if (first := points[0].scenario.seed) + runs > 2**63:
        raise InputError(f"--runs: {runs} seeds from {first} go past the largest seed, 2^63 - 1")
    seeds, watcher = range(first, first + runs), calling.watching(progress)
    # A window with no limit is of use here: the runs keep it, for `check` to evaluate later.
    table = points[0].scenario.requirements
    requirements = parse_requirements(plain(require), plain(window), table)
    return calling.result_of(
        lambda at: run_campaign(points, seeds, at, workers, scheduler, watcher, requirements), out
    )
