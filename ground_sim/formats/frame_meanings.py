"""What J2000, TOD and MOD mean in a file, which depends on the tool that wrote it."""

import re
from dataclasses import dataclass

# Under each convention, the frames of ours that those names stand for where they differ.
CONVENTIONS: dict[str, dict[str, str]] = {
    "iers": {},
    "fk5": {"EME2000": "EME2000_FK5", "TOD": "TOD_FK5", "MOD": "MOD_FK5"},
    "spice": {"EME2000": "GCRF"},
}
_AMBIGUOUS_FRAMES = ("EME2000", "TOD", "MOD")
_DESCRIPTIONS = {
    "iers": "as the IERS conventions and Orekit define it",
    "fk5": "by IAU 1976/1980, as STK and GMAT mean it",
    "spice": "as SPICE and Horizons mean it",
}
# UTCG is STK's own name for a calendar date, and heads the first column of its reports.
_TOOLS = {
    "iers": "Orekit",
    "fk5": "STK|Systems Tool Kit|Astrogator|ODTK|AGI|Ansys|UTCG|GMAT|General Mission Analysis",
    "spice": "SPICE|NAIF|spk2oem|Horizons",
}


@dataclass(frozen=True)
class FrameMeanings:
    convention: str = "iers"
    doubt: str = ""  # Why it was taken, if that was a guess.

    def frame(self, named: str) -> str:
        """The one of FRAMES that a file means by a name."""
        return CONVENTIONS[self.convention].get(named, named)

    def warnings(self, source: object, named: str) -> list[str]:
        if not self.doubt or named not in _AMBIGUOUS_FRAMES:
            return []
        return [
            f"{source}: {named} is read {_DESCRIPTIONS[self.convention]}, since {self.doubt}. "
            "Tools differ on this frame by up to 2 m in low orbit and 130 m at the Moon. To say "
            "which is meant, end the file's name with #frames=fk5 (STK, GMAT), #frames=iers "
            "(Orekit) or #frames=spice (SPICE, Horizons)"
        ]


def meanings_suggested_by(text: str) -> FrameMeanings:
    """From the tools that a file's header or comments name."""
    tools = {
        convention: match[0]
        for convention, names in _TOOLS.items()
        if (match := re.search(rf"(?<![a-z])(?:{names})(?![a-z])", text, re.IGNORECASE))
    }
    if len(tools) != 1:
        return FrameMeanings("iers", "the file does not show which tool wrote it")
    [(convention, tool)] = tools.items()
    # A tool may be named for other reasons, so a departure from the standard is always reported.
    return FrameMeanings(convention, "" if convention == "iers" else f"the file mentions {tool}")
