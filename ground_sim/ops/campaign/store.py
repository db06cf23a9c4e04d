"""A campaign's folder: its plan, its runs, and whether another plan may add to them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from flight.files import discard_unfinished
from ground_sim.analysis.pooling import RunRecord
from ground_sim.analysis.results import output, reading
from ground_sim.common.errors import InputError
from ground_sim.common.interruptions import interruptions_deferred
from ground_sim.common.invocation import warn
from ground_sim.ops.campaign.plan import Point, Run
from ground_sim.ops.campaign.sources import Sources, files_read, named_files
from ground_sim.sim.scenario.keys import LABEL_KEYS, differing_keys
from ground_sim.sim.scenario.loading import load_scenario, write_scenario
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.scenario.versions import WITHOUT_LEARNING


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Two campaigns in one folder could each have read other files, and would mix their runs."""
    is_resumed = (folder / output.PLAN).exists()
    with output.owned_folder(folder) if is_resumed else output.new_folder(folder):
        discard_unfinished(folder / output.RUNS)
        yield


def as_begun(folder: Path, points: Sequence[Point]) -> Sequence[Point]:
    """A campaign that was begun before its shipped scenario asked to learn goes on without."""
    if not (folder / output.PLAN).exists():
        return points
    stored, _ = reading.read_plan(folder)
    is_older = all(each.version == 1 for each in stored) and points[0].scenario.version > 1
    if not is_older or _learns(stored) or not _learns([point.scenario for point in points]):
        return points
    warn(f"{folder} was begun without learning, and goes on so; to learn, choose another --out")
    as_then = WITHOUT_LEARNING | {"version": 1}
    return [replace(point, scenario=load_scenario(point.scenario, as_then)) for point in points]


def _learns(scenarios: Sequence[Scenario]) -> bool:
    return any(each.filter.learning or each.dro_a_filter.learning for each in scenarios)


def require_same_plan(
    folder: Path, scenarios: Sequence[Scenario], sources: Sequence[Sources]
) -> None:
    """Refuse a folder whose runs were flown from other keys, or from files of other content."""
    if not (folder / output.PLAN).exists():
        return
    stored, stored_sources = reading.read_plan(folder)
    if len(stored) != len(scenarios):
        raise _refusal(folder, f"other scenarios: {len(stored)} points, not {len(scenarios)}")
    for then, now in zip(stored, scenarios, strict=True):
        # A file whose content is on record may have moved.
        free = {"seed", "version", *LABEL_KEYS, *(files_read(now) if stored_sources else ())}
        # Requirements change nothing that is flown.
        differing = (
            key for key in differing_keys(then, now) if not key.startswith("requirements.")
        )
        if keys := [key for key in differing if key not in free]:
            raise _refusal(folder, f"other scenarios, which differ in {', '.join(keys[:5])}")
    if not any(map(_read_result, output.run_paths(folder))):
        return  # Nothing was flown from the old files, so mending one is no reason to move.
    if stored_sources is None:
        _require_older_files(folder, scenarios)
        return
    for scenario, kept, today in zip(scenarios, stored_sources, sources, strict=True):
        before = Sources(kept["sha256"], kept["earth_rotation"])
        for key, path in files_read(scenario).items():
            # A key that the plan lacks is a later release's, and its value was compared above.
            if before.sha256.get(key, today.sha256[key]) != today.sha256[key]:
                raise _refusal(folder, f"runs flown before {path} ({key}) changed")
        if not before.has_rotation_of(today):
            raise _refusal(folder, "runs flown with other IERS data (astropy-iers-data)")


def _require_older_files(folder: Path, scenarios: Sequence[Scenario]) -> None:
    """Release 0.1.0 kept no digests, which leaves only the files' times to go by."""
    planned_ns = (folder / output.PLAN).stat().st_mtime_ns
    for path in sorted({path for each in scenarios for path in named_files(each).values()}):
        if path.stat().st_mtime_ns > planned_ns:
            raise _refusal(folder, f"runs flown before {path} was last modified")
        warn(
            f"{folder} has no record of what {path} held. The file is older than the campaign, "
            "and is taken to be unchanged."
        )


def _refusal(folder: Path, what: str) -> InputError:
    return InputError(f"{folder} holds a campaign of {what}; choose another --out")


def write_plan(folder: Path, scenarios: Sequence[Scenario], sources: Sequence[Sources]) -> None:
    plan = {
        "points": [each.model_dump(exclude={"seed"}, exclude_none=True) for each in scenarios],
        "sources": [each._asdict() for each in sources],
    }
    output.write_json(folder / output.PLAN, plan)
    (folder / output.RUNS).mkdir(exist_ok=True)
    for point, scenario in enumerate(scenarios):
        write_scenario(scenario_path(folder, point), scenario)


def withdraw_verdict(folder: Path) -> None:
    """Before more runs are flown, so that a campaign that stops part way cannot pass as finished.

    Nothing is lost: both files are made from the stored runs, whenever the campaign ends.
    """
    with interruptions_deferred():
        for name in (output.REPORT, output.SUMMARY):
            (folder / name).unlink(missing_ok=True)


def read_results(folder: Path, runs: Sequence[Run]) -> Iterator[tuple[Run, RunRecord]]:
    """The runs that succeeded and whose files are sound. The others will be flown again."""
    for run in runs:
        if result := _read_result(output.run_path(folder, run.point, run.seed)):
            yield run, result


def _read_result(path: Path) -> RunRecord | None:
    try:
        result = reading.read_run(path)
    except InputError:
        return None
    return None if "error" in result else result


def write_results(folder: Path, results: Mapping[Run, RunRecord]) -> None:
    with interruptions_deferred():
        for run, result in results.items():
            output.write_json(output.run_path(folder, run.point, run.seed), result)


def scenario_path(folder: Path, point: int) -> Path:
    return folder / f"point-{point}.toml"
