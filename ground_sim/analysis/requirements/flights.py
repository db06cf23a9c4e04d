"""The requirements of one flight: a run, a navigation or a replay."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from flight.compiler.arrays import Bools, Floats
from flight.interface import Mode
from ground_sim.analysis.requirements.cycles import NEEDS_TRUTH, Cycles, Span
from ground_sim.analysis.requirements.measurement import (
    Measurement,
    UnmeasurableError,
    objection_to,
    require_whole_figure,
    stored_figure,
)
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.scoring import Errors
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.requirements import (
    FIGURE_KEYS,
    PACED_FIGURES,
    RTN_ERRORS,
    TIMING_COLUMNS,
    Requirements,
    Window,
    statistic_of,
)
from ground_sim.sim.scenario.schema import Scenario

NO_TRUTH = "an error needs a truth, and this flight has none; give --truth"
NO_CLOCK = "only a run whose filter estimates DRO-B's clock has a truth and an estimate of it"
_NOT_PACED = "only a paced flight is timed; fly it with `run --speed`, or use `profile`"
_WHOLE_FLIGHT = Window(None, None)


@dataclass(frozen=True)
class FlightEvidence:
    """What a flight can be evaluated by. Its tables are asked for only if a key needs them."""

    kind: str
    summary: Mapping[str, Any]
    cycles: Callable[[], Cycles]
    timing: Callable[[], Cycles] | None  # None unless it was paced.

    @classmethod
    def of(
        cls, summary: Mapping[str, Any], cycles: Callable[[], Cycles], timing: Callable[[], Cycles]
    ) -> Self:
        kind = "run" if "scenario" in summary else "replay" if "source" in summary else "navigation"
        return cls(kind, summary, cache(cycles), cache(timing) if summary.get("speed") else None)

    def measure(self, key: str, window: Window | None) -> Measurement:
        quantity_and_statistic = statistic_of(key)
        if quantity_and_statistic is None:
            require_whole_figure(key, self.kind)
            if key in PACED_FIGURES and not self.timing:
                raise UnmeasurableError(key, _NOT_PACED)
            value = stored_figure(self.summary, key)
            return Measurement(value, notes=[f"The flight has no {key}."] if value is None else [])
        quantity, statistic = quantity_and_statistic
        if quantity in TIMING_COLUMNS:
            if not self.timing:
                raise UnmeasurableError(key, _NOT_PACED)
            # Timing has nothing to converge, so with no window it is of the whole flight.
            return self.timing().measure(key, quantity, statistic, window or _WHOLE_FLIGHT)
        if window is not None:
            return self.cycles().measure(key, quantity, statistic, window)
        if summarised := self._from_summary(quantity, statistic):
            return summarised
        days = _WHOLE_FLIGHT if key == "confidently_wrong" else None  # As in the summary.
        return self.cycles().measure(key, quantity, statistic, days)

    def _from_summary(self, quantity: str, statistic: str) -> Measurement | None:
        """A figure whose cycles were not stored, if the summary has it for the last quarter."""
        cycles, key = self.cycles(), FIGURE_KEYS.get((quantity, statistic))
        if key is None or quantity in cycles.quantities or self.summary.get(key) is None:
            return None
        # The summary leaves out cycles with no estimate or no truth, which the errors still show.
        errors = cycles.measure(key, "position_error_m", "max", None)
        if errors.value == np.inf:
            return errors
        days = None if key == "confidently_wrong" else errors.days
        return replace(errors, value=stored_figure(self.summary, key), days=days)


def evaluate_flight(
    requirements: Requirements, evidence: FlightEvidence
) -> tuple[dict[str, Any], UnmeasurableError | None]:
    """The keys that the summary gains, and the refusal to raise if a limit could not be evaluated.

    A flight that was cut short, or that has no estimate, may lack what a key needs through no
    fault of the request. It fails that limit, and nothing is refused.
    """
    summary, entries, refusal = evidence.summary, [], None
    has_failed = summary.get("complete") is False or summary.get("solution_rows") == 0
    for limit in requirements.limits:
        try:
            measured = evidence.measure(limit.key, requirements.window)
        except UnmeasurableError as error:
            measured = Measurement(None, notes=[] if has_failed else [f"{error}."])
            refusal = refusal or error
        entries.append(measured.evaluated(limit, objection_to(summary)))
    return requirements.for_summary(entries), None if has_failed else refusal


def flown_cycles(results: Outcome, errors: Errors | None) -> Cycles:
    """Of a flight that is still in memory."""
    solutions = results.solutions
    sigma_m = np.linalg.norm(solutions.sigmas("relative")[:, :3], axis=1)
    quantities: dict[str, Floats | Bools] = {
        "position_sigma_m": sigma_m,
        "scored_sigma_m": sigma_m,
        "is_tracking": solutions.modes[solutions.has_states] == Mode.TRACKING,
    }
    lacking = dict.fromkeys(NEEDS_TRUTH, NO_TRUTH)
    if errors and results.truth:
        scored_sigmas = solutions.sigmas(results.truth.which)
        quantities["scored_sigma_m"] = np.linalg.norm(scored_sigmas[:, :3], axis=1)
        where_known = {
            "position_error_m": errors.position_m,
            "velocity_error_m_s": errors.velocity_m_s,
            **dict(zip(RTN_ERRORS, errors.rtn_m.T, strict=True)),
            "nees": errors.nees,
            "is_confidently_wrong": errors.is_confidently_wrong.astype(float),
        }
        if errors.clock_errors_s is not None:
            where_known["clock_error_ns"] = 1e9 * errors.clock_errors_s
        quantities |= {name: errors.at_each_estimate(each) for name, each in where_known.items()}
    lacking["clock_error_ns"] = NO_CLOCK
    estimated = solutions.cycles[solutions.has_states]
    return Cycles.spread(_flown_span(results), estimated, quantities, lacking)


def _flown_span(results: Outcome) -> Span:
    cycles, epochs_ns = results.solutions.cycles.tolist(), results.solutions.epochs_ns.tolist()
    first, last = (cycles[0], cycles[-1]) if cycles else (0, 0)
    if not results.simulation:
        step_ns = (epochs_ns[-1] - epochs_ns[0]) // (last - first) if last > first else 1
        return Span(first, last, step_ns)
    scenario = results.simulation.scenario
    # A node that is still down at the end has published nothing for the last cycles.
    is_complete = results.about.get("complete", True)
    return Span(0, scenario.cycles - 1 if is_complete else last, scenario.step_ns)


def require_evaluable_run(requirements: Requirements, scenario: Scenario, is_paced: bool) -> None:
    if requirements.limits:
        days = Span(0, scenario.cycles - 1, scenario.step_ns).days
        has_clock = bool(onboard.deputy_settings(scenario).get("time_service"))
        require_evaluable(requirements, "run", days, np.ones(len(days), bool), has_clock, is_paced)


def require_evaluable_replay(requirements: Requirements, has_truth: bool) -> None:
    """A recording's days and its pace are known only once it is flown, and are left for then."""
    covered = np.ones(1, bool) if has_truth else None
    any_days = replace(requirements, window=None)
    require_evaluable(any_days, "replay", np.zeros(1), covered, is_paced=True)


