"""TOML as people type it, parsed in time and memory that grow no faster than its length."""

import re
import tomllib
from typing import Any

MAX_DEPTH = 12  # Of dots in a key, or of tables and lists. tomllib's cost is its square.
MAX_WORD = 200  # Characters in a key or a number.
TOO_DEEP = f"keys, tables or lists are nested more than {MAX_DEPTH} deep"

_STRING_OR_COMMENT = (
    r'"{3}(?:[^\\"]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}"
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*"""
)
# Skips those, and finds what TOML would refuse but people type: 1.5D-3, .5, True.
_LOOSE_VALUE = re.compile(
    _STRING_OR_COMMENT
    + r"|(?<![\w.:+-])(?P<number>[-+\u2212]?(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?\d++)?)(?![\w.:-])"
    r"|(?P<flag>\b(?i:true|false)\b)"
)
_EXCESS = re.compile(
    rf"(?P<deep>(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}})|(?<!\w)\w{{{MAX_WORD + 1}}}"
)


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError."""
    text = _LOOSE_VALUE.sub(_plain, text)
    bare = re.sub(_STRING_OR_COMMENT, lambda match: "s" + "\n" * match[0].count("\n"), text)
    if excess := _EXCESS.search(bare):
        cause = TOO_DEEP if excess["deep"] else f"a key or a number is over {MAX_WORD} characters"
        line = bare.count("\n", 0, excess.start()) + 1
        raise ValueError(f"{cause} (at line {line})")
    try:
        return tomllib.loads(text + "\n")
    except RecursionError:
        raise ValueError(TOO_DEEP) from None


def _plain(match: re.Match[str]) -> str:
    if not match["number"]:
        return match[0].lower() if match["flag"] else match[0]
    number = match[0].lower().replace("d", "e").replace("\u2212", "-")
    return re.sub(r"\.(?!\d)", ".0", re.sub(r"(?<!\d)\.", "0.", number))
