"""Statistics over the runs of a campaign."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flight.compiler.arrays import Floats
from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.requirements.digests import digest_of
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.scoring import innovation_squares, rms
from ground_sim.astro.timescales import DAY_NS, DAY_S
from ground_sim.sim.scenario.requirements import Window

# A run's figures and series, or {"error": why it failed}.
RunRecord: TypeAlias = dict[str, Any]
NIS_TOTALS = ("nis_sum", "nis_count")
_ERRORS = ("position_m", "velocity_m_s")
_SERIES = ("days", *_ERRORS, "nees", *NIS_TOTALS, "bound_m")
_SAMPLES = 481
# How to pool the figures that a run can lack, as those stored by release 1 do.
_LATER_FIGURES: dict[str, Callable[[Floats], float]] = {
    "position_sigma_rms_m": rms,
    "clock_rms_ns": rms,
    "tracking_share": lambda shares: float(shares.mean()),
    "confidently_wrong": lambda shares: float(shares.mean()),
}


def run_record(results: Outcome, windows: Sequence[Window] = ()) -> RunRecord:
    """Reduce a simulation to what a campaign keeps of it.

    That includes a digest of the cycles of the last quarter, and of each of the `windows`.
    """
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
    every_cycle = assessment.cycles()
    return {
        "trusted": not assessment.doubts,
        "doubts": assessment.doubts,
        **errors.figures(),
        "converged_day": errors.converged_day(scenario.converged_below_m),
        "alarms": telemetry.status["incidents"]["innovation_alarm"],
        "solution_sha256": solutions.sha256,
        "series": {name: [float(f"{v:.6g}") for v in values] for name, values in series.items()},
        "digests": [digest_of(every_cycle, window) for window in (None, *windows)],
    }


def succeeded(results: Sequence[RunRecord]) -> list[RunRecord]:
    return [result for result in results if "error" not in result]


def without_series(record: RunRecord) -> RunRecord:
    """Return only what `pooled` needs of a run, which takes a fiftieth of the memory."""
    figures = {key: value for key, value in record.items() if key not in ("series", "digests")}
    if "error" not in record:
        figures |= {name: sum(record["series"][name]) for name in NIS_TOTALS}
    return figures


class PooledSeries:
    """The series of one point's runs, gathered a run at a time, since all would not fit in memory.

    Most are kept as sums. Percentiles need every run's errors, so those are kept, as float32.
    """

    def __init__(self) -> None:
        self.runs = 0
        self.days: Floats = np.empty(0)
        self.sums: dict[str, Floats] = {}
        self._errors: dict[str, list[NDArray[np.float32]]] = {name: [] for name in _ERRORS}

    def add(self, record: RunRecord) -> None:
        """A run that failed has no series. Raises ValueError for one with other days."""
        if "error" in record:
            return
        series = {name: np.array(record["series"][name], float) for name in _SERIES}
        if self.runs and len(series["days"]) != len(self.days):
            raise ValueError("its days are not those of the other runs")
        self.runs, self.days = self.runs + 1, series.pop("days")
        for name, values in series.items():
            if name in _ERRORS:
                self._errors[name].append(values.astype(np.float32))
            term = values**2 if name in _ERRORS else values
            self.sums[name] = self.sums.get(name, 0.0) + term

    def mean(self, name: str) -> Floats:
        """Over the runs, at each day. That of `position_m` or `velocity_m_s` is the RMS."""
        mean = self.sums[name] / self.runs
        return np.sqrt(mean) if name in _ERRORS else mean

    def percentiles(self, name: str, percents: Sequence[float]) -> Floats:
        """A row for each percentile of `position_m` or `velocity_m_s`."""
        errors = np.array(self._errors[name])
        return np.asarray(np.percentile(errors, percents, axis=0, overwrite_input=True), float)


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
    """Pool the figures of runs that `without_series` has reduced. Every run has the same weight.

    A failed run is counted, but has no figures to pool.
    """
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
    nis_sum, nis_count = (sum(result[name] for result in good) for name in NIS_TOTALS)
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
