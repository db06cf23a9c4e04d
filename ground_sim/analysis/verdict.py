"""Whether a result can be trusted, and if not, why not. Each doubt is a sentence."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ground_sim.analysis.learned import doubts_of_learning
from ground_sim.analysis.results.observations import OBSERVATIONS
from ground_sim.analysis.results.outcome import Outcome, Truth
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.scoring import SCORED_FROM_SHARE, WRONG_SIGMAS, Errors
from ground_sim.astro.timescales import DAY_NS
from ground_sim.common.invocation import warn
from ground_sim.sim.truth.world import straying

# These shares are allowed, so that a single burn or clock step from which the filter recovers does
# not cost a run its trust.
_MISFIT_SHARE, _WRONG_SHARE, _REFUSED_SHARE = 0.05, 0.01, 0.2
# A run's errors last for days, so its mean NEES is much like one draw of chi-squared with six
# degrees of freedom. That passes 30 once in 25,000 draws, and 50 once in 200 million.
_LARGEST_MEAN_NEES, _LARGEST_NEES = 30.0, 50.0
_CLOCK_SIGMAS = 5.0
INCOMPLETE_DOUBT = "The result is not complete"  # Such a doubt begins with these words.
_LEAST_TRUTH_SHARE, _WHOLE_QUARTER_SHARE = 0.5, 0.9


class _Misfit(NamedTuple):
    what: str
    advice: str  # This follows "Try".


_CHECK_INPUTS = "checking the time tags, the given orbits and the list of burns"
_MISFITS = {
    "too_large": _Misfit(
        "the innovations were too large for their sigmas", "a larger range_sigma_m"
    ),
    "biased": _Misfit("the innovations were biased", _CHECK_INPUTS),
    "correlated": _Misfit("the innovations were correlated", _CHECK_INPUTS),
    "mostly_gated": _Misfit("most measurements were gated (rejected as outliers)", _CHECK_INPUTS),
    "forced": _Misfit(
        "editing was off, so the filter was forced to accept its data",
        "the command `measurements accept`",
    ),
    "unsettled": _Misfit("the filter kept raising alarms and resetting", _CHECK_INPUTS),
    "unmodelled": _Misfit(
        "the clocks run free or have stepped, or ranges of mixed kinds keep them from cancelling, "
        "and this filter has no state for that",
        "the joint filter",
    ),
}
_LEARNABLE = "too_large", "biased", "correlated"  # A real radio link can cause these.


def misfit_share(status: Mapping[str, Any]) -> float:
    """The share of cycles, by the housekeeping, in which the data contradicted the filter."""
    cycles = status.get("integrity", {}).get("cycles", {})
    return float(sum(cycles.get(name, 0) for name in _MISFITS) / max(sum(cycles.values()), 1))


def doubts_of_filter(status: Mapping[str, Any]) -> Iterator[str]:
    """Yield the doubts that the task's own housekeeping raises."""
    if not (integrity := status.get("integrity")):
        return
    ranges, share = status["ranges"], misfit_share(status)
    if share > _MISFIT_SHARE:
        worst = _explained(max(_MISFITS, key=integrity["cycles"].get), status)
        yield f"The data contradict the filter in {share:.0%} of its cycles: {worst}"
    elif integrity["now"] in _MISFITS:
        yield f"The data contradict the filter at its end: {_explained(integrity['now'], status)}"
    elif integrity["now"] == "unproven" and status["incidents"]["innovation_alarm"]:
        yield (
            "The filter raised an alarm, and too few ranges followed to show that it recovered. "
            "Try a span that ends later, or before the alarm."
        )
    refused = ranges["gated"] + ranges["rolled_back"]
    if not ranges["used"]:
        yield "The filter used no range. Try looking at the fates of the ranges and the messages."
    elif refused > _REFUSED_SHARE * (refused + ranges["used"]):
        yield (
            f"The filter refused {refused} ranges, and used {ranges['used']}. Try looking for a "
            f"pattern in {OBSERVATIONS}."
        )
    yield from doubts_of_learning(status)


def _explained(integrity: str, status: Mapping[str, Any]) -> str:
    """Finish a sentence with what a bad integrity means, and add one on what to try."""
    what, advice = _MISFITS[integrity]
    could_learn = "learned" not in status and status.get("filter") != "differential"
    if could_learn and integrity in _LEARNABLE:
        advice += ", or switching `learning` on"
    return f"{what}. Try {advice}."


