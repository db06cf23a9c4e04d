"""What a campaign flies: points (scenarios) times seeds, gathered into jobs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from ground_sim.errors import InputError
from ground_sim.scenario.loading import load_scenario, parse_value
from ground_sim.scenario.schema import Scenario
from ground_sim.truth.orbits import Inputs, read_inputs

MAX_POINTS = 1000
_LEO_KEYS = {"epoch", "warmup_days", "days", "step_s", "gravity", "leo", "forces"}


@dataclass(frozen=True)
class Point:
    label: str
    scenario: Scenario


class Run(NamedTuple):
    point: int
    seed: int


@dataclass(frozen=True)
class Job:
    """Runs of one seed. Those of a group differ only in DRO-B's filter, and share the rest."""

    groups: list[tuple[Inputs, dict[Run, Scenario]]]

    @property
    def runs(self) -> list[Run]:
        return [run for _, scenarios in self.groups for run in scenarios]


def sweep_points(name: str, overrides: Mapping[str, object], sweeps: Sequence[str]) -> list[Point]:
    """Every combination of the sweeps, each written KEY=VALUE,VALUE,..."""
    axes: dict[str, list[object]] = {}
    count = 1
    for sweep in sweeps:
        key, _, text = (part.strip() for part in sweep.partition("="))
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(each) for each in text.split(",")]
        if not key or not values or key in axes:
            raise InputError(f"--sweep takes KEY=VALUE,VALUE,... once for each key, not {sweep!r}")
        if key.lower() == "seed":
            raise InputError("--sweep: seeds are chosen with --seed and --runs")
        axes[key], count = values, count * len(values)
    if count > MAX_POINTS:
        raise InputError(f"--sweep: {count} points, and the limit is {MAX_POINTS}")
    points = []
    for values in product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        scenario = load_scenario(name, {**overrides, **chosen})
        label = ", ".join(f"{key}={value}" for key, value in chosen.items())
        points.append(Point(label or f"{scenario.name}, {scenario.filter.name}", scenario))
    return points


def gather(points: Sequence[Point], runs: Sequence[Run], workers: int) -> list[Job]:
    """Put runs that can share work together, unless that would leave workers idle.

    No result depends on how they are gathered.
    """
    inputs: dict[str, Inputs] = {}
    groups: dict[tuple[int, str, str], dict[Run, Scenario]] = {}
    for run in sorted(runs, key=lambda each: each.seed):
        scenario = points[run.point].scenario
        upstream = scenario.model_dump_json(exclude={"filter"})
        if upstream not in inputs:
            inputs[upstream] = read_inputs(scenario)
        key = run.seed, scenario.model_dump_json(include=_LEO_KEYS), upstream
        groups.setdefault(key, {})[run] = scenario.model_copy(update={"seed": run.seed})
    shares_leo = len({key[:2] for key in groups}) >= 4 * workers
    jobs: dict[tuple[object, ...], Job] = {}
    for key, scenarios in groups.items():
        job = jobs.setdefault(key[:2] if shares_leo else key, Job([]))
        job.groups.append((inputs[key[2]], scenarios))
    return list(jobs.values())
