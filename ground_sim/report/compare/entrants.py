"""What is compared: a flight, or one point of a campaign, as its folder has it."""

import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.analysis.pooling import PooledSeries, RunRecord, pooled, without_series
from ground_sim.analysis.published import paper_formation
from ground_sim.analysis.results import output, reading, stored
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import note_input
from ground_sim.report.rows import FIGURES
from ground_sim.sim.scenario.keys import values_by_key
from ground_sim.sim.scenario.loading import load_scenario

# `days`, and any of `position_m`, `velocity_m_s`, `sigma_m`, `sigma_m_s`, `nees`, `clock_sigma_ns`.
Curves: TypeAlias = dict[str, Floats]
COMPARED_FIGURES = {
    "runs": "Runs",
    "failed": "Failed runs",
    "position_rms_m": FIGURES["position_rms_m"],
    "position_sigma_rms_m": "Position sigma RMS (m)",
    **FIGURES,
    "confidently_wrong": "Share of cycles confidently wrong",
}
_VECTORS = {
    "position_m": "error_{}_m",
    "velocity_m_s": "error_v{}_m_s",
    "sigma_m": "sigma_{}_m",
    "sigma_m_s": "sigma_v{}_m_s",
}
_NO_VERDICT = "It was flown by a release that gave no verdict."
_UNFINISHED = "The campaign is not finished and has no summary.json, so these are its runs so far."


@dataclass(frozen=True)
class Entrant:
    name: str
    folder: Path
    kind: str  # run, navigate, replay or campaign.
    figures: Mapping[str, Any]  # As its summary has them.
    doubts: list[str]
    settings: Mapping[str, Any]  # Empty if its release kept none.
    made_by: Mapping[str, Any]
    read_curves: Callable[[], Curves]  # They are large, and not all are drawn.
    point: int = 0
    warnings: Sequence[str] = ()  # About its folder.

    def __post_init__(self) -> None:
        for key in COMPARED_FIGURES:
            figure = self.figures.get(key)
            is_finite = isinstance(figure, int | float) and abs(figure) <= sys.float_info.max
            if figure is not None and not is_finite:
                raise reading.damaged(self.folder / output.SUMMARY, f"{key} is {figure!r:.60}")

    @property
    def is_simulated(self) -> bool:
        """If so its settings are a scenario's keys, and otherwise the filter's arguments."""
        return self.kind in ("run", "campaign")

    @property
    def is_papers_problem(self) -> bool:
        """It goes by the settings, since earlier releases cited the paper for any scenario."""
        has_scenario = self.is_simulated and "epoch" in self.settings
        return has_scenario and paper_formation(self.settings) is not None

    @property
    def scored(self) -> str | None:
        """Which state its errors are of, `relative` or `absolute`, if it has any."""
        if self.figures.get("position_rms_m") is None:
            return None
        return str(self.figures.get("scored", "relative" if self.is_simulated else "absolute"))


def entrants_of(folder: Path, name: str) -> list[Entrant]:
    if (folder / output.PLAN).exists():
        return _points(folder, name)
    result = stored.load(folder)
    summary = result.summary
    note_input(folder / output.SUMMARY)
    if "solution_sha256" not in summary:
        hint = "; `dronav profile --compare` takes profiles" if "cycle_us" in summary else ""
        raise InputError(
            f"{folder / output.SUMMARY} is not of a run, navigate, replay or campaign{hint}"
        )
    kind = "run" if "scenario" in summary else "replay" if "source" in summary else "navigate"
    about = _doubts(summary), _with_later_keys(result.settings), _made_by(summary)
    return [Entrant(name, folder, kind, summary, *about, partial(_flight_curves, folder))]


