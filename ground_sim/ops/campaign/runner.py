"""`dronav campaign`: fly what a folder lacks of a plan, and pool it all."""

import shlex
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from ground_sim.analysis.pooling import (
    NIS_TOTALS,
    PooledSeries,
    RunRecord,
    pooled,
    succeeded,
    without_series,
)
from ground_sim.analysis.requirements.digests import window_of
from ground_sim.analysis.results import output, reading
from ground_sim.common.errors import InputError, RunError
from ground_sim.common.interruptions import interruptions_deferred
from ground_sim.common.invocation import made_by, warn, warnings_so_far
from ground_sim.common.progress import Progress, silent
from ground_sim.ops.campaign import evaluation, store
from ground_sim.ops.campaign.cluster import Cluster
from ground_sim.ops.campaign.plan import Point, Run, gather, require_size
from ground_sim.ops.campaign.pools import local_cores, run_locally
from ground_sim.ops.campaign.same_code import CODE_KEY
from ground_sim.ops.campaign.sources import changed_files, read_sources
from ground_sim.ops.flights.compiling import compile_once
from ground_sim.report.campaign_report import campaign_page
from ground_sim.report.page import write_report_and_summary
from ground_sim.sim.scenario.requirements import NO_REQUIREMENTS, Requirements, Window


class _Tally:
    """What is kept in memory of the runs so far: each one's figures, and each point's series."""

    def __init__(self, folder: Path, points: Sequence[Point]) -> None:
        self._folder = folder
        self.figures: dict[Run, RunRecord] = {}
        self.series = [PooledSeries() for _ in points]

    def add(self, results: Iterable[tuple[Run, RunRecord]]) -> None:
        for run, result in results:
            try:
                self.series[run.point].add(result)
            except ValueError as error:
                path = output.run_path(self._folder, run.point, run.seed)
                raise reading.damaged(path, error) from None
            self.figures[run] = without_series(result)


def run_campaign(
    points: Sequence[Point],
    seeds: range,
    folder: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    requirements: Requirements = NO_REQUIREMENTS,
) -> dict[str, Any]:
    """Each run is kept as it ends, so the same call resumes, and tries the failed runs again.

    A stored run that did not keep what the requirements need is flown again too.
    """
    began_s = time.monotonic()
    require_size(len(points), len(seeds))
    points = store.as_begun(folder, points)
    runs = [Run(point, seed) for point in range(len(points)) for seed in seeds]
    scenarios = [point.scenario for point in points]
    evaluation.require_evaluable(requirements, scenarios)
    sources, tally = read_sources(scenarios), _Tally(folder, points)
    with store.claimed(folder), ExitStack() as stack:
        store.require_same_plan(folder, scenarios, sources)
        windows = _resume(tally, store.read_results(folder, runs), requirements)
        resumed, missing = len(tally.figures), [run for run in runs if run not in tally.figures]
        cluster = None
        if scheduler and missing:
            cluster = stack.enter_context(closing(Cluster(scheduler, progress)))
        workers = cluster.await_workers() if cluster else workers or local_cores()
        jobs = gather(points, missing, workers, windows)
        if changed := changed_files(scenarios, sources):
            raise InputError(f"{changed[0]} changed while it was being read; repeat the command")
        if missing:
            store.withdraw_verdict(folder)
        store.write_plan(folder, scenarios, sources)
        progress("Runs", resumed, len(runs))
        if jobs and not cluster:
            compile_once(progress)
        finished = cluster.run(jobs) if cluster else run_locally(jobs, workers)
        try:
            for batch in stack.enter_context(closing(finished)):
                store.write_results(folder, batch)
                tally.add(batch.items())
                progress("Runs", len(tally.figures), len(runs))
        except (KeyboardInterrupt, RunError, OSError) as cause:
            cause.add_note(
                f"{len(tally.figures)} of {len(runs)} runs are kept; repeat the command to resume"
            )
            raise
        with interruptions_deferred():
            _warn_of_changes(changed_files(scenarios, sources), list(tally.figures.values()))
            return _conclude(folder, points, seeds, tally, requirements, resumed, began_s)


def _resume(
    tally: _Tally, stored: Iterable[tuple[Run, RunRecord]], requirements: Requirements
) -> dict[int, list[Window]]:
    """Take up the stored runs that serve. Returns, by point, the windows that new runs must keep.

    Those are the window that is asked for and any that a stored run has, so that none is lost.
    """
    asked = [requirements.window] if requirements.window else []
    windows = {point: list(asked) for point in range(len(tally.series))}
    lacking = 0
    for run, record in stored:
        for window in map(window_of, record.get("digests", ())):
            if window and window not in windows[run.point]:
                windows[run.point].append(window)
        if evaluation.can_be_evaluated(record, requirements):
            tally.add([(run, record)])
        else:
            lacking += 1
    if lacking:
        warn(f"{lacking} stored runs did not keep what is now required, and are flown again")
    return windows


def _conclude(
    folder: Path,
    points: Sequence[Point],
    seeds: range,
    tally: _Tally,
    requirements: Requirements,
    resumed: int,
    began_s: float,
) -> dict[str, Any]:
    """Pool the runs, write the report and the summary, and return the summary."""
    runs = sorted(tally.figures)
    by_point = [[tally.figures[Run(point, seed)] for seed in seeds] for point in range(len(points))]
    for results in by_point:  # A point's other seeds would say much the same, in other numbers.
        for text in next((each["warnings"] for each in results if each.get("warnings")), ()):
            warn(text)
    summary: dict[str, Any] = {
        **pooled([tally.figures[run] for run in runs]),
        "resumed": resumed,
        "points": [
            {"label": point.label, "swept": dict(point.swept), **pooled(results)}
            for point, results in zip(points, by_point, strict=True)
        ],
        "results": [_listed(folder, points, run, tally.figures[run]) for run in runs],
        "warnings": warnings_so_far(),
        "made_by": made_by(seeds.start),
    }
    for number, point in enumerate(summary["points"]):
        distributions = evaluation.pooled_distributions(folder, summary, number)
        point |= distributions
        if len(points) == 1:
            summary |= distributions
    summary |= evaluation.evaluate_campaign(folder, summary, requirements)
    scenarios = [point.scenario for point in points]
    return write_report_and_summary(
        folder, lambda: campaign_page(summary, scenarios, by_point, tally.series), summary, began_s
    )


def _warn_of_changes(changed: Sequence[Path], results: Sequence[RunRecord]) -> None:
    for path in changed:
        warn(
            f"{path} changed while the campaign ran. Every run used the earlier content, which "
            "resuming or repeating one needs."
        )
    if len({result.get(CODE_KEY) for result in succeeded(results)}) > 1:
        warn(
            "these runs were flown by more than one dronav, whose source code differs, as each "
            f"run's {CODE_KEY} shows; for figures from this code alone, choose another --out"
        )


def _listed(folder: Path, points: Sequence[Point], run: Run, result: RunRecord) -> dict[str, Any]:
    scenario = str(store.scenario_path(folder.absolute(), run.point))
    return {
        "point": points[run.point].label,
        "seed": run.seed,
        **{key: value for key, value in result.items() if key not in NIS_TOTALS},
        "repeat": shlex.join(["dronav", "run", scenario, "--seed", str(run.seed)]),
    }
