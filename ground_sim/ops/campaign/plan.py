"""What a campaign flies: points (scenarios) times seeds, gathered into jobs."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from ground_sim.common.arguments import MAX_RUNS
from ground_sim.common.errors import InputError
from ground_sim.common.escapes import escaped
from ground_sim.sim.scenario.declarations import START_KEYS
from ground_sim.sim.scenario.keys import LABEL_KEYS, flattened, values_by_key
from ground_sim.sim.scenario.loading import load_scenario, parse_value
from ground_sim.sim.scenario.requirements import Window
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.orbits import Inputs, read_inputs

MAX_POINTS = 1000
_LEO_KEYS = {"epoch", "warmup_days", "days", "step_s", "gravity", "leo", "forces"}


@dataclass(frozen=True)
class Point:
    label: str
    scenario: Scenario
    swept: Mapping[str, object] = field(default_factory=dict)


class Run(NamedTuple):
    point: int
    seed: int


@dataclass(frozen=True)
class Job:
    """Runs of one seed. Those of a group differ only in DRO-B's filter, and share the rest.

    A job carries what was read from the scenarios' files, so no worker opens them.
    """

    groups: list[tuple[Inputs, dict[Run, Scenario]]]
    # By point: the windows of which a run is to keep a digest, besides the last quarter.
    windows: Mapping[int, Sequence[Window]] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        return [run for _, scenarios in self.groups for run in scenarios]


def require_size(points: int, runs: int) -> None:
    if points * runs > MAX_RUNS:
        raise InputError(
            f"{points} points of {runs} runs each make {points * runs} runs, "
            f"and the limit is {MAX_RUNS}"
        )


def sweep_points(
    name: str | Scenario,
    overrides: Mapping[str, object],
    axes: Mapping[str, Sequence[object]],
    runs: int = 1,
) -> list[Point]:
    """Every combination of the swept keys' values."""
    _check_axes(axes, overrides)
    require_size(math.prod(map(len, axes.values())), runs)
    points: dict[str, Point] = {}
    for values in product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        scenario = load_scenario(name, {**overrides, **chosen})
        label = escaped(", ".join(f"{key}={value}" for key, value in chosen.items()))
        point = Point(
            label or f"{scenario.name}, {scenario.filter.name}",
            scenario,
            _as_flown(chosen, scenario),
        )
        first = points.setdefault(json.dumps(scenario.model_dump(exclude=set(LABEL_KEYS))), point)
        if first is not point:
            raise InputError(
                f"--sweep: `{first.label}` and `{label}` are the same flight, "
                "whose runs would count twice"
            )
    return list(points.values())


def _as_flown(chosen: Mapping[str, object], scenario: Scenario) -> dict[str, object]:
    """The swept keys with the values that the scenario made of them, which JSON can hold."""
    values = values_by_key(scenario)
    return {key: values.get(key) for key in map(str.lower, flattened(chosen))}


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[object]]:
    """Each is written KEY=VALUE,VALUE,..."""
    axes: dict[str, list[object]] = {}
    for sweep in texts:
        key, _, text = (part.strip() for part in sweep.partition("="))
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(each) for each in text.split(",")]
        if not key or not values or key in axes:
            raise InputError(f"--sweep takes KEY=VALUE,VALUE,... once for each key, not {sweep!r}")
        axes[key] = values
    return axes


def _check_axes(axes: Mapping[str, Sequence[object]], overrides: Mapping[str, object]) -> None:
    setters = dict.fromkeys(_settings_of(overrides), "--set or a flag of its own")
    count = 1
    for key, values in axes.items():
        if key.lower() == "seed":
            raise InputError("--sweep: seeds are chosen with --seed and --runs")
        if key.lower().startswith("requirements"):
            raise InputError(
                f"--sweep {key}: a requirement does not change the flight, so it cannot be swept; "
                "try other limits with `dronav check`"
            )
        if not values:
            raise InputError(f"--sweep {key} has no values")
        if (count := count * len(values)) > MAX_POINTS:
            raise InputError(f"--sweep gives {count} points or more, and the limit is {MAX_POINTS}")
        settings = {setting for value in values for setting in _settings_of({key: value})}
        if twice := sorted(settings & setters.keys()):
            raise InputError(
                f"--sweep {key}: {twice[0]} is also given by {setters[twice[0]]}; give it once"
            )
        setters |= dict.fromkeys(settings, f"--sweep {key}")


def _settings_of(assignments: Mapping[str, object]) -> Iterator[str]:
    """The keys that assignments set. A satellite's start counts as one, whichever key gives it."""
    for key in map(str.lower, flattened(assignments)):
        section, _, leaf = key.rpartition(".")
        yield f"the start of {section}" if leaf in START_KEYS else key


def gather(
    points: Sequence[Point],
    runs: Sequence[Run],
    workers: int,
    windows: Mapping[int, Sequence[Window]] | None = None,
) -> list[Job]:
    """Put runs that can share work together, unless that would leave workers idle.

    No result depends on how they are gathered.
    """
    inputs_by_world: dict[str, Inputs] = {}
    leo_keys: dict[int, str] = {}  # By point: the keys that decide the LEO's orbit, as JSON.
    world_keys: dict[int, str] = {}  # By point: every key but those of DRO-B's filter, as JSON.
    for point in sorted({run.point for run in runs}):
        scenario = points[point].scenario
        leo_keys[point] = json.dumps(scenario.model_dump(include=_LEO_KEYS))
        world_keys[point] = json.dumps(scenario.model_dump(exclude={"filter"}))
        if world_keys[point] not in inputs_by_world:
            inputs_by_world[world_keys[point]] = read_inputs(scenario)

    groups: dict[tuple[int, str, str], dict[Run, Scenario]] = {}
    for run in sorted(runs, key=lambda each: each.seed):
        seeded = points[run.point].scenario.model_copy(update={"seed": run.seed})
        group = run.seed, leo_keys[run.point], world_keys[run.point]
        groups.setdefault(group, {})[run] = seeded

    shares_leo = len({(seed, leo) for seed, leo, _ in groups}) >= 4 * workers
    jobs: dict[tuple[object, ...], Job] = {}
    for (seed, leo, world), scenarios in groups.items():
        shared = (seed, leo) if shares_leo else (seed, leo, world)
        job = jobs.setdefault(shared, Job([], windows or {}))
        job.groups.append((inputs_by_world[world], scenarios))
    return list(jobs.values())
