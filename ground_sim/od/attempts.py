"""Flies a case with one model after another, until the data bear one out."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from flight.commands import SATELLITE_NAMES, CommandError
from flight.interface.filters import FILTERS
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.analysis.verdict import doubts_of_filter, misfit_share
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress
from ground_sim.od.case import Case
from ground_sim.od.chief_check import doubts_of_estimate
from ground_sim.od.choosing import looser_clocks, may_hide_delay
from ground_sim.od.feed import Feed
from ground_sim.od.reduction import kinds
from ground_sim.od.tuning import Choice, Options, tune
from ground_sim.ops.flights.deputy import Deputy

_QUIET_SCALE = 5.0  # A wander that has grown by more than this has found a force.
_CHI_SQUARED_6 = 22.5  # Passed by chance once in a thousand.
_FAR_LIKELIER = 5.0  # This is the logarithm of a likelihood ratio of 150.
_LARGE_DELAY = (
    "the two-way ranges seem to hold a large delay that the file does not declare, so it was "
    "estimated. Declaring it would make the orbit more exact"
)


@dataclass(frozen=True)
class Attempt:
    choice: Choice
    telemetry: Telemetry
    solutions: Solutions
    warnings: list[str]
    folder: Path  # Of its recording.
    configuration: dict[str, Any]
    feed: Feed
    is_anchored: bool  # Whether DRO-B's own orbit is built on DRO-A's given one.
    chief_doubts: Sequence[str] = ()  # What its own estimate of DRO-A says against the given one.

    def anchored(self, solutions: Solutions) -> Solutions:
        """The joint filter has its own DRO-A, but the user's OEM is their reference."""
        if not self.is_anchored:
            return solutions
        cycles = solutions.cycles[solutions.has_states]
        return solutions.anchored(
            self.feed.chief_states[cycles], self.feed.chief_covariances()[cycles]
        )

    @property
    def misfit(self) -> float:
        """Zero if the data bear the model out, and larger the more they contradict it."""
        status = self.telemetry.status
        scale = max(status["noise_scales"][name] for name in SATELLITE_NAMES)
        if self.choice.is_quiet and scale > _QUIET_SCALE:
            return np.inf
        # Among models that are doubted, one that fits much better wins, and else the simplest.
        is_doubted = any(doubts_of_filter(status)) or bool(self.chief_doubts)
        return 1.0 + round(misfit_share(status), 1) if is_doubted else 0.0

    @property
    def log_likelihood(self) -> float:
        """That of the innovations, less a constant. An outlier counts as if it were at the gate."""
        innovations = self.solutions.innovations
        sizes = np.abs(innovations["value_m"] / innovations["sigma_m"])
        sizes = np.minimum(sizes, self.configuration["gate_sigma"])
        return -float(np.sum(sizes**2 / 2.0 + np.log(innovations["sigma_m"])))

    def refutes(self, other: "Attempt") -> bool:
        """Whether this fits the data, and ends too far from a simpler model to allow that one.

        Two models of free clocks differ only in their noise, so their likelihoods can decide too.
        """
        ours, theirs = self.solutions, other.solutions
        if self.misfit or not (len(ours.states) and len(theirs.states)):
            return False
        is_noisier = other.choice.clock not in ("tied", self.choice.clock)
        if is_noisier and self.log_likelihood > other.log_likelihood + _FAR_LIKELIER:
            return True
        apart = ours.states["relative"][-1] - theirs.states["relative"][-1]
        covariance = ours.covariances("relative")[-1] + theirs.covariances("relative")[-1]
        return bool(apart @ np.linalg.solve(covariance, apart) > _CHI_SQUARED_6)


def best_attempt(
    case: Case,
    options: Options,
    choices: list[Choice],
    burns: dict[int, list[dict[str, Any]]],
    folder: Path,
    progress: Progress,
) -> Attempt:
    """The first that fits, or else the one that fits best. Its recording is left in `folder`."""
    with tempfile.TemporaryDirectory(prefix="attempts-", dir=folder) as scratch:

        def fly(choice: Choice) -> Attempt:
            place = Path(tempfile.mkdtemp(dir=scratch))
            return _attempt(case, options, choice, burns, place, progress)

        @cache
        def attempt(choice: Choice) -> Attempt:
            usual = fly(choice)
            if may_hide_delay(case, options, choice):
                delayed = fly(replace(choice, has_large_delay=True))
                if delayed.refutes(usual):
                    return replace(delayed, warnings=[*delayed.warnings, _LARGE_DELAY])
            return usual

        def misfit(choice: Choice) -> float:
            # A model of steadier clocks can take their drift for motion, and fit for days.
            looser = looser_clocks(case, options, choice, choices)
            is_refuted = looser is not None and attempt(looser).refutes(attempt(choice))
            return attempt(choice).misfit + (np.inf if is_refuted else 0.0)

        fitting = next((each for each in choices if not misfit(each)), None)
        best = attempt(fitting or min(choices, key=misfit))
        for path in best.folder.iterdir():
            path.rename(folder / path.name)
    return replace(best, folder=folder)


def _attempt(
    case: Case,
    options: Options,
    choice: Choice,
    burns: dict[int, list[dict[str, Any]]],
    folder: Path,
    progress: Progress,
) -> Attempt:
    configuration, priors = tune(case, options, choice)
    kind = FILTERS[choice.filter]
    feed = Feed(case, configuration["step_ns"], priors, kind)
    title = f"Navigating: {choice.describe()}"
    telemetry, warnings = _fly(case, feed, configuration, burns, folder, title, progress)
    solutions = Solutions.from_frames(telemetry.solutions)
    # Ranges of DRO-B's own kind place it by themselves, and share no error with DRO-A's.
    is_anchored = "dro_a" in kind.dros and kinds.has_shared_errors(case.observations)
    flown = Attempt(
        choice, telemetry, solutions, warnings, folder, configuration, feed, is_anchored
    )
    anchored = flown.anchored(solutions)
    chief_doubts = list(doubts_of_estimate(solutions, anchored))
    return replace(flown, solutions=anchored, chief_doubts=chief_doubts)


def _fly(
    case: Case,
    feed: Feed,
    configuration: dict[str, Any],
    burns: dict[int, list[dict[str, Any]]],
    folder: Path,
    title: str,
    progress: Progress,
) -> tuple[Telemetry, list[str]]:
    telemetry, warnings = Telemetry(), []
    try:
        deputy = Deputy(configuration, telemetry, folder)
    except CommandError as error:
        raise InputError(f"the first guess cannot be used: {error}") from None
    try:
        for cycle, (from_leo, from_chief) in enumerate(feed):
            for burn in burns.get(cycle, ()):
                try:
                    deputy.command("burn", burn)
                except CommandError as error:
                    warnings.append(f"a burn was not applied: {error}")
            deputy.cycle(from_leo, from_chief)
            if cycle % 256 == 0 or cycle == case.cycles - 1:
                progress(title, cycle + 1, case.cycles)
    finally:
        deputy.close()
    return telemetry, warnings
