"""The sections of `make speed` that time whole commands, or release 1's joint step beside ours."""

import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ground_sim.common.errors import RunError
from tests.benchmarks import step_timer
from tests.benchmarks.releases import THIS_RELEASE, Cost, Release, first_release
from tests.benchmarks.targets import Figure

_REPEATS = 3
_ROUNDS, _TURN = 50, 128
# With the usual surface, the air would bring the LEO down within the longer flight.
_LASTING = "near", "--set", "leo.area_to_mass_m2_kg=0.002"
# Prints the monotonic time at which the first of DRO-B's solutions is known to have come.
_TEN_HERTZ_FLIGHT = """
import sys, time
from ground_sim import api
settings = {"step_s": 0.1, "warmup_step_s": 60, "link.interval_s": 1, "days": 600 / 86400}
def tell(stage, done, total):
    if stage == "Flying" and done > 10 * 1440:
        print(time.monotonic())
api.simulate("near-flight", settings=settings, transport="zmq", out=sys.argv[1], progress=tell)
"""


def _run(release: Release, scratch: Path, *arguments: str, **variables: str) -> Cost:
    cost = release.dronav(scratch / "run", "run", *arguments, **variables)
    shutil.rmtree(scratch / "run")
    return cost


def _figures(name: str, cost: Cost) -> Iterator[Figure]:
    yield Figure(f"{name} (s)", cost.wall_s)
    yield Figure("its CPU time (s)", cost.cpu_s)
    yield Figure("its largest process (MB)", cost.peak_mb)


def flights(scratch: Path) -> Iterator[Figure]:
    """The three runs take turns, and each is given by its median one."""
    cases = {
        "release 1, near": (first_release(), "near"),
        "near": (THIS_RELEASE, "near"),
        "near-flight": (THIS_RELEASE, "near-flight"),
    }
    for release, scenario in cases.values():
        release.warm_up(scratch, scenario)
    rounds = [[_run(each, scratch, name) for each, name in cases.values()] for _ in range(_REPEATS)]
    first, near, flight = (
        sorted(costs, key=lambda cost: cost.wall_s)[_REPEATS // 2]
        for costs in zip(*rounds, strict=True)
    )
    for name, cost in zip(cases, (first, near, flight), strict=True):
        yield from _figures(name, cost)
    yield Figure("release 1's near / near", first.wall_s / near.wall_s, at_least=2.5)
    yield Figure("near-flight / release 1's near", flight.wall_s / first.wall_s, at_most=1)
    yield Figure("near's memory / release 1's", near.peak_mb / first.peak_mb, at_most=1.1)


def real_rate(scratch: Path) -> Iterator[Figure]:
    """How long a flight at 10 Hz takes to begin, after ten days of warm-up in steps of 60 s."""
    THIS_RELEASE.warm_up(scratch, "near-flight")
    rounds = [
        (_time_to_first_solution_s(scratch), _run(THIS_RELEASE, scratch, "near").wall_s)
        for _ in range(_REPEATS)
    ]
    start_s, near_s = map(statistics.median, zip(*rounds, strict=True))
    yield Figure("near-flight at 10 Hz, until it flies (s)", start_s)
    yield Figure("the whole of near (s)", near_s)
    yield Figure("until 10 Hz flies / the whole of near", start_s / near_s, at_most=1)


def _time_to_first_solution_s(scratch: Path) -> float:
    began_s = time.monotonic()
    with THIS_RELEASE.start("-c", _TEN_HERTZ_FLIGHT, str(scratch / "run")) as flight:
        times_s, complaints = flight.communicate()
    if flight.returncode or not times_s:
        raise RunError(f"the flight at 10 Hz failed: {complaints[-500:]}")
    shutil.rmtree(scratch / "run")
    return float(times_s.split()[0]) - began_s


def first_run(scratch: Path) -> Iterator[Figure]:
    first, this = (
        _run(release, scratch, "near", NUMBA_CACHE_DIR=str(scratch / name))
        for name, release in (("first", first_release()), ("this", THIS_RELEASE))
    )
    yield from _figures("release 1, near with no compile cache", first)
    yield from _figures("near with no compile cache", this)
    yield Figure("our first run / release 1's", this.wall_s / first.wall_s, at_most=0.5)


def growth(scratch: Path) -> Iterator[Figure]:
    THIS_RELEASE.warm_up(scratch)
    short, long = (
        _run(THIS_RELEASE, scratch, *_LASTING, "--days", days, "--warmup-days", warmup_days)
        for days, warmup_days in (("40", "10"), ("400", "100"))
    )
    yield from _figures("50 days", short)
    yield from _figures("500 days", long)
    yield Figure("time, 500 days / 50", long.wall_s / short.wall_s, at_most=10)
    yield Figure("memory, 500 days / 50", long.peak_mb / short.peak_mb, at_most=10)


def joint_step(_: Path) -> Iterator[Figure]:
    """Each release takes a short turn in every round, so a busy spell slows both alike."""
    arguments = step_timer.__file__, str(_ROUNDS * _TURN)
    with ExitStack() as stack:
        timers = [
            stack.enter_context(release.start(*arguments))
            for release in (first_release(), THIS_RELEASE)
        ]
        times_ns = {timer: _answer(timer) for timer in timers}
        for timer in timers * _ROUNDS:
            print(_TURN, file=timer.stdin, flush=True)
            times_ns[timer] += _answer(timer)
    first_us, this_us = (statistics.median(each) / 1e3 for each in times_ns.values())
    yield Figure("release 1's joint step (us)", first_us)
    yield Figure("our joint step, with the same states (us)", this_us)
    yield Figure("release 1's / ours", first_us / this_us, at_least=2)


def _answer(timer: subprocess.Popen[str]) -> list[int]:
    assert timer.stdout
    if not (line := timer.stdout.readline()):
        raise RunError(f"a release's step could not be timed: {timer.communicate()[1][-500:]}")
    return list(map(int, line.split()))
