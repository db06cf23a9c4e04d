"""Judges what a filter has learned, so that learning hides no mistake.

A filter that learns can explain a wrong input as noise, as a constant or as a string of burns, and
its innovations then fit. So what it has learned must itself be believable.
"""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from flight.events import EventName
from flight.interface import BY_NAME
from flight.messages import Event
from ground_sim.astro.timescales import DAY_NS, SECOND_NS, format_epoch
from ground_sim.common.object_names import OBJECT_NAMES, title_of

# A noise is worth a warning at this multiple of the configured. A constant is worth one at the
# first of these numbers of its configured sigmas, and is not believed at the second.
NOTABLE_SCALE = 3.0
_NOTABLE_SIGMAS, _UNBELIEVABLE_SIGMAS = 4.0, 8.0
_SAME_BURN_NS = 6 * 3600 * SECOND_NS  # The filter finds a long or a large burn several times over.
_LISTED_BURNS = 10


class _Kind(NamedTuple):
    title: str
    advice: str = ""  # This follows "Try". A size that no setting states has none.
    # The data hardly tell some errors from others, so their sizes roam even when all is well.
    may_roam: bool = False


_OF_RANGES = "a larger range_sigma_m, if the ranges are that noisy"
_OF_CLOCKS = "a larger dro_clock_walk_m2_s3, if the clock is that poor"
_OF_FIXES = "a larger fix_bias_sigma_m, if the LEO's orbit is that poor"
_CHECK = "checking the time tags and the given orbits"
# The keys are patterns of the housekeeping's names, and the first that fits is taken.
_KINDS = {
    "fix_?.white_noise": _Kind("white noise of the LEO's fixes in {axis}"),
    "chief_fix_?.white_noise": _Kind("white noise of DRO-A's given position in {axis}"),
    "*.white_noise": _Kind("white noise from {owner}", _OF_RANGES),
    "*.multipath": _Kind("multipath from {owner}", _OF_RANGES),
    "*.empirical_acceleration": _Kind("{owner} empirical acceleration"),
    "*.allan_deviation_at_a_day": _Kind("{owner} clock's Allan deviation at a day", _OF_CLOCKS),
    "*.clock.ageing": _Kind("{owner} clock's ageing", _OF_CLOCKS),
    "leo.clock.*": _Kind(
        "LEO clock's steering error", "a larger leo_clock_sigma_m, if the clock is that poor"
    ),
    "leo.antenna_motion": _Kind("antenna motion that all links share"),
    "*.antenna_motion": _Kind("{owner} antenna's motion"),
    "leo.antenna.*": _Kind("LEO antenna's {last} offset", "giving the offset as leo_antenna_m"),
    "leo.transmitter.*": _Kind("once-an-orbit delay of the LEO's transmitter", may_roam=True),
    "leo.receiver_of_*": _Kind(
        "once-an-orbit delay of the LEO's receiver of {part}", may_roam=True
    ),
    "leo.fix_bias": _Kind("lasting error of the LEO's fixes", _OF_FIXES),
    "leo.fix_*.once_an_orbit": _Kind("once-an-orbit {part} error of the LEO's fixes", _OF_FIXES),
    "leo.fix_*.steady": _Kind("steady {part} error of the LEO's fixes", _OF_FIXES),
}


class _Incident(NamedTuple):
    what: str
    most_at_first: int  # A flight may have this many, and then so many more for each of its days.
    most_per_day: float
    advice: str


_INCIDENTS = {
    EventName.BURN_FOUND: _Incident(
        "an unannounced burn", 8, 1.5, f"announcing the burns, or {_CHECK}"
    ),
    EventName.CODE_SLIP: _Incident("a slipped code", 4, 0.5, "looking for steps in the ranges"),
    EventName.CLOCK_DRIFT: _Incident("a change of a clock's rate", 4, 0.5, _OF_CLOCKS),
}


def _kind_of(name: str) -> _Kind:
    return next((_KINDS[key] for key in _KINDS if fnmatchcase(name, key)), _Kind(name))


def title_of_learned(name: str) -> str:
    """What a reader is told that a noise or a constant of the housekeeping is."""
    parts = name.split(".")
    owner = parts[0]
    part = parts[1].removeprefix("fix_").removeprefix("receiver_of_")
    return _kind_of(name).title.format(
        owner=title_of(BY_NAME[owner]) if owner in BY_NAME else OBJECT_NAMES.get(owner, owner),
        axis=owner[-1],
        part=OBJECT_NAMES.get(part, part),
        last=parts[-1],
    )


