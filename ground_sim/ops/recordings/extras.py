"""What may be asked of a flight besides its solution, and is worked out from its recording."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from ground_sim.analysis.results.outcome import Outcome, Truth
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.errors import InputError, RunError, describe
from ground_sim.common.interruptions import interruptions_allowed
from ground_sim.common.progress import Progress
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.own_filter import FilterMaker
from ground_sim.ops.recordings.own_filter_flight import fly_own_filter, sent_chief
from ground_sim.sim.scenario.requirements import NO_REQUIREMENTS, Requirements

TruthOf: TypeAlias = Callable[[Solutions], Truth | None]


@dataclass(frozen=True)
class Extras:
    own_filters: Mapping[str, FilterMaker] = field(default_factory=dict)
    is_smoothed: bool = False
    is_kept: bool = True  # If not, only the summary and the tables are wanted.
    requirements: Requirements = NO_REQUIREMENTS

    def __post_init__(self) -> None:
        for name, maker in self.own_filters.items():
            if not (isinstance(name, str) and callable(maker)):
                raise InputError(f"own_filters maps a name to a class, not {name!r} to {maker!r}")

    @property
    def needs_recording(self) -> bool:
        return bool(self.own_filters) or self.is_smoothed


@dataclass(frozen=True)
class Recorded:
    """What the extras need to know of a flight."""

    open_log: Callable[[], FlightLog]
    truth_of: TruthOf
    anchored: Callable[[Solutions], Solutions] | None = None  # As the filter's solutions were.


def with_extras(
    results: Outcome, recorded: Recorded, extras: Extras, progress: Progress
) -> tuple[Outcome, BaseException | None]:
    """Also returns what to raise once all is written, if one of them failed or was interrupted.

    One that fails does not stop the others, but an interruption does.
    """
    failures: list[BaseException] = []
    try:
        with interruptions_allowed():
            if extras.is_smoothed:
                try:
                    results = _with_smoothed(results, recorded, progress)
                except Exception as error:
                    failures.append(_failure(f"the smoother failed: {describe(error)}", error))
                    results = _doubted(results, f"It is not smoothed: {failures[-1]}.")
            for name, maker in extras.own_filters.items():
                theirs, stopped_by = _own_outcome(name, maker, results, recorded, progress)
                results = replace(results, own_filters={**results.own_filters, name: theirs})
                if isinstance(stopped_by, KeyboardInterrupt):
                    return results, stopped_by
                if stopped_by:
                    failures.append(_failure(theirs.about["cut_short_by"], stopped_by))
    except BaseException as error:  # The results so far must still be written.
        is_smoothing = extras.is_smoothed and not (results.smoothed or failures)
        lack = "It is not smoothed" if is_smoothing else "Not all of your own filters were flown"
        doubt = f"{lack}: the work was stopped by {describe(error)}."
        failure = _failure(doubt, error) if isinstance(error, Exception) else error
        return _doubted(results, doubt), failure
    if not failures:
        return results, None
    return results, _failure("\n".join(map(str, failures)), failures[0].__cause__)


def _failure(message: str, cause: BaseException | None) -> RunError:
    failure = RunError(message)
    failure.__cause__ = cause
    return failure


def _doubted(results: Outcome, doubt: str) -> Outcome:
    return replace(results, doubts=[*results.doubts, doubt])


def _with_smoothed(results: Outcome, recorded: Recorded, progress: Progress) -> Outcome:
    from ground_sim.analysis.smoother import smooth  # Its kernels are of no use to other flights.

    if not len(results.solutions.states):
        return _doubted(results, "It is not smoothed: the filter gave no estimate to smooth.")
    found = smooth(recorded.open_log().entries(), results.solutions, progress)
    solutions = recorded.anchored(found.solutions) if recorded.anchored else found.solutions
    doubts = [*results.doubts, *found.doubts]
    smoothed = replace(results, solutions=solutions, doubts=doubts, is_smoothed=True)
    return replace(results, smoothed=smoothed)


def _own_outcome(
    name: str, maker: FilterMaker, ours: Outcome, recorded: Recorded, progress: Progress
) -> tuple[Outcome, BaseException | None]:
    """A user's filter's results, and the exception that stopped it if one did."""
    log, cycles = recorded.open_log(), int(ours.solutions.cycles[-1]) + 1
    solutions, error = fly_own_filter(name, maker, log, cycles, progress)
    solutions = solutions.anchored(*sent_chief(log, solutions.state_epochs_ns))
    cause = f"the filter {name} failed {error.__notes__[-1]}" if error else None
    about = {"filter": name, "complete": not cause, "cut_short_by": cause}
    truth = recorded.truth_of(solutions)
    return Outcome(name, Telemetry(), solutions, about, truth=truth), error
