"""What the headings of a table of states mean, however they were typed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ground_sim.astro.frames import FRAMES, frame_named
from ground_sim.astro.timescales import DAY_S, OTHER_TIME_NAMES, TIME_SYSTEMS
from ground_sim.common.text.spreadsheet import identifier
from ground_sim.formats.reference import CENTRES, centre_named

LENGTHS_M = {"m": 1.0, "km": 1e3}
POSITION, VELOCITY = ("x", "y", "z"), ("vx", "vy", "vz")
TIME_OF_DAY_COLUMNS = ("second_of_day", "day_fraction")
TIME_COLUMNS = ("epoch", "time", "date", "seconds", "mjd", "jd")  # The most exact first.
LABEL_NAMES = {
    "frame": r"((ref|reference|coordinate)_)?frame|coordinate_system",
    "center": r"cent(er|re)(_name|_body)?|central_body|origin",
    "time_system": r"time_?(system|scale)",
    "object": r"object(_name)?|name|satellite|spacecraft|sat",
    "units": r"units?",
}
LABELS = tuple(LABEL_NAMES)

# These match a heading once its frame, centre and time system are taken out.
_TIME_NAMES = {
    "epoch": r"(epoch|date_?time|timestamp|calendar_date)?(_?iso(_?8601)?)?",
    "time": r"time|t|time_of_day",
    "date": r"date",
    "seconds": r"(t|time|elapsed|elapsed_time|epoch)_(s|secs?|seconds|epsec)|sec(ond)?s?",
    "second_of_day": r"sod(_s)?|sec(ond)?s?_(of|in)_day|day_?sec(ond)?s?|time_of_day_s",
    "day_fraction": r"((m?jd|day)_)?(fr|frac|fraction)|fraction_of_day|fod|m?jd_?2",
    "mjd": r"((epoch|time|t)_)?(mjd(_?1|_day|_int)?|modified_julian_da(te|y))",
    "jd": r"((epoch|time|t)_)?(jd(_?1|_day|_int)?|julian_da(te|y))",
}
_COMPONENT = re.compile(
    r"(?:(?:r|p|pos|position)_?|(?P<before>v|vel|velocity)_?)?(?P<axis>[xyz])"
    r"(?:_?(?P<after>dot|vel|velocity)|_pos|_position)?"
    r"(?:_(?:in_)?(?P<length>km|m|(?:kilo)?met(?:er|re)s)"
    r"(?P<per>_?(?:per_|p)?(?:s|sec|second)(?:_1)?|_(?:per_)?(?:d|day))?)?"
)
_VAGUE_FRAMES = ("eci", "inertial", "fixed")  # A heading with one is refused for its frame.


def _time_system_named(text: str) -> str | None:
    name = {**OTHER_TIME_NAMES, "UTCG": "UTC"}.get(text.upper(), text.upper())
    return name if name in TIME_SYSTEMS else None


def _length_named(text: str) -> str | None:
    match = re.fullmatch(r"(km|m)(_(and_)?\1_(s|sec))?(_s)?", identifier(text))
    return match[1] if match else None


# For each label, what reads its value, and the values that there are.
VALUES: dict[str, tuple[Callable[[str], str | None], Sequence[str]]] = {
    "frame": (frame_named, FRAMES),
    "center": (centre_named, CENTRES),
    "time_system": (_time_system_named, TIME_SYSTEMS),
    "units": (_length_named, tuple(LENGTHS_M)),
}


@dataclass(frozen=True)
class Meaning:
    column: str
    scale: float | None = None  # To SI, if the heading has a unit.
    labels: tuple[tuple[str, str], ...] = ()  # What else it says, as ("frame", "itrf").

    def label(self, wanted: str) -> str | None:
        return dict(self.labels).get(wanted)


@lru_cache(maxsize=256)
def meaning(heading: str) -> Meaning:
    """A heading with a word that is not known, as `sigma_x_m`, stands for no column of ours."""
    whole = identifier(heading[:80])
    if label := matching(LABEL_NAMES, whole):
        return Meaning(label)
    labels, rest = [], []
    for word in re.sub(r"^(m?jd)(?=[a-z])", r"\1_", whole).split("_"):
        found = [each for each in ("frame", "center", "time_system") if VALUES[each][0](word)]
        if (found or word in _VAGUE_FRAMES) and not word.isdigit():
            labels.append((found[0] if found else "frame", word))
        else:
            rest.append(word)
    if match := _COMPONENT.fullmatch("_".join(rest)):
        is_velocity = bool(match["before"] or match["after"])
        component = f"v{match['axis']}" if is_velocity else match["axis"]
        if not match["length"]:
            return Meaning(component, None, tuple(labels))
        if is_velocity == bool(match["per"]):
            scale = LENGTHS_M["km" if match["length"][0] == "k" else "m"]
            scale /= DAY_S if (match["per"] or "").endswith(("_d", "day")) else 1
            return Meaning(component, scale, tuple(labels))
    is_timed = any(label == "time_system" for label, _ in labels)
    if (rest or is_timed) and whole and (column := matching(_TIME_NAMES, "_".join(rest))):
        return Meaning(column, None, tuple(labels))
    return Meaning(f"other {whole}")


def column_names(headings: Sequence[str]) -> list[str]:
    """The column that each heading stands for.

    A table may give its states in two frames, its epochs in two time systems, or the Moon beside
    the craft. One of each is taken. Those that nothing tells apart keep the same name.
    """
    meanings = [meaning(heading) for heading in headings]
    # Once the craft's own position is there, a heading that names a body is about that body.
    is_craft_apart = any(each.column == "x" and not each.label("center") for each in meanings)
    chosen: dict[str, Meaning] = {}
    for each in sorted(meanings, key=_preference):
        if not (is_craft_apart and each.label("center")):
            chosen.setdefault(each.column, each)
    names = []
    for heading, each in zip(headings, meanings, strict=True):
        best = chosen.get(each.column)
        both_name_a_centre = best and best.label("center") and each.label("center")
        is_taken = best and (both_name_a_centre or each.labels == best.labels)
        names.append(each.column if is_taken else f"other {identifier(heading[:80])}")
    return names


def _preference(each: Meaning) -> int:
    """Our own frame comes first, and then a heading that leaves its frame to the titles."""
    if not (frame := each.label("frame")):
        return 1
    return 0 if frame_named(frame) == "GCRF" else 2


def matching(patterns: dict[str, str], name: str) -> str | None:
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, name)), None)
