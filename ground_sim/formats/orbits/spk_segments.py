"""An SPK file's directory of segments, and what it lets a body be measured from, and when."""

import io
import struct
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from jplephem.daf import DAF

from ground_sim.common.errors import InputError

MAX_SEGMENTS = 20_000
OBSERVERS = (399, 301, 3, 10, 0)  # NAIF's codes of the centres that we know, the best first.

_CENTURY_S = 3.15e9
_SHORTEST_S = 1e-3
_LONGEST_CHAIN = 20
_ITRF93 = 13_000


@dataclass(frozen=True)
class SpkSegment:
    name: str
    first_s: float  # TDB since J2000.
    last_s: float
    target: int
    centre: int
    frame: int


@dataclass(frozen=True)
class SpkStretch:
    """A span in which the same segments lead from a body to an observer."""

    first_s: float
    last_s: float
    observer: int  # Where they end, if they lead to none of OBSERVERS.
    is_earth_fixed: bool


def read_directory(path: Path, data: bytes) -> list[SpkSegment]:
    if not data.startswith((b"DAF/SPK", b"NAIF/DAF")):
        raise InputError(
            f"{path}: this SPICE kernel is a {data[4:8].decode('latin-1')!r}, not an SPK"
        )
    try:
        daf = DAF(io.BytesIO(data)) if _has_spk_summaries(data) else None
        records = islice(daf.summaries(), MAX_SEGMENTS + 1) if daf else []
        summaries = list(records)
    except (ValueError, OverflowError, struct.error) as error:
        raise InputError(f"{path}: this SPK is damaged or cut short ({error})") from None
    if not summaries or len(summaries) > MAX_SEGMENTS:
        raise InputError(
            f"{path}: an SPK must have from 1 to {MAX_SEGMENTS} segments; is it whole?"
        )
    segments = []
    for name, (first_s, last_s, target, centre, frame, _, first_word, last_word) in summaries:
        if 8 * last_word > len(data):
            cause = f"a segment ends at byte {8 * last_word}, and the file at {len(data)}"
            raise InputError(f"{path}: {cause}; is it cut short?")
        if not (first_s <= last_s and 0 < first_word <= last_word):
            raise InputError(f"{path}: the segment of body {target} is damaged")
        first_s, last_s = max(first_s, -_CENTURY_S), min(last_s, _CENTURY_S)
        segments.append(SpkSegment(name.decode("latin-1"), first_s, last_s, target, centre, frame))
    return segments


def _has_spk_summaries(data: bytes) -> bool:
    """Two times and six integers. jplephem would allocate for whatever counts it found."""
    return data[8:16] in (struct.pack("<2i", 2, 6), struct.pack(">2i", 2, 6))


def stretches(segments: list[SpkSegment], target: int) -> list[SpkStretch]:
    """Where segments overlap the later in the file prevails, as it does in SPICE."""
    targets = np.array([each.target for each in segments])
    firsts_s, lasts_s = np.array([(each.first_s, each.last_s) for each in segments]).T

    def chain(body: int, time_s: float) -> dict[int, int | None]:
        """The bodies that it leads through, each with the segment that leads on from it."""
        links: dict[int, int | None] = {}
        while body not in links and len(links) < _LONGEST_CHAIN:
            rows = np.flatnonzero((targets == body) & (firsts_s <= time_s) & (time_s <= lasts_s))
            links[body] = int(rows[-1]) if len(rows) else None
            body = segments[rows[-1]].centre if len(rows) else body
        return links

    found: list[SpkStretch] = []
    before = None
    for first_s, last_s in pairwise(np.unique([firsts_s, lasts_s]).tolist()):
        middle_s = (first_s + last_s) / 2
        links = chain(target, middle_s)
        if (own := links[target]) is None:
            before = None
            continue
        known = (each for each in OBSERVERS if chain(each, middle_s).keys() & links.keys())
        observer = next(known, list(links)[-1])
        if (links, observer) == before:
            first_s = found.pop().first_s
        is_earth_fixed = (segments[own].frame, segments[own].centre) == (_ITRF93, OBSERVERS[0])
        found.append(SpkStretch(first_s, last_s, observer, is_earth_fixed))
        before = links, observer
    return [each for each in found if each.last_s - each.first_s >= _SHORTEST_S]
