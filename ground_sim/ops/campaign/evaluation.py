"""A campaign's requirements, and the spread of its errors, from the files of its runs.

The runs are read one at a time, so memory does not grow with their cycles.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from scipy.special import betaincinv

from ground_sim.analysis.pooling import RunRecord
from ground_sim.analysis.requirements.cycles import few_samples_notes, finite, window_notes
from ground_sim.analysis.requirements.digests import PooledQuantity, digest_for, value_in, window_of
from ground_sim.analysis.requirements.flights import NO_CLOCK, require_evaluable_run
from ground_sim.analysis.requirements.measurement import (
    INCOMPLETE,
    Measurement,
    UnmeasurableError,
    objection_to,
    require_whole_figure,
    stored_figure,
)
from ground_sim.analysis.results import output, reading
from ground_sim.analysis.verdict import INCOMPLETE_DOUBT
from ground_sim.common.text.limits import Limit, LimitCheck
from ground_sim.sim.scenario.requirements import (
    FIGURE_KEYS,
    RTN_ERRORS,
    STATISTICS,
    Requirements,
    Window,
    statistic_of,
)
from ground_sim.sim.scenario.schema import Scenario

Summary: TypeAlias = Mapping[str, Any]

CONFIDENCE = 0.95
_SUMMARISED = ("position_error_m", *RTN_ERRORS)
# A point's figure for a key, and a run's, where their names are not the key itself.
_POOLED_NAMES = {"converged_day": "median_converged_day"}
_RUN_NAMES = {"median_converged_day": "converged_day", "worst_position_rms_m": "position_rms_m"}


def require_evaluable(requirements: Requirements, scenarios: Iterable[Scenario]) -> None:
    """Before anything is flown. A window is checked even with no limit, since runs will keep it."""
    of_cycles = [Limit("tracking_share", 0.0, is_floor=True)] if requirements.window else []
    for limit in requirements.limits:
        if statistic_of(limit.key):
            of_cycles.insert(0, limit)
        else:
            require_whole_figure(limit.key, "campaign")
    for scenario in scenarios:
        require_evaluable_run(replace(requirements, limits=of_cycles), scenario, is_paced=False)


def can_be_evaluated(record: RunRecord, requirements: Requirements) -> bool:
    """Whether a stored run kept all that the requirements need, and the window if one is given."""
    if requirements.window and not digest_for(record, requirements.window):
        return False
    try:
        for limit in requirements.limits:
            _run_value(record, limit.key, requirements.window)
    except UnmeasurableError:
        return False
    return not requirements.limits or "trusted" in record


def share_shown(runs_met: int, runs: int) -> float:
    """The one-sided Clopper-Pearson bound: at least this share of all seeds meet the limit."""
    return float(betaincinv(runs_met, runs - runs_met + 1, 1 - CONFIDENCE)) if runs_met else 0.0


def evaluate_campaign(folder: Path, summary: Summary, requirements: Requirements) -> dict[str, Any]:
    """The keys that the summary gains. Each limit is checked against each point's pooled value."""
    is_incomplete = any(each.startswith(INCOMPLETE_DOUBT) for each in summary.get("doubts", ()))
    entries = []
    for number, point in enumerate(summary["points"] if requirements.limits else ()):
        tallies = [_Tally(limit, requirements.window) for limit in requirements.limits]
        for listed in _runs_of(summary, number):
            record = _record(folder, number, listed)
            for tally in tallies:
                tally.add(listed, record)
        objection = INCOMPLETE if is_incomplete else objection_to(point)
        entries += [tally.entry(point, objection) for tally in tallies]
    return requirements.for_summary(entries)


def pooled_distributions(folder: Path, summary: Summary, number: int) -> dict[str, Any]:
    """The statistics of a point's last quarter, or none if an earlier release flew any run."""
    pools = {quantity: PooledQuantity(quantity) for quantity in _SUMMARISED}
    flown = [listed for listed in _runs_of(summary, number) if "error" not in listed]
    for listed in flown:
        if not (digest := digest_for(_record(folder, number, listed), None)):
            return {}
        for pool in pools.values():
            pool.add(digest)
    return {
        quantity: {name: finite(value) for name, value in pool.statistics(STATISTICS).items()}
        for quantity, pool in pools.items()
        if flown
    }


def _runs_of(summary: Summary, number: int) -> Sequence[Summary]:
    """The summary lists the runs point by point, and every point has the same seeds."""
    seeds = len(summary["results"]) // len(summary["points"])
    runs: Sequence[Summary] = summary["results"][number * seeds : (number + 1) * seeds]
    return runs


