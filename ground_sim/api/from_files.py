"""The public functions that begin from files: the user's own, or a result's."""

from collections.abc import Mapping
from typing import Any

from ground_sim.analysis.requirements.flights import require_judgeable_replay
from ground_sim.api import calling
from ground_sim.api.calling import PathLike, Settings, Watcher, as_path, optional_path, public
from ground_sim.api.checking import requirements_of
from ground_sim.api.result import Result
from ground_sim.ops.flights.replay import Rerun
from ground_sim.ops.flights.replay import replay as replay_recording
from ground_sim.ops.recordings.extras import Extras
from ground_sim.ops.recordings.own_filter import FilterMaker
from ground_sim.ops.recordings.post_mortem import list_flights
from ground_sim.ops.recordings.retuning import configure_arguments
from ground_sim.sim.scenario.requirements import Wanted, WantedDays


@public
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
    step_s: float = 60.0,
    start: calling.Epoch | None = None,
    stop: calling.Epoch | None = None,
    leo_name: str | None = None,
    chief_name: str | None = None,
    deputy_name: str | None = None,
    chief_sigma_m: float = 1.0,
    leo_sigma_m: float = 1.0,
    force: bool = False,
    progress: Watcher = False,
) -> Result:
    """Run the flight task on ranges and orbits from files, as `dronav navigate` does.

    Args:
        ranges: A TDM, with the ranges between the LEO and the DROs.
        leo, chief: Orbit files of the LEO and of DRO-A. Any orbit's path may end with `#OBJECT`,
            and with `#frames=fk5`, `iers` or `spice` to say whose J2000 it is in.
        initial: An orbit file whose first state is the first guess of DRO-B.
        truth: DRO-B's true orbit, for scoring only.
        burns: A CSV file of burns and wheel unloadings.
        clock: `tied`, `atomic` or `quartz`. It and `filter` are otherwise chosen from the data.
        settings: Arguments of `configure`, as in `{"range_sigma_m": 1}`.
        step_s: The time between cycles.
        start, stop: Ranges outside these times, in UTC, are left out.
        leo_name, chief_name, deputy_name: Their names in the TDM, if not their orbit files'.
        chief_sigma_m, leo_sigma_m: Those orbits' errors per axis, where they have no covariance.
        force: Fly even if the ranges do not fit the orbits.

    The others are as for `simulate`.
    """
    from ground_sim.od.case import CaseFiles
    from ground_sim.od.navigate import navigate as navigate_files
    from ground_sim.od.tuning import Options

    step_ns = round(calling.number("step_s", step_s, 0.1, 120) * 1e9)
    options = Options(
        {"step_ns": step_ns} | configure_arguments(calling.with_keys(settings, {"filter": filter})),
        None if clock is None else calling.choice("clock", clock, ("tied", "atomic", "quartz")),
        float(calling.number("chief_sigma_m", chief_sigma_m, 0, 1e7)),
        float(calling.number("leo_sigma_m", leo_sigma_m, 1e-3, 1e7)),
        bool(force),
    )
    orbits = as_path(leo), as_path(chief), as_path(initial), optional_path(truth)
    names = leo_name, chief_name, deputy_name
    span_ns = calling.epoch_ns("--start", start), calling.epoch_ns("--stop", stop)
    files = CaseFiles(as_path(ranges), *orbits, optional_path(burns), *names, *span_ns)
    requirements = requirements_of(require, window)
    extras = Extras(own_filters or {}, smooth, is_kept=out is not None, requirements=requirements)
    watcher = calling.watching(progress)
    return calling.result_of(lambda at: navigate_files(files, at, options, extras, watcher), out)


@public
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
    """Fly a recording again, as it was or with other settings, as `dronav replay` does.

    Args:
        source: The folder of a run or a navigation, or a node's state folder.
        flight: Its number, as `flights` gives it. By default it is the folder's last.
        filter, settings: Arguments of `configure`, or a run's keys under `filter`.
        truth: DRO-B's true orbit, to score against.
        chief_truth: DRO-A's, with which it is the relative state that is scored. That of a
            simulated run is found in its folder.

    The others are as for `simulate`.
    """
    changes = calling.with_keys(settings, {"filter": filter})
    if flight is not None:
        flight = calling.number("flight", flight, 1, 10**9, is_whole=True)
    truths = optional_path(truth), optional_path(chief_truth)
    rerun = Rerun(as_path(source), changes, *truths, flight=flight)
    requirements = requirements_of(require, window)
    require_judgeable_replay(requirements, has_truth=truth is not None)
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
