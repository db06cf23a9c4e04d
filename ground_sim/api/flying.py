"""The public functions that take a scenario. Each imports only the work that it needs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flight.commands import MAX_SPEED
from flight.node.link import Address
from ground_sim.api import calling
from ground_sim.api.calling import PathLike, ScenarioLike, Settings, Watcher, public
from ground_sim.api.checking import requirements_of
from ground_sim.api.result import Result
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.ops.campaign.plan import MAX_RUNS, sweep_points
from ground_sim.ops.flights.simulate import Transport, run_scenario
from ground_sim.ops.node.client import Target
from ground_sim.ops.recordings.extras import Extras
from ground_sim.ops.recordings.own_filter import FilterMaker
from ground_sim.sim.peers.outsider import DEFAULT_ADDRESS, TITLES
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


def _resolved(scenario: ScenarioLike, changes: Settings) -> Scenario:
    resolved = load_scenario(calling.scenario_source(scenario), changes)
    _warn_of_idle_keys(resolved)
    return resolved


@public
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
    listen: str = DEFAULT_ADDRESS,
    progress: Watcher = False,
) -> Result:
    """Fly a scenario and score DRO-B's solution, as `dronav run` does.

    Args:
        scenario: A shipped scenario's name, a TOML file, or what `design` returned.
        days, warmup_days, seed, filter: Over the scenario's own. `filter` is its `filter.name`.
        settings: Other scenario keys, as in `{"link.range_sigma_m": 2}`.
        require: Limits by key, as in `{"position_error_m.p99": 10}`. The summary then has
            `requirements` and `requirements_met`.
        window: The days in which they must hold, as `(FROM, TO)`. By default, the last quarter.
        out: A new or empty folder, for the report and all other files.
        own_filters: Classes by name, each flown on the same messages and scored beside ours.
        smooth: Also find the best orbit after the fact, as the result's `smoothed`.
        transport: `direct`, in this process, or `zmq`, as four. The solution is the same. It is
            `direct` unless `speed` or `target` needs the other.
        speed: Run paced, at this many times real time, and not in lockstep.
        target, keys: The address of a DRO-B node that is already running, and its CURVE keys.
        external: `leo`, `dro_a` or both, to be played by a process of your own.
        listen: The address from which its ports are counted.
        progress: True for lines on standard error, or a function of (stage, done, total).
    """
    name = calling.choice(
        "transport", transport or ("zmq" if speed or target else "direct"), ("zmq", "direct")
    )
    if name == "direct" and (speed or target):
        raise InputError("--speed and --target need --transport zmq")
    changes = _overrides(settings, filter, days=days, warmup_days=warmup_days, seed=seed)
    resolved = _resolved(scenario, changes)
    theirs = [external] if isinstance(external, str) else external
    how = Transport(
        name,
        None if speed is None else float(calling.number("speed", speed, 1e-3, MAX_SPEED)),
        None if target is None else Target(Address.parse(target), calling.optional_path(keys)),
        {calling.choice("external", each, tuple(TITLES)): Address.parse(listen) for each in theirs},
    )
    requirements = requirements_of(require, window, resolved.requirements)
    extras = Extras(own_filters or {}, smooth, is_kept=out is not None, requirements=requirements)
    watcher = calling.watching(progress)
    return calling.result_of(lambda at: run_scenario(resolved, at, how, extras, watcher), out)


@public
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
    over time. The arguments are as for `simulate`.
    """
    from ground_sim.ops.flights.budget import expectable_part, write_budget

    resolved = _resolved(scenario, _overrides(settings, filter, days=days, warmup_days=warmup_days))
    requirements = requirements_of(require, window, expectable_part(resolved.requirements))
    watcher = calling.watching(progress)
    return calling.result_of(lambda at: write_budget(resolved, at, watcher, requirements), out)


@public
def campaign(
    scenario: ScenarioLike = "near",
    *,
    runs: int = 20,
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

    Args:
        runs: Seeds for each point, counted from `seed`.
        sweep: Values by scenario key. Every combination is a point.
        workers: Local processes; by default, one for each core.
        scheduler: The address of a Dask cluster to use instead.

    The others are as for `simulate`.
    """
    from ground_sim.ops.campaign.runner import run_campaign

    runs = calling.number("runs", runs, 1, MAX_RUNS, is_whole=True)
    if workers is not None:
        workers = calling.number("workers", workers, 1, MAX_RUNS, is_whole=True)
    axes = {}
    for key, values in calling.with_keys(sweep, {}).items():
        is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[key] = calling.plain(list(values) if is_many else [values])
    changes = _overrides(settings, filter, days=days, warmup_days=warmup_days, seed=seed)
    points = sweep_points(calling.scenario_source(scenario), changes, axes, runs)
    _warn_of_idle_keys(*(point.scenario for point in points))
    if workers and scheduler:
        warn("--workers has no effect: with --scheduler, the cluster's workers are used")
    if (first := points[0].scenario.seed) + runs > 2**63:
        raise InputError(f"--runs: {runs} seeds from {first} go past the last, 2^63 - 1")
    seeds, watcher = range(first, first + runs), calling.watching(progress)
    # A window with no limit is of use here: the runs keep it, for `check` to judge later.
    table = points[0].scenario.requirements
    requirements = parse_requirements(calling.plain(require), calling.plain(window), table)
    return calling.result_of(
        lambda at: run_campaign(points, seeds, at, workers, scheduler, watcher, requirements), out
    )
