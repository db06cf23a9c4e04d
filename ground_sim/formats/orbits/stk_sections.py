"""An STK ephemeris file's keywords and blocks of rows, before any of them is given a meaning."""

import difflib
import re
from dataclasses import dataclass, field

from ground_sim.common.text.textfile import TextFile, error_at
from ground_sim.formats.ccsds.sections import Metadata
from ground_sim.formats.ccsds.syntax import Statement

Rows = list[tuple[int, str]]  # Each with its line.

_USED = (
    *("ScenarioEpoch", "CentralBody", "CoordinateSystem", "CoordinateSystemEpoch", "DistanceUnit"),
    *("TimeFormat", "TimeScale", "NumberOfEphemerisPoints", "CovarianceFormat"),
    *("CovarianceCoordinateSystem", "CovarianceCoordinateSystemEpoch"),
)
_UNUSED = (
    *("InterpolationMethod", "InterpolationOrder", "InterpolationSamplesM1", "BlockingFactor"),
    *("MessageLevel", "ComputeVelocity", "SmoothData", "TrendingControlStep"),
    *("NumberOfCovariancePoints", "CovarianceInterpolationMethod", "CovarianceInterpolationOrder"),
    "CovarianceInterpolationSamplesM1",
)
_KEYWORDS = {keyword.lower(): keyword for keyword in (*_USED, *_UNUSED)}
_USED_KEYS = [keyword.lower() for keyword in _USED]  # A slip in one of these is an error.
_MOST_UNKNOWN = 20
# Beside the states, these blocks are used or are known not to matter.
_KNOWN_BLOCKS = (
    *("segmentboundarytimes", "covariancetimeposvel"),
    *("trendingcontroltimes", "stateerrortransition"),
)
_BLOCK = re.compile(r"(ephemeris|covariance)\w*time\w+|ephemerisec[if]\w+|stateerrortransition")


@dataclass(frozen=True)
class Sections:
    keywords: Metadata
    blocks: dict[str, tuple[int, Rows]] = field(default_factory=dict)  # By name, in lower case.
    warnings: list[str] = field(default_factory=list)


def read_sections(file: TextFile) -> Sections:
    path, number = file.path, 1
    sections = Sections(Metadata(path, 1, {}))
    rows: Rows | None = None
    is_ended = False
    for number, whole in file.lines(padding="#"):
        if not (line := whole.partition("#")[0].strip()):
            continue
        if is_ended:
            raise error_at(path, number, "there is more after END Ephemeris")
        if not line[0].isalpha() or line[:3].lower() in ("nan", "inf"):
            if rows is None:
                raise error_at(path, number, "expected a keyword such as EphemerisTimePosVel first")
            rows.append((number, line))
            continue
        word, value = [*line.split(maxsplit=1), ""][:2]
        key, rows = word.lower(), None
        if key == "end":
            is_ended = value.lower() == "ephemeris"
        elif (key == "begin" and value.lower() != "ephemeris") or _BLOCK.fullmatch(key):
            name, rows = value.lower() if key == "begin" else key, []
            if sections.blocks.setdefault(name, (number, rows))[0] != number:
                raise error_at(path, number, f"{line[:40]} is given twice")
            if not name.startswith("ephemeris") and name not in _KNOWN_BLOCKS:
                cause = f"the block {line[:40]} is not used"
                sections.warnings.append(str(error_at(path, number, cause)))
        elif key in _KEYWORDS or difflib.get_close_matches(key[:40], _USED_KEYS, 1, 0.85):
            entry = Statement(number, _KEYWORDS.get(key, word), value)
            sections.keywords.add(entry, _KEYWORDS.values(), "a keyword")
        elif key != "begin" and not key.startswith("stk.v."):
            cause = f"the keyword {word[:40]} is not known, and is passed over"
            sections.warnings.append(str(error_at(path, number, cause)))
        if len(sections.warnings) > _MOST_UNKNOWN:
            raise error_at(path, number, "too many lines are not those of an STK ephemeris")
    if not is_ended:
        raise error_at(path, number, "there is no END Ephemeris; is the file cut short?")
    return sections