def incomplete_doubt(cause: object) -> str:
    return f"{INCOMPLETE_DOUBT}: {cause}."


def stored_doubts(summary: Mapping[str, Any]) -> list[str]:
    """A stored summary's doubts. Release 0.1.0 listed none, and said only if it was complete."""
    listed = list(summary.get("doubts", []))
    if not listed and summary.get("complete") is False:
        return [incomplete_doubt(summary.get("cut_short_by"))]
    return listed


def doubts(results: Outcome, errors: Errors | None) -> list[str]:
    found, solutions = list(results.doubts), results.solutions
    if cause := results.about.get("cut_short_by"):
        found.append(incomplete_doubt(cause))
    if not solutions.has_states[-1:].any():
        found.append("The filter ended with no estimate.")
    found += doubts_of_filter(results.telemetry.status)
    if results.simulation and (sentence := straying(results.simulation.world)):
        found.append(f"This is no formation about the Moon: {sentence}.")
    if errors and len(errors.days):
        found += _doubts_of_truth(errors, results.is_smoothed)
        if len(errors.days) < _LEAST_TRUTH_SHARE * len(solutions.states):
            found.append(
                f"The truth covers only {len(errors.days)} of {len(solutions.states)} cycles, so "
                "the errors that are given do not speak for the flight. Try a longer truth."
            )
    return list(dict.fromkeys(found))


def warn_of_short_truth(solutions: Solutions, truth: Truth) -> None:
    """Warn if the truth misses the flight's last quarter, since other days are then scored."""
    errors = Errors.of(solutions, truth)
    if not len(scored_days := errors.days[errors.is_scored]):
        return
    days = (solutions.state_epochs_ns - solutions.first_epoch_ns) / DAY_NS
    last_quarter = days[days >= SCORED_FROM_SHARE * days[-1]]
    if np.isin(last_quarter, scored_days).mean() < _WHOLE_QUARTER_SHARE:
        warn(
            "the truth does not cover the flight's last quarter, so the errors are those of "
            f"{len(scored_days)} cycles from day {scored_days[0]:.3g} to day "
            f"{scored_days[-1]:.3g}, of {days[-1]:.3g} days"
        )


def _doubts_of_truth(errors: Errors, is_smoothed: bool) -> Iterator[str]:
    """The plainest way in which the errors contradict the covariance, and then the clock's.

    A filter promises its sigma while it is `tracking`, and by the days that are scored. A smoother
    has seen the whole flight, so it promises its sigma in every cycle.
    """
    is_far, scored = errors.position_m > WRONG_SIGMAS * errors.sigma_m, errors.is_scored
    is_promised = errors.is_tracking | is_smoothed
    if (share := errors.is_confidently_wrong.mean()) >= _WRONG_SHARE:
        yield (
            f"The truth shows it confidently wrong in {share:.1%} of its cycles: it was tracking, "
            "with an error of over four times its sigma."
        )
    elif is_far[scored].mean() > 0.5:
        yield "The truth shows its errors to be over four times its sigmas."
    elif (share := (is_far & is_promised).mean()) >= _WRONG_SHARE:
        yield f"The truth shows it over four sigma out in {share:.1%} of its cycles."
    elif not (nees := errors.nees[scored].mean()) <= _LARGEST_MEAN_NEES:
        yield (
            "The truth shows an error far outside the covariance in some direction: the mean NEES "
            f"(normalised estimation error squared) is {nees:,.0f}, where 6 is consistent."
        )
    elif (share := (is_promised & (errors.nees > _LARGEST_NEES)).mean()) > _MISFIT_SHARE:
        yield (
            "The truth shows an error far outside the covariance in some direction, in "
            f"{share:.0%} of its cycles."
        )
    if errors.clock_errors_s is not None and errors.clock_sigmas_s is not None:
        is_off = np.abs(errors.clock_errors_s) > _CLOCK_SIGMAS * errors.clock_sigmas_s
        if (share := (is_off & (is_promised | scored)).mean()) > _MISFIT_SHARE:
            yield f"The truth shows its clock over five sigma out in {share:.0%} of its cycles."