def _with_later_keys(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """A replay keeps its scenario's keys as its release knew them. Any added since were off."""
    if "epoch" not in settings:
        return settings
    return {**values_by_key(load_scenario("near")), **settings}


@contextmanager
def _read_from(path: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError) as error:
        raise reading.damaged(path, repr(error)) from None


def _doubts(figures: Mapping[str, Any]) -> list[str]:
    if "doubts" not in figures:
        return [_NO_VERDICT]
    return list(figures["doubts"]) or ([] if figures.get("trusted") else ["It is not trusted."])


def _made_by(summary: Mapping[str, Any]) -> dict[str, Any]:
    """With the inputs as text, each by its name and the start of its hash."""
    made = dict(summary.get("made_by", {}))
    inputs = (f"{Path(f['path']).name} ({f['sha256'][:8]})" for f in made.get("inputs", ()))
    return made | {"inputs": "\n".join(sorted(inputs)) or None}


def _flight_curves(folder: Path) -> Curves:
    if not (columns := stored.load(folder).solution):
        return {}
    with _read_from(folder / "solution.csv"):
        curves = {"days": columns["day"]}
        for name, pattern in _VECTORS.items():
            if pattern.format("x") in columns:
                parts = [columns[pattern.format(axis)] for axis in "xyz"]
                curves[name] = np.linalg.norm(parts, axis=0)
        if "clock_sigma_s" in columns:
            curves["clock_sigma_ns"] = 1e9 * columns["clock_sigma_s"]
        if "nees" in columns:
            curves["nees"] = columns["nees"]
        return curves


def _points(folder: Path, name: str) -> list[Entrant]:
    scenarios, _ = reading.read_plan(folder)
    is_finished = (folder / output.SUMMARY).exists()
    if is_finished:
        summary = reading.read_summary(folder)
    else:
        summary = _pooled_so_far(folder, len(scenarios))
    note_input(folder / (output.SUMMARY if is_finished else output.PLAN))
    if len(summary["points"]) != len(scenarios):
        raise reading.damaged(folder / output.SUMMARY, f"its points are not those of {output.PLAN}")
    seeds = sorted({run["seed"] for run in summary["results"]})
    warnings = reading.unpooled_runs(folder, summary) if is_finished else []
    entrants = []
    for point, (figures, scenario) in enumerate(zip(summary["points"], scenarios, strict=True)):
        settings = values_by_key(scenario)
        settings["seed"] = f"{seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else seeds[0]
        entrants.append(
            Entrant(
                f"{name}: {figures['label']}" if len(scenarios) > 1 else name,
                folder,
                "campaign",
                figures | {"converged_day": figures.get("median_converged_day")},
                _doubts(figures) + ([] if is_finished else [_UNFINISHED]),
                settings,
                _made_by(summary),
                partial(_point_curves, folder, point, seeds),
                point,
                warnings,
            )
        )
    return entrants


def _pooled_so_far(folder: Path, points: int) -> dict[str, Any]:
    """As much of a summary as the stored runs give."""
    endings = (re.search(r"-seed-(\d+)$", path.stem) for path in output.run_paths(folder))
    if not (seeds := sorted({int(ending[1]) for ending in endings if ending})):
        raise InputError(f"{folder} holds a campaign that has not finished a run")
    listed = []
    for point in range(points):
        runs = [without_series(_run(output.run_path(folder, point, seed))) for seed in seeds]
        listed.append({"label": f"point {point}", **pooled(runs)})
    return {"points": listed, "results": [{"seed": seed} for seed in seeds]}


def _run(path: Path) -> RunRecord:
    return reading.read_run(path) if path.exists() else {"error": "it is not stored"}


def _point_curves(folder: Path, point: int, seeds: Sequence[int]) -> Curves:
    series = PooledSeries()
    for seed in seeds:
        run = _run(path := output.run_path(folder, point, seed))
        with _read_from(path):
            series.add(run)
    if not series.runs:
        return {}
    means = {name: series.mean(name) for name in ("position_m", "velocity_m_s", "nees")}
    return {"days": series.days, **means}