def require_evaluable(
    requirements: Requirements,
    kind: str,
    days: Floats,
    has_truth: Bools | None,
    has_clock: bool = False,
    is_paced: bool = False,
) -> None:
    """Before a flight, refuse whatever could not be evaluated after it.

    It evaluates a stand-in for the flight, so the refusals are those that would come afterwards.
    """
    known, has_estimate = np.zeros(len(days)), np.ones(len(days), bool)
    quantities = dict.fromkeys(("position_sigma_m", "scored_sigma_m", "is_tracking"), known)
    if has_truth is not None:
        quantities |= dict.fromkeys(NEEDS_TRUTH, np.where(has_truth, 0.0, np.nan))
    if not has_clock:
        quantities.pop("clock_error_ns", None)
    lacking = dict.fromkeys(NEEDS_TRUTH, NO_TRUTH) | {"clock_error_ns": NO_CLOCK}
    cycles = Cycles(days, has_estimate, quantities, lacking)
    timing = Cycles(days, has_estimate, dict.fromkeys(TIMING_COLUMNS, known))
    summary = {limit.key: None for limit in requirements.limits}
    stand_in = FlightEvidence(kind, summary, lambda: cycles, (lambda: timing) if is_paced else None)
    for limit in requirements.limits:
        stand_in.measure(limit.key, requirements.window)
