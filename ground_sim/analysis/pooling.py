"""Statistics over the runs of a campaign."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from flight.common.arrays import Floats
from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.scoring import innovation_squares, rms
from ground_sim.environment.timescales import DAY_NS, DAY_S
from ground_sim.results.outcome import Results

# A run's figures and series, or {"error": why it failed}.
RunRecord: TypeAlias = dict[str, Any]
_SAMPLES = 481
# How to pool the figures that a run can lack, as those stored by release 1 do.
_LATER_FIGURES: dict[str, Callable[[Floats], float]] = {
    "position_sigma_rms_m": rms,
    "clock_rms_ns": rms,
    "tracking_share": lambda shares: float(shares.mean()),
    "confidently_wrong": lambda shares: float(shares.mean()),
}


def run_record(results: Results) -> RunRecord:
    """Boil a simulation down to what a campaign keeps of it."""
    assessment, solutions, telemetry = Assessment(results), results.solutions, results.telemetry
    if not solutions.has_states[-1]:
        return {"error": f"DRO-B ended in {telemetry.status['mode']} mode, with no estimate"}
    errors, bound_sigmas = assessment.errors, assessment.bound_sigmas
    assert results.simulation
    assert errors
    assert bound_sigmas is not None
    scenario = results.simulation.scenario
    cycles = np.unique(np.linspace(0, scenario.cycles - 1, _SAMPLES).round().astype(int))
    days = cycles * scenario.step_s / DAY_S
    # A cycle with no estimate takes the next one's.
    rows = np.searchsorted(solutions.cycles[solutions.has_states], cycles)
    epochs_ns, squares = innovation_squares(solutions)
    bins = np.searchsorted(days[:-1], (epochs_ns - scenario.first_epoch_ns) / DAY_NS)
    series: dict[str, Floats] = {
        "days": days,
        "position_m": errors.position_m[rows],
        "velocity_m_s": errors.velocity_m_s[rows],
        "nees": errors.nees[rows],
        "nis_sum": np.bincount(bins, squares, len(days)).astype(float),
        "nis_count": np.bincount(bins, minlength=len(days)).astype(float),
        "bound_m": np.linalg.norm(bound_sigmas[cycles, :3], axis=1),
    }
    return {
        "trusted": not assessment.doubts,
        "doubts": assessment.doubts,
        **errors.figures(),
        "converged_day": errors.converged_day(scenario.converged_below_m),
        "alarms": telemetry.status["incidents"]["innovation_alarm"],
        "solution_sha256": solutions.sha256,
        "series": {name: [float(f"{v:.6g}") for v in values] for name, values in series.items()},
    }


def succeeded(results: Sequence[RunRecord]) -> list[RunRecord]:
    return [result for result in results if "error" not in result]


def series(results: Sequence[RunRecord], name: str) -> Floats:
    """A row for each run that succeeded."""
    return np.array([result["series"][name] for result in succeeded(results)])


def rms_series(results: Sequence[RunRecord], name: str) -> Floats:
    """The RMS over the runs that succeeded, at each of their days."""
    return np.asarray(np.sqrt((series(results, name) ** 2).mean(axis=0)))


def _pooled_doubts(results: Sequence[RunRecord]) -> list[str]:
    doubted = [result["doubts"][0] for result in results if result.get("doubts")]
    counts = {
        "failed.": len(results) - len(succeeded(results)),
        f"are not trusted. Of the first: {''.join(doubted[:1])}": len(doubted),
        "were flown by a release that gave no verdict.": sum(
            "doubts" not in each for each in succeeded(results)
        ),
    }
    return [f"{count} of {len(results)} runs {what}" for what, count in counts.items() if count]


def pooled(results: Sequence[RunRecord]) -> dict[str, Any]:
    """Every run counts alike. A failed run is counted, but has no figures to pool."""
    good = succeeded(results)
    counts: dict[str, Any] = {"runs": len(results), "failed": len(results) - len(good)}
    found = _pooled_doubts(results)
    counts |= {"trusted": not found, "doubts": found, "confidently_wrong": None}
    if not good:
        return counts | dict.fromkeys(("position_rms_m", "velocity_rms_m_s", "nees_mean"))

    def column(name: str) -> Floats:
        return np.array([np.inf if result[name] is None else result[name] for result in good])

    def is_whole(name: str) -> bool:
        return all(result.get(name) is not None for result in good)

    converged_day = float(np.median(column("converged_day")))
    nis_sum, nis_count = (sum(sum(r["series"][n]) for r in good) for n in ("nis_sum", "nis_count"))
    return counts | {
        "position_rms_m": rms(column("position_rms_m")),
        "velocity_rms_m_s": rms(column("velocity_rms_m_s")),
        "nees_mean": float(column("nees_mean").mean()),
        **{name: pool(column(name)) for name, pool in _LATER_FIGURES.items() if is_whole(name)},
        "nis_mean": nis_sum / nis_count if nis_count else None,
        "worst_position_rms_m": float(column("position_rms_m").max()),
        "median_converged_day": converged_day if np.isfinite(converged_day) else None,
        "alarms": int(column("alarms").sum()),
    }
