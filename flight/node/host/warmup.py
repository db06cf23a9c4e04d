"""Gets the kernels compiled and the task's code paths touched before the first real cycle."""

import contextlib
import fcntl
import subprocess
import sys
import time
import warnings
import zlib
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np

from flight import messages
from flight.compiler import jit
from flight.compiler.cache import CACHE_FOLDER, SOURCES
from flight.compiler.jit import entry_point
from flight.core.codes import NavPlace
from flight.core.constants import NAV_COVARIANCE_TERMS, NAV_STATES, VELOCITY
from flight.core.executive.block import Core
from flight.core.executive.cycling import run_cycle
from flight.core.table import (
    CHANNELS,
    CHEBYSHEV_TERMS,
    MOON,
    SUN,
    TO_EARTH_FIXED,
    TO_MOON_FIXED,
    GravityField,
    Table,
)
from flight.files import write_whole
from flight.node.host.lifeline import tell
from flight.task import Task

EARTH_GM_M3_S2 = 3.986004415e14
STEP_NS = 60 * 10**9


@cache
def _warm_mark() -> Path:
    """Says that `warm_up` has been through the cache. numba ties its entries to the processor, and
    to each source's place and time of change, so the mark's name does too."""
    stamps = [(str(path), path.stat().st_mtime_ns) for path in SOURCES]
    return CACHE_FOLDER / f"warm-{zlib.crc32(repr((jit.processor(), stamps)).encode()):08x}"


def kepler_table() -> Table:
    """Ten days of a world in which nothing pulls but a spherical Earth."""
    sky = np.zeros((1, CHEBYSHEV_TERMS, CHANNELS))
    sky[0, 0, MOON + 2] = sky[0, 0, SUN + 2] = 1e11
    for rotation in (TO_EARTH_FIXED, TO_MOON_FIXED):
        sky[0, 0, rotation : rotation + 9] = np.eye(3).ravel()
    sphere = GravityField(EARTH_GM_M3_S2, 6.378e6, np.zeros((1, 1)), np.zeros((1, 1)))
    return Table(0, 864_000 * 10**9, sky, sphere, sphere, 1e-30, 1e-30)


def warm_up() -> None:
    """Of processes that find the cache empty together, one compiles and the others wait for it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            if not is_cached():
                fcntl.flock(stack.enter_context((CACHE_FOLDER / "lock").open("a")), fcntl.LOCK_EX)
        was_cached, compiles_before, began_s = is_cached(), _step_compiles(), time.monotonic()
        _load_every_kernel()
        has_compiled = _step_compiles() > compiles_before
        if not was_cached:
            with contextlib.suppress(OSError):
                compile_s = f"{time.monotonic() - began_s:.1f}" if has_compiled else ""
                write_whole(_warm_mark(), compile_s)
        elif has_compiled:
            warnings.warn(
                f"the kernels were compiled again, though {CACHE_FOLDER} had been filled. If that "
                "happens at every start, numba's cache is not working.",
                jit.CompilerWarning,
                stacklevel=1,
            )


def _step_compiles() -> int:
    """How often this process has compiled the filter's step, not finding it in the cache."""
    stats = run_cycle.stats  # type: ignore[attr-defined]
    return sum(stats.cache_misses.values()) if stats else 0


def warm_up_all_but_the_cycle() -> Task:
    """Load every other kernel that Python calls. Returns a task that is ready for a cycle."""
    state = np.zeros(NAV_STATES)
    for orbit, radius_m, speed_m_s in (
        (NavPlace.DRO_ORBIT, 3e8, 1e3),
        (NavPlace.LEO_ORBIT, 7e6, 7.5e3),
    ):
        state[orbit], state[orbit + VELOCITY + 1] = radius_m, speed_m_s
    covariance = bytes(8 * NAV_COVARIANCE_TERMS)
    task = Task()
    table, guess = kepler_table().to_bytes(), [1.0] * 6
    task.command(
        "configure", {"table": table, "first_epoch_ns": 0, "guess": guess, "filter": "joint"}
    )
    nav_state = messages.NavState(messages.DRO_A, 0, 0, state.tobytes(), covariance, 0, 2.93e8)
    task.receive(messages.DRO_A, messages.encode(nav_state))
    task.receive(messages.LEO, messages.encode(messages.Range(messages.LEO, 0, 0, 2.93e8)))
    burn = {"satellite": "dro_b", "epoch_ns": STEP_NS}
    task.command("burn", burn | {"delta_v_m_s": [0.0] * 3, "sigma_m_s": 0.0})
    task.command("cancel_burn", burn)
    task.command("reset_covariance", {})
    assert task.navigator
    task.navigator.oldest_epoch_ns()
    task.navigator.nav_state()  # Only DRO-A's own filter calls this.
    return task


def _load_every_kernel() -> None:
    """The cycle comes first, since another process may meanwhile compile the rest."""
    entry_point(run_cycle, Core.allocate(defaultdict(int)))  # A core of any size will do.
    task = warm_up_all_but_the_cycle()
    task.cycle()
    assert task.navigator
    task.navigator.estimates()


def is_cached() -> bool:
    return _warm_mark().exists()


def compile_time_s() -> float | None:
    """How long the cached kernels took to compile, if `warm_up` did it."""
    try:
        return float(_warm_mark().read_text())
    except (OSError, ValueError):
        return None


def warm_up_leanly() -> None:
    """As `warm_up`, but compile in a child process, which takes the compiler's memory with it."""
    if not is_cached() and jit.cache_is_writable():
        tell("dronav-flight: compiling the kernels, once", sys.stderr)
        command = [sys.executable, "-m", "flight.node.main", "--compile", "--exit-with-stdin"]
        with (
            contextlib.suppress(OSError),
            subprocess.Popen(command, stdin=subprocess.PIPE) as compiler,
        ):
            compiler.wait()
    warm_up()
