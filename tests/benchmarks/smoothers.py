"""The smoother's time beside the filter's, and the memory of a whole command that smooths."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from flight import recording
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.smoother import smooth
from tests.benchmarks.releases import THIS_RELEASE
from tests.benchmarks.targets import Figure

_DAYS, _TURNS = 50, 4


def smoother(scratch: Path) -> Iterator[Figure]:
    """The filters with the most states and the fewest. Both times begin from the recording."""
    for name in ("near-flight", "near"):
        _peak_mb(scratch / f"{name}-short", name, days=0.1)  # Compiles.
        _times_s(scratch / f"{name}-short")  # Loads what was compiled.
        peak_mb = _peak_mb(scratch / name, name, _DAYS)
        turns_s = [_times_s(scratch / name) for _ in range(_TURNS)]
        filter_s, smoother_s = map(fmean, zip(*turns_s, strict=True))
        yield Figure(f"{name}, {_DAYS} days: the filter (CPU s)", filter_s)
        yield Figure("the smoother (CPU s)", smoother_s)
        yield Figure("smoother / filter", smoother_s / filter_s, at_most=3)
        yield Figure("peak memory of `run --smooth` (MB)", peak_mb, at_most=1000)


def _peak_mb(out: Path, scenario: str, days: float) -> float:
    options = "--days", str(days), "--warmup-days", str(days / 5), "--transport", "direct"
    return THIS_RELEASE.dronav(out, "run", scenario, *options, "--smooth").peak_mb


def _times_s(out: Path) -> tuple[float, float]:
    reader, player = recording.Reader(out / recording.FOLDER), recording.Player()
    began_s = time.process_time()
    solutions = Solutions.from_frames(dict(enumerate(filter(None, map(player.play, reader)))))
    filtered_s = time.process_time()
    smooth(reader, solutions)
    return filtered_s - began_s, time.process_time() - filtered_s
