"""What may be asked of a flight besides its solution, and is worked out from its recording."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from ground_sim.common.errors import InputError, RunError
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
    results: Results, log: FlightLog, extras: Extras, truth_of: TruthOf, progress: Progress
) -> tuple[Results, BaseException | None]:
    """Also returns what to raise, once all is written, if a user's filter failed."""
    rivals, failure = {}, None
    for name, maker in extras.own_filters.items():
        cycles = int(results.solutions.cycles[-1]) + 1
        solutions, error = fly_own_filter(name, maker, log, cycles, progress)
        solutions = solutions.anchored(*sent_chief(log, solutions.state_epochs_ns))
        cause = f"the filter {name} failed {error.__notes__[-1]}" if error else None
        about = {"filter": name, "complete": not cause, "cut_short_by": cause}
        rivals[name] = Results(name, Telemetry(), solutions, about, truth=truth_of(solutions))
        if cause:
            failure = RunError(cause)
            failure.__cause__ = error
        if isinstance(error, KeyboardInterrupt):
            return replace(results, rivals=rivals), error
    return replace(results, rivals=rivals), failure
