"""What is compared: a flight, or one point of a campaign, as its folder has it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flight.common.arrays import Floats
from ground_sim.analysis.pooling import RunRecord, pooled, rms_series, series, succeeded
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import note_input
from ground_sim.report.rows import FIGURES
from ground_sim.results import output, stored
from ground_sim.scenario.keys import values_by_key
from ground_sim.scenario.loading import load_scenario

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
_UNFINISHED = "The campaign has no summary.json, so these are the runs that it has kept so far."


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

    def __post_init__(self) -> None:
        for key in COMPARED_FIGURES:
            if (figure := self.figures.get(key)) is not None and not math.isfinite(figure):
                raise ValueError(f"{key} is {figure}")

    @property
    def is_simulated(self) -> bool:
        """If so its settings are a scenario's keys, and otherwise the filter's arguments."""
        return self.kind in ("run", "campaign")

    @property
    def scored(self) -> str | None:
        """Which state its errors are of, `relative` or `absolute`, if it has any."""
        if self.figures.get("position_rms_m") is None:
            return None
        return str(self.figures.get("scored", "relative" if self.is_simulated else "absolute"))


def entrants_of(folder: Path, name: str) -> list[Entrant]:
    with _read_from(folder):
        if (folder / output.PLAN).exists():
            return _points(folder, name)
        result = stored.load(folder)
        summary = result.summary
        note_input(folder / output.SUMMARY)
        if "solution_sha256" not in summary:
            hint = "; `dronav profile --compare` takes profiles" if "cycle_us" in summary else ""
            raise InputError(f"{folder} is not of a run, navigate, replay or campaign{hint}")
        kind = "run" if "scenario" in summary else "replay" if "source" in summary else "navigate"
        about = _doubts(summary), result.settings, _made_by(summary)
        return [Entrant(name, folder, kind, summary, *about, partial(_flight_curves, folder))]


@contextmanager
def _read_from(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder} is damaged, or of a later release: {error!r}") from None


def _doubts(figures: Mapping[str, Any]) -> list[str]:
    return list(map(str, figures.get("doubts", [_NO_VERDICT])))


def _made_by(summary: Mapping[str, Any]) -> dict[str, Any]:
    """With the inputs as text, each by its name and the start of its hash."""
    made = dict(summary.get("made_by", {}))
    inputs = (f"{Path(f['path']).name} ({f['sha256'][:8]})" for f in made.get("inputs", ()))
    return made | {"inputs": "\n".join(sorted(inputs)) or None}


def _flight_curves(folder: Path) -> Curves:
    if not (columns := stored.load(folder).solution):
        return {}
    with _read_from(folder):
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
    plan = output.read_json(folder / output.PLAN)["points"]
    is_finished = (folder / output.SUMMARY).exists()
    note_input(folder / (output.SUMMARY if is_finished else output.PLAN))
    summary = output.read_json(folder / output.SUMMARY) if is_finished else _pooled_so_far(folder)
    seeds = sorted({run["seed"] for run in summary["results"]})
    entrants = []
    for point, (figures, keys) in enumerate(zip(summary["points"], plan, strict=True)):
        try:  # As a scenario file is, so that keys added since take their defaults.
            settings = values_by_key(load_scenario("near", dict(keys)))
        except InputError as error:
            raise InputError(f"{folder / output.PLAN}: {error}") from None
        settings["seed"] = f"{seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else seeds[0]
        entrants.append(
            Entrant(
                f"{name}: {figures['label']}" if len(plan) > 1 else name,
                folder,
                "campaign",
                figures | {"converged_day": figures.get("median_converged_day")},
                _doubts(figures) + ([] if is_finished else [_UNFINISHED]),
                settings,
                _made_by(summary),
                partial(_point_curves, folder, point, seeds),
                point,
            )
        )
    return entrants


def _pooled_so_far(folder: Path) -> dict[str, Any]:
    """As much of a summary as the stored runs give."""
    seeds = sorted({int(path.stem.split("-")[-1]) for path in folder.glob(f"{output.RUNS}/*.json")})
    if not seeds:
        raise InputError(f"{folder} holds a campaign that has not finished a run")
    points = range(len(output.read_json(folder / output.PLAN)["points"]))
    return {
        "points": [{"label": f"point {n}", **pooled(_runs(folder, n, seeds))} for n in points],
        "results": [{"seed": seed} for seed in seeds],
    }


def _runs(folder: Path, point: int, seeds: Sequence[int]) -> list[RunRecord]:
    paths = (output.run_path(folder, point, seed) for seed in seeds)
    return [output.read_json(p) if p.exists() else {"error": "it is not stored"} for p in paths]


def _point_curves(folder: Path, point: int, seeds: Sequence[int]) -> Curves:
    with _read_from(folder):
        if not succeeded(runs := _runs(folder, point, seeds)):
            return {}
        errors = {name: rms_series(runs, name) for name in ("position_m", "velocity_m_s")}
        return {
            "days": series(runs, "days")[0],
            "nees": series(runs, "nees").mean(axis=0),
            **errors,
        }
