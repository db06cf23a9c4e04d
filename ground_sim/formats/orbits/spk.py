"""Reads SPICE SPK kernels, by sampling them closely enough to interpolate to a millimetre."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, cast

import numpy as np

from flight.common.arrays import Floats, Ints
from ground_sim.common.errors import InputError, RunError
from ground_sim.environment.timescales import SECOND_NS, from_readings, tdb_minus_tt_s
from ground_sim.formats.orbits import spice_worker
from ground_sim.formats.orbits.spk_segments import OBSERVERS, SpkStretch, read_directory, stretches
from ground_sim.formats.reference import CENTRES, Reference
from ground_sim.formats.samples import Samples, trajectory_of
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Arc, Trajectory

MAX_SPK_DAYS = 3653
_MAX_STATES = 2_000_000
_NATURAL_BODIES = range(1000)
_LONGEST_STEP_NS, _SHORTEST_STEP_NS = 600 * SECOND_NS, SECOND_NS
_FEWEST_STEPS = 4
_TOLERANCE_M = 1e-3
_WARNED_M = 0.01
_ROWS_AT_ONCE = 2**16

_Toolkit = Callable[[int, Floats, str, int], Floats]


def parse_spk(path: Path, data: bytes, selection: Selection) -> Trajectory:
    segments = read_directory(path, data)
    craft = {
        str(each.target): [each.name] for each in segments if each.target not in _NATURAL_BODIES
    }
    if not craft:
        raise InputError(f"{path}: this SPK holds planets and moons, and no spacecraft")
    code = selection.among(path, craft)
    spans = stretches(segments, int(code))
    usable, warnings = [each for each in spans if each.observer in OBSERVERS], []
    if others := sorted({each.observer for each in spans} - {*OBSERVERS}):
        warnings.append(
            f"{path}: body {code} is given from body {others[0]}, which the file does not tie to "
            "the Earth, the Moon or the Sun, so those segments cannot be used"
        )
    if not usable:
        raise InputError(warnings[0] if warnings else f"{path}: body {code} has no span of time")
    span_s = sum(each.last_s - each.first_s for each in usable)
    if span_s > MAX_SPK_DAYS * 86_400:
        raise InputError(f"{path} spans more than {MAX_SPK_DAYS} days; cut it with NAIF's spkmerge")
    pieces, worst_m = [], 0.0
    with _toolkit(path, data) as toolkit:
        for stretch in usable:
            room = round(_MAX_STATES * (stretch.last_s - stretch.first_s) / span_s) + 1000
            sample = partial(_states, toolkit, int(code), stretch)
            epochs_ns, states, miss_m = _refined(sample, _first_epochs_ns(stretch), room)
            centre = CENTRES[OBSERVERS.index(stretch.observer)]
            reference = Reference("ITRF" if stretch.is_earth_fixed else "GCRF", centre)
            hint, lines = "only craft near the Earth can be used", np.zeros_like(epochs_ns)
            pieces.append(Samples(path, lines, epochs_ns, states, reference, hint))
            worst_m = max(worst_m, miss_m)
    if worst_m > _WARNED_M:
        warnings.append(
            f"{path}: {_MAX_STATES} states follow this kernel only to {worst_m:.2g} m; cut it to "
            "the span that is needed with NAIF's spkmerge"
        )
    orbit = trajectory_of(pieces, code=code, warnings=warnings)
    return replace(orbit, identifier=craft[code][0] or code)


@contextmanager
def _toolkit(path: Path, data: bytes) -> Iterator[_Toolkit]:
    with TemporaryDirectory() as folder:
        # A copy, since the file may be packed or a pipe. SPICE reads whole records of 1024 bytes.
        copy = Path(folder, "kernel.bsp")
        copy.write_bytes(data + bytes(-len(data) % 1024))
        command, pipe = [sys.executable, "-P", spice_worker.__file__, str(copy)], subprocess.PIPE
        with Path(folder, "log").open("w+b") as log:
            worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log)
            requests, answers = cast(IO[bytes], worker.stdin), cast(IO[bytes], worker.stdout)

            def ask(*request: object) -> Floats:
                try:
                    pickle.dump(request, requests)
                    requests.flush()
                    answer = pickle.load(answers)
                except (OSError, EOFError, pickle.UnpicklingError):
                    log.seek(0)
                    if b"ModuleNotFoundError" in log.read():
                        raise RunError("reading an SPK needs the package spiceypy") from None
                    answer = "the toolkit crashed or hung; is the file damaged?"
                if isinstance(answer, str):
                    cause = " ".join(answer.replace(str(copy), path.name).split())[:400]
                    raise InputError(f"{path}: SPICE cannot read this kernel: {cause}")
                if not (np.abs(answer) < 1e12).all():
                    raise InputError(f"{path}: SPICE finds no real state in it; is it damaged?")
                return np.asarray(answer)

            try:
                yield ask
            finally:
                worker.kill()
                with suppress(OSError):
                    worker.communicate()


def _first_epochs_ns(stretch: SpkStretch) -> Ints:
    """The ends are rounded to a microsecond, which takes out the rounding of SPICE's own times."""
    whole_s, rest_s = np.divmod([stretch.first_s, stretch.last_s], 1.0)
    readings_ns = whole_s.astype(np.int64) * SECOND_NS + np.rint(rest_s * 1e9).astype(np.int64)
    first_ns, last_ns = np.round(from_readings(readings_ns, "TDB"), -3).tolist()
    steps = max(-((first_ns - last_ns) // _LONGEST_STEP_NS), _FEWEST_STEPS)
    return np.append(first_ns + (last_ns - first_ns) // steps * np.arange(steps), last_ns)


def _states(toolkit: _Toolkit, target: int, stretch: SpkStretch, epochs_ns: Ints) -> Floats:
    """SPICE is asked at the nearest time that a float can hold inside the stretch."""
    whole_s, rest_ns = np.divmod(epochs_ns, SECOND_NS)
    rest_s = rest_ns / 1e9 + tdb_minus_tt_s(epochs_ns)
    inside_s = np.nextafter([stretch.first_s, stretch.last_s], [np.inf, -np.inf])
    asked_s = np.clip(whole_s + rest_s, *inside_s)
    # SPICE's J2000 is the ICRF, with no frame bias between them.
    frame = "ITRF93" if stretch.is_earth_fixed else "J2000"
    states = 1e3 * toolkit(target, asked_s, frame, stretch.observer)
    states[:, :3] += states[:, 3:] * (whole_s - asked_s + rest_s)[:, None]
    return states


def _refined(
    sample: Callable[[Ints], Floats], epochs_ns: Ints, room: int
) -> tuple[Ints, Floats, float]:
    """Halves each step that interpolation misses. Also the miss that is left if room runs out."""
    states, is_doubted = sample(epochs_ns), np.ones(len(epochs_ns) - 1, bool)
    while len(rows := np.flatnonzero(is_doubted & (np.diff(epochs_ns) > 2 * _SHORTEST_STEP_NS))):
        middles_ns = (epochs_ns[rows] + epochs_ns[rows + 1]) // 2
        middles, arc = sample(middles_ns), Arc(epochs_ns, states, 0, 0)
        batches = np.array_split(middles_ns, len(rows) // _ROWS_AT_ONCE + 1)
        misses = np.vstack([arc.states_at(batch) for batch in batches]) - middles
        # Velocities that are at odds with the positions show at a step's middle only as velocity.
        sizes_m, sizes_m_s = np.linalg.norm(misses.reshape(-1, 2, 3), axis=2).T
        misses_m = np.maximum(sizes_m, sizes_m_s * np.diff(epochs_ns)[rows] / 1e9 / 8)
        is_missed = misses_m > _TOLERANCE_M
        if len(epochs_ns) + is_missed.sum() > room:
            return epochs_ns, states, float(misses_m.max())
        rows = rows[is_missed]
        is_doubted = np.zeros(len(epochs_ns) - 1, bool)
        is_doubted[rows] = True
        is_doubted = np.insert(is_doubted, rows + 1, True)
        epochs_ns = np.insert(epochs_ns, rows + 1, middles_ns[is_missed])
        states = np.insert(states, rows + 1, middles[is_missed], axis=0)
    return epochs_ns, states, 0.0
