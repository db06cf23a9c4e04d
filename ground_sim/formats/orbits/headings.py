"""What the headings and titles of a table of states mean, however they were typed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ground_sim.environment.frames import FRAMES, frame_named
from ground_sim.environment.timescales import DAY_S, OTHER_TIME_NAMES, TIME_SYSTEMS
from ground_sim.formats.reference import CENTRES, centre_named
from ground_sim.text.spreadsheet import Sheet, identifier

LENGTHS_M = {"m": 1.0, "km": 1e3}
TIME_COLUMNS = ("epoch", "time", "date", "seconds", "mjd", "jd")  # The most exact first.
_LABEL_NAMES = {
    "frame": r"((ref|reference|coordinate)_)?frame|coordinate_system",
    "center": r"cent(er|re)(_name|_body)?|central_body|origin",
    "time_system": r"time_?(system|scale)",
    "object": r"object(_name)?|name|satellite|spacecraft|sat",
    "units": r"units?",
}
LABELS = tuple(_LABEL_NAMES)

# These match a heading once its frame, centre and time system are taken out.
_TIME_NAMES = {
    "epoch": r"(epoch|date_?time|timestamp|calendar_date)?(_?iso(_?8601)?)?",
    "time": r"time|t",
    "date": r"date",
    "seconds": r"(t|time|elapsed|elapsed_time|epoch)_(s|secs?|seconds|epsec)|seconds",
    "mjd": r"((epoch|time|t)_)?(mjd|modified_julian_da(te|y))",
    "jd": r"((epoch|time|t)_)?(jd|julian_da(te|y))",
}
_COMPONENT = re.compile(
    r"(?:(?:r|p|pos|position)_?|(?P<before>v|vel|velocity)_?)?(?P<axis>[xyz])"
    r"(?:_?(?P<after>dot|vel|velocity)|_pos|_position)?"
    r"(?:_(?:in_)?(?P<length>km|m|(?:kilo)?met(?:er|re)s)"
    r"(?P<per>_?(?:per_|p)?(?:s|sec|second)(?:_1)?|_(?:per_)?(?:d|day))?)?"
)
_TITLE_NAMES = _LABEL_NAMES | {"epoch": r"(start_)?epoch"}
# A key ends with a colon or an equals sign, or fills the line's first cell.
_KEY = "|".join(_TITLE_NAMES.values()).replace("(", "(?:").replace("_", "[ _-]")
_TITLE_KEY = re.compile(
    rf"""(\b(?:{_KEY})(?=\s*[:=])|^[#"\s]*(?:{_KEY})(?="?[,;|\t]))["\s]*[:=]?""", re.IGNORECASE
)
_VAGUE_FRAMES = ("eci", "inertial", "fixed")  # A heading with one is refused for its frame.

Claim = tuple[str, int, str]  # A label, the line that gives it, and its text.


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


def meaning(heading: str) -> Meaning:
    """A heading with a word that is not known, as `sigma_x_m`, stands for no column of ours."""
    whole = identifier(heading[:80])
    if label := _matching(_LABEL_NAMES, whole):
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
        if not match["length"]:
            return Meaning("v" * is_velocity + match["axis"], None, tuple(labels))
        if is_velocity == bool(match["per"]):
            scale = LENGTHS_M["km" if match["length"][0] == "k" else "m"]
            scale /= DAY_S if (match["per"] or "").endswith(("_d", "day")) else 1
            return Meaning("v" * is_velocity + match["axis"], scale, tuple(labels))
    is_timed = any(label == "time_system" for label, _ in labels)
    if (rest or is_timed) and whole and (column := _matching(_TIME_NAMES, "_".join(rest))):
        return Meaning(column, None, tuple(labels))
    return Meaning(f"other {whole}")


def titled_labels(sheet: Sheet) -> list[Claim]:
    """From lines above the header, such as `# frame: ITRF` or `frame=TOD, centre=Moon`."""
    claims = []
    for line, title in enumerate(sheet.titles, start=1):
        _, *parts = _TITLE_KEY.split(title[:1000])
        for key, value in zip(parts[::2], parts[1::2], strict=True):
            label = _matching(_TITLE_NAMES, identifier(key))
            if label and (text := value.strip("\"',;| \t\n")):
                claims.append((label, line, text))
    return claims


def _matching(patterns: dict[str, str], name: str) -> str | None:
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, name)), None)
