"""The public functions that begin from files: the user's own, or a result's."""

from collections.abc import Mapping
from typing import Any

from ground_sim.analysis.requirements.flights import require_evaluable_replay
from ground_sim.api import calling
from ground_sim.api.calling import Settings, Watcher, public
from ground_sim.api.checking import requirements_of
from ground_sim.api.docstrings import documented
from ground_sim.api.result import Result
from ground_sim.api.values import Epoch, PathLike, as_path, checked, optional_path
from ground_sim.common import arguments
from ground_sim.common.errors import InputError
from ground_sim.ops.flights.replay import Rerun
from ground_sim.ops.flights.replay import replay as replay_recording
from ground_sim.ops.recordings.extras import Extras
from ground_sim.ops.recordings.own_filter import FilterMaker
from ground_sim.ops.recordings.post_mortem import list_flights
from ground_sim.ops.recordings.retuning import configure_arguments
from ground_sim.sim.scenario.requirements import Wanted, WantedDays


@public
@documented(arguments.FILTER_SETTINGS, arguments.FORCE_NAVIGATION)
def navigate(
    ranges: PathLike,
    leo: PathLike,
    chief: PathLike,
    initial: PathLike,
    *,
    truth: PathLike | None = None,
    burns: PathLike | None = None,
    clock: str | None = None,
    filter: str | None = None,
    settings: Settings | None = None,
    require: Wanted = None,
    window: WantedDays = None,
    out: PathLike | None = None,
    own_filters: Mapping[str, FilterMaker] | None = None,
    smooth: bool = False,
    step_s: float = arguments.STEP_S.default,
    start: Epoch | None = None,
    stop: Epoch | None = None,
    leo_name: str | None = None,
    chief_name: str | None = None,
    deputy_name: str | None = None,
    chief_sigma_m: float = arguments.CHIEF_SIGMA_M.default,
    leo_sigma_m: float = arguments.LEO_SIGMA_M.default,
    force: bool = False,
    progress: Watcher = False,
) -> Result:
    """Run the flight task on ranges and orbits from files, as `dronav navigate` does."""
    from ground_sim.od.case import CaseFiles
    from ground_sim.od.navigate import navigate as navigate_files
    from ground_sim.od.tuning import Options

    step_ns = round(checked(arguments.STEP_S, step_s) * 1e9)
    given_settings = configure_arguments(calling.with_keys(settings, {"filter": filter}))
    options = Options(
        settings={"step_ns": step_ns} | given_settings,
        clock=None if clock is None else checked(arguments.CLOCK, clock),
        chief_sigma_m=checked(arguments.CHIEF_SIGMA_M, chief_sigma_m),
        leo_sigma_m=checked(arguments.LEO_SIGMA_M, leo_sigma_m),
        is_forced=bool(force),
    )
    files = CaseFiles(
        ranges=as_path(ranges),
        leo=as_path(leo),
        chief=as_path(chief),
        initial=as_path(initial),
        truth=optional_path(truth),
        burns=optional_path(burns),
        leo_name=leo_name,
        chief_name=chief_name,
        deputy_name=deputy_name,
        start_ns=calling.epoch_ns("--start", start),
        stop_ns=calling.epoch_ns("--stop", stop),
    )
    requirements = requirements_of(require, window)
    extras = Extras(own_filters or {}, smooth, is_kept=out is not None, requirements=requirements)
    watcher = calling.watching(progress)
    return calling.result_of(lambda at: navigate_files(files, at, options, extras, watcher), out)


@public
@documented(arguments.ANY_RANGES)
def residuals(
    ranges: PathLike,
    orbits: Mapping[str, PathLike],
    *,
    out: PathLike | None = None,
    start: Epoch | None = None,
    stop: Epoch | None = None,
    progress: Watcher = False,
) -> Result:
    """Set ranges beside given orbits, with no filter, as `dronav residuals` does.

    The result's `observations` list every range, and its summary has the figures of the `paths`.
    """
    from ground_sim.od.prefit.command import Request, write_residuals

    if not isinstance(orbits, Mapping):
        raise InputError(f"orbits must map names to files, and cannot be {orbits!r:.60}")
    request = Request(
        as_path(ranges),
        [(str(name), as_path(path)) for name, path in orbits.items()],
        calling.epoch_ns("--start", start),
        calling.epoch_ns("--stop", stop),
    )
    watcher = calling.watching(progress)
    return calling.result_of(lambda at: write_residuals(request, at, watcher), out)


@public
@documented(arguments.REPLAY_SETTINGS)
def replay(
    source: PathLike,
    *,
    flight: int | None = None,
    filter: str | None = None,
    settings: Settings | None = None,
    truth: PathLike | None = None,
    chief_truth: PathLike | None = None,
    require: Wanted = None,
    window: WantedDays = None,
    out: PathLike | None = None,
    own_filters: Mapping[str, FilterMaker] | None = None,
    smooth: bool = False,
    progress: Watcher = False,
) -> Result:
    """Fly a recording again, as it was or with other settings, as `dronav replay` does."""
    rerun = Rerun(
        source=as_path(source),
        settings=calling.with_keys(settings, {"filter": filter}),
        truth=optional_path(truth),
        chief_truth=optional_path(chief_truth),
        flight=checked(arguments.FLIGHT, flight),
    )
    requirements = requirements_of(require, window)
    require_evaluable_replay(requirements, has_truth=truth is not None)
    extras = Extras(own_filters or {}, smooth, is_kept=out is not None, requirements=requirements)
    watcher = calling.watching(progress)
    return calling.result_of(lambda at: replay_recording(rerun, at, extras, watcher), out)


@public
def flights(source: PathLike) -> list[dict[str, Any]]:
    """The flights in a node's folder or a run's, oldest first, as `dronav flights` lists them.

    Each has its number as `flight`, its `filter`, `cycles`, `first_epoch_utc`, `started_utc`,
    `period_s`, `deadline_misses`, `restarts` and `damage`. What is not known is None.
    """
    return list_flights(as_path(source))


@public
def load(folder: PathLike) -> Result:
    """The result in a folder, which a command or a function of this or an earlier release wrote."""
    return Result._in_folder(as_path(folder))