def _record(folder: Path, number: int, listed: Summary) -> RunRecord:
    if "error" in listed:
        return dict(listed)
    path = output.run_path(folder, number, listed["seed"])
    record = reading.read_run(path)
    if record.get("solution_sha256") != listed.get("solution_sha256"):
        raise reading.damaged(path, "it is not the run that the summary lists")
    return record


def _run_value(record: RunRecord, key: str, window: Window | None) -> float:
    """A figure of a run that did not fail. It is infinite if the run never reached it."""
    if key == "failed":
        return 0.0
    if key == "nis_mean":
        count = sum(record["series"]["nis_count"])
        return sum(record["series"]["nis_sum"]) / count if count else math.inf
    if not (of_cycles := _statistic_within(key, window)):
        if key != "confidently_wrong":
            require_whole_figure(key, "campaign")
        value = stored_figure(record, _RUN_NAMES.get(key, key))
        return math.inf if value is None else value
    quantity, name = of_cycles
    if digest := digest_for(record, window):
        if quantity not in digest["statistics"]:
            is_clock = quantity == "clock_error_ns"
            raise UnmeasurableError(key, NO_CLOCK if is_clock else "a campaign is not paced")
        return value_in(digest, quantity, name)
    if window is None and record.get(figure := FIGURE_KEYS.get(of_cycles, "")) is not None:
        return float(record[figure])  # All that an earlier release kept of the last quarter.
    raise UnmeasurableError(key, _not_kept(record))


def _statistic_within(key: str, window: Window | None) -> tuple[str, str] | None:
    """As `statistic_of`. With no window, `confidently_wrong` is of the whole flight."""
    return None if key == "confidently_wrong" and window is None else statistic_of(key)


def _not_kept(record: RunRecord) -> str:
    windows = [window_of(digest) for digest in record.get("digests", ())]
    names = [f"the window {each}" if each else "the last quarter" for each in windows]
    kept = f"the statistics of {' and '.join(names)}" if names else "the last quarter's RMS figures"
    return (
        f"the campaign did not keep every cycle, but only {kept}. Repeat its command with this "
        "--require and --window, and it will fly the runs again"
    )


class _Tally:
    """One limit over the runs of one point."""

    def __init__(self, limit: Limit, window: Window | None) -> None:
        self._limit, self._window = limit, window
        self._statistic = _statistic_within(limit.key, window)
        self._pool = PooledQuantity(self._statistic[0]) if self._statistic else None
        self._runs = self._runs_met = self._cycles = self._missed = self._undigested = 0
        self._days: Sequence[float] | None = None
        self._worst: dict[str, Any] = {}
        self._least_margin = math.inf

    def add(self, listed: Summary, record: RunRecord) -> None:
        value = None
        if "error" not in record:
            value = finite(_run_value(record, self._limit.key, self._window))
            self._pool_cycles(record)
        self._runs += 1
        if LimitCheck(self._limit, value, objection_to(record)).is_met:
            self._runs_met += 1
        margin = LimitCheck(self._limit, value).margin
        if margin is None:
            margin = -math.inf
        if margin < self._least_margin:
            self._least_margin = margin
            self._worst = {"seed": listed["seed"], "value": value, "repeat": listed.get("repeat")}

    def _pool_cycles(self, record: RunRecord) -> None:
        if not self._pool:
            return
        if digest := digest_for(record, self._window):
            self._pool.add(digest)
            self._days = digest["days"]
            self._cycles += digest["cycles"]
            self._missed += digest["missed"]
        else:
            self._undigested += 1

    def entry(self, point: Summary, objection: str) -> dict[str, Any]:
        return {
            "point": point["label"],
            **self._pooled(point).evaluated(self._limit, objection),
            "runs": self._runs,
            "runs_met": self._runs_met,
            "share_shown": share_shown(self._runs_met, self._runs),
            "confidence": CONFIDENCE,
            "worst_run": self._worst,
        }

    def _pooled(self, point: Summary) -> Measurement:
        key = self._limit.key
        if not (self._pool and self._statistic):
            return Measurement(point.get(_POOLED_NAMES.get(key, key)))
        if self._undigested:
            note = "Runs of an earlier release leave out any cycles that had no estimate."
            return Measurement(point.get(FIGURE_KEYS[self._statistic]), notes=[note])
        if self._days is None:  # Every run failed.
            return Measurement(None)
        name, last_day = self._statistic[1], self._days[1]
        step_days = (last_day - self._days[0]) * self._runs / max(self._cycles - self._runs, 1)
        notes = window_notes(self._window, last_day, last_day + step_days)
        if self._missed:
            notes.append(
                f"There is no estimate in {self._missed} of the {self._cycles} cycles of these "
                "runs. Each counts as a miss."
            )
        notes += few_samples_notes(name, self._cycles)
        return Measurement(self._pool.statistics([name])[name], self._days, notes)
