"""What may be asked of a flight besides its solution, and is worked out from its recording."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from flight.storage.recording import RecordingError
from ground_sim.common.errors import InputError, RunError, describe
from ground_sim.common.progress import Progress
from ground_sim.recorded.log import FlightLog
from ground_sim.recorded.own_filter import FilterMaker
from ground_sim.recorded.rivals import fly_own_filter, sent_chief
from ground_sim.results.outcome import Results, Truth
from ground_sim.results.solutions import Solutions
from ground_sim.results.telemetry import Telemetry

TruthOf: TypeAlias = Callable[[Solutions], Truth | None]


@dataclass(frozen=True)
class Extras:
    own_filters: Mapping[str, FilterMaker] = field(default_factory=dict)
    is_smoothed: bool = False
    is_kept: bool = True  # If not, only the summary and the tables are wanted.

    def __post_init__(self) -> None:
        for name, maker in self.own_filters.items():
            if not (isinstance(name, str) and callable(maker)):
                raise InputError(f"own_filters maps a name to a class, not {name!r} to {maker!r}")

    @property
    def needs_recording(self) -> bool:
        return bool(self.own_filters) or self.is_smoothed


def with_extras(
    results: Results,
    log: FlightLog,
    extras: Extras,
    truth_of: TruthOf,
    progress: Progress,
    anchored: Callable[[Solutions], Solutions] = lambda each: each,
) -> tuple[Results, BaseException | None]:
    """Also returns what to raise once all is written, if one of them failed or was interrupted.

    `anchored` is whatever was done to the filter's own solutions.
    """
    failure: BaseException | None = None
    if extras.is_smoothed:
        try:
            results = _with_smoothed(results, log, anchored, progress)
        except (KeyboardInterrupt, OSError, RecordingError) as error:
            cause = f"the smoother was stopped by {describe(error)}"
            results = replace(results, doubts=[*results.doubts, f"It is not smoothed: {cause}."])
            failure = error if isinstance(error, KeyboardInterrupt) else RunError(cause)
    for name, maker in extras.own_filters.items():
        if not isinstance(failure, KeyboardInterrupt):
            rival, its_failure = _rival(name, maker, log, results, truth_of, progress)
            results = replace(results, rivals={**results.rivals, name: rival})
            failure = its_failure or failure
    return results, failure


def _with_smoothed(
    results: Results, log: FlightLog, anchored: Callable[[Solutions], Solutions], progress: Progress
) -> Results:
    from ground_sim.analysis.smoother import smooth  # Its kernels are of no use to other flights.

    found = smooth(log.entries(), results.solutions, progress)
    doubts = [*results.doubts, *found.doubts]
    smoothed = replace(results, solutions=anchored(found.solutions), doubts=doubts)
    return replace(results, smoothed=smoothed)


def _rival(
    name: str,
    maker: FilterMaker,
    log: FlightLog,
    ours: Results,
    truth_of: TruthOf,
    progress: Progress,
) -> tuple[Results, BaseException | None]:
    solutions, error = fly_own_filter(
        name, maker, log, int(ours.solutions.cycles[-1]) + 1, progress
    )
    solutions = solutions.anchored(*sent_chief(log, solutions.state_epochs_ns))
    cause = f"the filter {name} failed {error.__notes__[-1]}" if error else None
    about = {"filter": name, "complete": not cause, "cut_short_by": cause}
    rival = Results(name, Telemetry(), solutions, about, truth=truth_of(solutions))
    if not isinstance(error, Exception):
        return rival, error
    failure = RunError(cause)
    failure.__cause__ = error
    return rival, failure
