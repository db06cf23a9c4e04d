"""What the titles and remarks around a table of states say, such as `# frame: ITRF`."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ground_sim.common.text.spreadsheet import identifier
from ground_sim.formats.orbits.headings import LABEL_NAMES, VALUES, matching

_LONGEST_TITLE = 1000
_TITLE_NAMES = LABEL_NAMES | {"epoch": r"(start_)?epoch"}
# These keys may stand for any of several labels, or for none. Their value tells which.
_VAGUE_KEYS = re.compile(
    r"times?|epochs?|dates?|scale|clock|time_?(base|standard|tags?|stamps?)|axes|coordinates"
    r"|(reference_|ref_)?system|reference|ref|body|relative_to"
)
_KEY = "|".join(_TITLE_NAMES.values()).replace("(", "(?:").replace("_", "[ _-]")
# A key ends with a colon or an equals sign, or fills the line's first cell.
_KNOWN_KEY = re.compile(
    rf"""(\b(?:{_KEY})(?=\s*[:=])|^[#"\s]*(?:{_KEY})(?="?[,;|\t]))["\s]*[:=]?""", re.IGNORECASE
)
_NEXT_CLAUSE = re.compile(r'[,;|\t](?=\s*"?[^\W\d][\w ()-]{0,40}[:=])')
_ANY_KEY = re.compile(r"[^\W\d][\w ()/.-]{0,60}?(?<!\d)\s*[:=\N{FULLWIDTH COLON}](?!//)")
# Remarks that speak of a time system, a frame or a unit in which no table can be read.
_NEVER_USED = re.compile(
    r"\b(UT1|TC[BG]|ET|[ECMP][SD]T|[BIJK]ST|BJT|CES?T|MSK|(UTC|GMT) ?[-+] ?\d+|B1950|MCMF)\b"
    r"|(?i:\b((local|Beijing|standard|ephemeris) time|time ?zone|rotating|synodic|feet|miles"
    r"|(moon|body)[ -]fixed|principal ax[ei]s|non-?dimensional)\b)|北京时"
)
# Everyday words for a label's values, beside the names that a title may give.
_PHRASES = {
    r"selenocentric|(lunar|luni)[ -]?cent(e?red|ric)|\bMCI\b|月心": ("center", "MOON"),
    r"heliocentric": ("center", "SUN"),
    r"barycent(er|re|ric(?! dynamical))": ("center", "EARTH-MOON BARYCENTER"),
    r"earth[ -]fixed|terrestrial (reference )?frame|地固": ("frame", "ITRF"),
    r"ecliptic": ("frame", "ECLIPJ2000"),
    r"\btrue[ -](equator and equinox )?of[ -]date": ("frame", "TOD"),
    r"\bmean[ -](equator and equinox )?of[ -]date": ("frame", "MOD"),
    r"true equator,? (and )?mean equinox": ("frame", "TEME"),
    r"terrestrial time": ("time_system", "TT"),
    r"dynamical time": ("time_system", "TDB"),
    r"atomic time": ("time_system", "TAI"),
}
_NOT_THE_CRAFTS = re.compile(r"\b(file|frame|equinox|system|body|user)$", re.IGNORECASE)
_PADDING = "#\"',;| \t\n"


class Claim(NamedTuple):
    label: str  # One of LABELS, `epoch`, `unknown` for another key, or `prose` for no key.
    line: int
    text: str


def claims_in(line: int, title: str) -> Iterator[Claim]:
    """One line may make several, as `frame=TOD, centre=Moon` does."""
    for clause in _NEXT_CLAUSE.split(title[:_LONGEST_TITLE]):
        head, *parts = _KNOWN_KEY.split(clause)
        head = head.strip(_PADDING)
        if head:
            yield _loose_claim(line, head)
        for key, value in zip(parts[::2], parts[1::2], strict=True):
            label, text = matching(_TITLE_NAMES, identifier(key)), value.strip(_PADDING)
            if label and text:
                yield _keyed_claim(Claim(label, line, text), key, head)


def _keyed_claim(claim: Claim, key: str, words_before: str) -> Claim:
    if claim.label == "epoch" and VALUES["time_system"][0](claim.text):
        return claim._replace(label="time_system")
    # The words before a key may show that it is about something else, as in `time units: s`.
    if claim.label in VALUES:
        is_about_else = bool(words_before) and not VALUES[claim.label][0](claim.text)
    else:
        is_about_else = bool(_NOT_THE_CRAFTS.search(words_before))
    if is_about_else:
        return claim._replace(label="unknown", text=f"{words_before} {key}: {claim.text}")
    return claim


def _loose_claim(line: int, text: str) -> Claim:
    if not (key := _ANY_KEY.search(text)):
        return Claim("prose", line, text)
    value = text[key.end() :].strip(_PADDING)
    if _VAGUE_KEYS.fullmatch(identifier(text[: key.end()])) and not value.isdigit():
        for label in ("time_system", "frame", "center"):
            if VALUES[label][0](value):
                return Claim(label, line, value)
    return Claim("unknown", line, text)


def casts_doubt(prose: str, said: Mapping[str, str], used: Mapping[str, str]) -> bool:
    """Whether it names a time system, a frame or a centre other than the one that is used."""
    # Any orbit here may be described as one about the Moon, whatever its states are measured from.
    labels = ("time_system", "frame") if "center" in said else ("time_system", "frame", "center")
    words = re.findall(r"[^\W\d_][^\W_]+", prose)
    named = [(label, VALUES[label][0](word)) for label in labels for word in words]
    named += [each for phrase, each in _PHRASES.items() if re.search(phrase, prose, re.IGNORECASE)]
    return bool(_NEVER_USED.search(prose)) or any(
        label in labels and value not in (None, used[label]) for label, value in named
    )