def scale_of(noise: Mapping[str, Any]) -> float:
    """A learned noise as a multiple of the configured."""
    return float(noise["learned"] / noise["configured"]) if noise["configured"] else 1.0


def _sigmas_out(constant: Mapping[str, Any]) -> float:
    return float(abs(constant["learned"] - constant["configured"]) / constant["configured_sigma"])


def _noise_sentence(name: str, noise: Mapping[str, Any]) -> str:
    return (
        f"the {title_of_learned(name)} was learned as {noise['learned']:.3g} {noise['unit']}, "
        f"which is {scale_of(noise):.2g} times what was configured"
    )


def _constant_sentence(name: str, constant: Mapping[str, Any]) -> str:
    return (
        f"the {title_of_learned(name)} was learned as {constant['learned']:.3g} "
        f"{constant['unit']}, where {constant['configured']:.3g} ± "
        f"{constant['configured_sigma']:.2g} was configured"
    )


def _by_advice(sentences: Mapping[str, str]) -> dict[str, str]:
    """Keep the first sentence for each piece of advice, and count the others that share it."""
    groups: dict[str, list[str]] = {}
    for name, sentence in sentences.items():
        groups.setdefault(_kind_of(name).advice, []).append(sentence)
    return {
        advice: f"{first} (and {len(others)} more like it)" if others else first
        for advice, (first, *others) in groups.items()
    }


def _findings(learned: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, str]]:
    """Sentences on what cannot be believed, and on what is only notable. The worst come first."""
    unbelievable: dict[str, str] = {}
    notable: dict[str, str] = {}
    for name, noise in sorted(learned["noises"].items(), key=lambda item: -scale_of(item[1])):
        if noise["is_at_limit"]:
            findings = notable if _kind_of(name).may_roam else unbelievable
            findings[name] = f"{_noise_sentence(name, noise)} and near the filter's limit"
        elif scale_of(noise) > NOTABLE_SCALE and _kind_of(name).advice:
            notable[name] = _noise_sentence(name, noise)
    for name, each in sorted(learned["constants"].items(), key=lambda item: -_sigmas_out(item[1])):
        if _sigmas_out(each) > _UNBELIEVABLE_SIGMAS:
            unbelievable[name] = _constant_sentence(name, each)
        elif _sigmas_out(each) > _NOTABLE_SIGMAS:
            notable[name] = _constant_sentence(name, each)
    return unbelievable, notable


def doubts_of_learning(status: Mapping[str, Any]) -> Iterator[str]:
    """Yield the doubts that the last housekeeping raises. There are none without `learning`."""
    if "learned" not in status:
        return
    unbelievable, _ = _findings(status["learned"])
    for advice, sentence in _by_advice(unbelievable).items():
        to_try = f"{_CHECK}, and then {advice}" if advice else _CHECK
        yield f"Learning may be hiding a mistake: {sentence}. Try {to_try}."
    days = status["cycles"] * status["step_ns"] / DAY_NS
    for name, incident in _INCIDENTS.items():
        count = status["incidents"][name]
        if count > incident.most_at_first + incident.most_per_day * days:
            yield (
                f"The filter found {incident.what} {count} times in {days:.3g} days, which is too "
                f"often to be the true cause. Try {incident.advice}."
            )


def warnings_of_learning(status: Mapping[str, Any], events: Sequence[Event]) -> Iterator[str]:
    """Yield what a user should know of, although it costs the result no trust."""
    burns = found_burns(events)
    for first_ns, last_ns in burns[:_LISTED_BURNS]:
        until = f", and went on showing until {format_epoch(last_ns)}" if last_ns > first_ns else ""
        yield (
            f"a burn or a push that was not announced showed in the ranges at "
            f"{format_epoch(first_ns)} UTC{until}; the filter allowed for it, and does better if "
            "told of it"
        )
    if unlisted := burns[_LISTED_BURNS:]:
        times = ", ".join(format_epoch(first_ns) for first_ns, _ in unlisted)
        yield f"more burns or pushes that were not announced showed at {times} UTC"
    if "learned" in status:
        _, notable = _findings(status["learned"])
        for advice, sentence in _by_advice(notable).items():
            yield f"{sentence}; try {advice or _CHECK}"


def found_burns(events: Sequence[Event]) -> list[tuple[int, int]]:
    """The first and the last epoch at which each unannounced burn was found."""
    burns: list[tuple[int, int]] = []
    for epoch_ns in sorted(each.epoch_ns for each in events if each.name == EventName.BURN_FOUND):
        if burns and epoch_ns - burns[-1][1] < _SAME_BURN_NS:
            burns[-1] = burns[-1][0], epoch_ns
        else:
            burns.append((epoch_ns, epoch_ns))
    return burns
