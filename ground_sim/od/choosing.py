"""Chooses the filters and the models to try for a case."""

from flight.commands import ABSOLUTE_SETTINGS
from flight.interface import BY_NAME
from flight.interface.filters import FILTERS
from ground_sim.common.errors import InputError
from ground_sim.od.case import Case
from ground_sim.od.reduction import kinds
from ground_sim.od.tuning import WALK_ADEV_1DAY, WANDER, Choice, Options, chief_miss_m

_ALONE = "DRO-A has no ranges of the kind that DRO-B has"


def choices(case: Case, options: Options, has_burns: bool) -> list[Choice]:
    """The models to try, simplest first: the paper's, unless the options or the data need more."""
    measurements, name = case.observations.keys(), asked_filter(case, options)
    is_dual = any(map(kinds.is_return, measurements))
    clock = options.clock if kinds.has_dro_clocks(case.observations) else "tied"
    if not name and not any("dro_a" in each.crafts for each in measurements):
        name = "subtraction"
    if name and FILTERS[name].is_relative:
        return [Choice(name, clock or "tied", "it was asked for")]
    # With return ranges a loose clock model costs little, and is safe for any clock.
    clocks = [clock] if clock else ["quartz"] if is_dual else ["tied", *WALK_ADEV_1DAY]
    needs = {
        "it was asked for": "filter" in options.settings,
        _ALONE: not kinds.has_shared_errors(case.observations),
        "there are return ranges": is_dual,
        "there are several kinds of range": not kinds.is_one_kind(measurements),
        "the clocks run free": clocks[0] != "tied",
        "there are burns": has_burns,
        "a setting is for that filter": bool(ABSOLUTE_SETTINGS.keys() & options.settings.keys()),
    }
    reason = next((reason for reason, holds in needs.items() if holds), None)
    found = [] if reason else [Choice("differential", "tied", "the data and options need no more")]
    reason = reason or "the data contradict the differential filter"
    if clocks[0] == "tied" and not has_burns and WANDER not in options.settings:
        found.append(Choice(name or "joint", "tied", reason, is_quiet=True))
    found.append(Choice(name or "joint", clocks[0], reason))
    return found + [
        Choice(name or "joint", each, "the data contradict tied clocks") for each in clocks[1:]
    ]


def may_hide_delay(case: Case, options: Options, choice: Choice) -> bool:
    """Whether a delay in DRO-B's two-way ranges would pass for distance, and raise no alarm.

    If DRO-A has such ranges too, they show the delay against its given orbit.
    """
    is_unseen = (
        kinds.has_two_way(case.observations)
        and kinds.chiefs_two_way(case.observations) not in case.observations
    )
    is_modelled = not FILTERS[choice.filter].is_relative
    return is_unseen and is_modelled and "two_way_delay_sigma_m" not in options.settings


def asked_filter(case: Case, options: Options) -> str | None:
    """The filter that the user asks for, if any. Raises InputError if it cannot be used."""
    name: str | None = options.settings.get("filter")
    if name == "subtraction" and case.is_differenced:
        raise InputError(
            "the subtraction filter needs DRO-B's own ranges, and these are differences. Use the "
            "differential or the joint filter"
        )
    if name == "differential" and not kinds.has_shared_errors(case.observations):
        raise InputError(
            f"the differential filter cannot be used, since {_ALONE}. Use joint or subtraction"
        )
    return name


def looser_clocks(
    case: Case, options: Options, choice: Choice, choices: list[Choice]
) -> Choice | None:
    """The next model with looser clocks, if DRO-A's ranges leave this one's in doubt.

    Those may show a clock that runs free, though not if it is the LEO's. Without them, nothing but
    the fit shows how steady the clocks are.
    """
    if BY_NAME["range_a"] in case.observations:
        is_in_doubt = choice.clock == "tied" and chief_miss_m(case, options) > 0.0
        if not is_in_doubt:
            return None
    later = choices[choices.index(choice) :]
    return next((each for each in later if each.clock != choice.clock), None)
