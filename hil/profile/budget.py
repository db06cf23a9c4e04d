"""`--budget`: limits on a profile's figures."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ground_sim.analysis.requirements.measurement import INCOMPLETE
from ground_sim.analysis.timing_statistics import PERCENTILES, fewest_samples
from ground_sim.common.errors import InputError
from ground_sim.common.text.limits import (
    Limit,
    LimitCheck,
    evaluate,
    made_absolute,
    parse_limits,
    summary_of,
)
from hil.profile import figures
from hil.profile.figures import Summary
from hil.profile.stored import StoredProfile


def parse_budget(texts: Sequence[str], reference: StoredProfile | None) -> list[Limit]:
    """The limits, with each ratio applied to the reference's figure."""
    limits = parse_limits("--budget", texts, figures.KEYS, figures.FLOORS)
    relative = [limit for limit in limits if limit.is_relative]
    if not relative:
        return limits
    if reference is None:
        raise InputError(f"--budget {relative[0]} is relative to another profile; give --compare")
    reference.require_possible()
    reference_figures = partial(figures.figure, reference.summary)
    return [made_absolute(limit, reference_figures, reference.name) for limit in limits]


def require_enough_cycles(limits: Sequence[Limit], cycles: int) -> None:
    """Refuse, before anything is flown, a limit on a percentile that the profile cannot show."""
    for limit in limits:
        if cycles < (needed := _needed_cycles(limit.key)):
            raise InputError(
                f"--budget {limit.key}: {cycles} cycles are too few to show it; "
                f"it needs at least {needed}"
            )


def evaluate_budget(limits: Sequence[Limit], summary: Summary) -> list[LimitCheck]:
    objection = INCOMPLETE if summary.get("cut_short_by") else ""
    checks = evaluate(limits, partial(figures.figure, summary))
    return [replace(each, objection=objection) for each in checks]


def budget_keys(limits: Sequence[Limit], summary: Summary) -> dict[str, Any]:
    """What the limits add to a new profile's summary, as requirements do to any other."""
    return summary_of([each.as_entry() for each in evaluate_budget(limits, summary)])


def breaches(checks: Sequence[LimitCheck]) -> list[str]:
    """A phrase for each limit that is not met."""
    return [
        f"{each.limit.key} was not measured"
        if each.value is None
        else f"{each.limit.key} is {each.value:g}, and the budget is {each.limit.bound:g}"
        for each in checks
        if not each.is_met
    ]


def _needed_cycles(key: str) -> int:
    statistic = key.partition(".")[2]
    return fewest_samples(PERCENTILES[statistic]) if statistic else 1
