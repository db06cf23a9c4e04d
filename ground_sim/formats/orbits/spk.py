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

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import (
    SECOND_NS,
    format_epoch,
    from_readings,
    leap_second_table,
    tdb_minus_tt_s,
)
from ground_sim.common.errors import InputError, RunError
from ground_sim.formats.frame_meanings import FrameMeanings
from ground_sim.formats.orbits import spice_worker
from ground_sim.formats.orbits.spk_sampling import Miss, sampled_arcs
from ground_sim.formats.orbits.spk_segments import OBSERVERS, SpkStretch, read_directory, stretches
from ground_sim.formats.reference import CENTRES, Reference
from ground_sim.formats.samples import Samples, trajectory_of
from ground_sim.formats.selection import Selection
from ground_sim.formats.trajectory import Trajectory

MAX_SPK_DAYS = 3653
_MAX_STATES = 2_000_000
_NATURAL_BODIES = range(1000)
_WARNED_M = 0.01
_COMMENT_BYTES = 2**14

_Toolkit = Callable[[int, Floats, str, int], Floats]


def kernel_meanings(data: bytes) -> FrameMeanings:
    """SPICE's J2000 is the ICRF, but GMAT writes its own under that name, and signs the kernel."""
    if b"General Mission Analysis Tool" in data[:_COMMENT_BYTES]:
        return FrameMeanings("fk5", "the kernel says that GMAT wrote it")
    return FrameMeanings("spice")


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
    pieces, worst = [], Miss(0.0, 0)
    with _toolkit(path, data) as toolkit:
        for stretch in usable:
            room = round(_MAX_STATES * (stretch.last_s - stretch.first_s) / span_s) + 1000
            states_at = partial(_states, toolkit, int(code), stretch)
            first_ns, last_ns = _span_ns(stretch)
            arcs, miss = sampled_arcs(states_at, first_ns, last_ns, room)
            centre = CENTRES[OBSERVERS.index(stretch.observer)]
            frame = "ITRF" if stretch.is_earth_fixed else "EME2000"
            reference = Reference(frame, centre, meanings=selection.meanings)
            for arc in arcs:
                hint, lines = "only craft near the Earth can be used", np.zeros_like(arc.epochs_ns)
                pieces.append(
                    Samples(
                        path, lines, arc.epochs_ns, arc.states, reference, hint, arc.has_true_rates
                    )
                )
            worst = max(worst, miss)
    if worst.size_m > _WARNED_M:
        warnings.append(
            f"{path}: between its samples this kernel is followed only to {worst.size_m:.2g} m, "
            f"near {format_epoch(worst.epoch_ns)} UTC. Either it is rough there, or it is too long "
            f"for {_MAX_STATES} states; NAIF's spkmerge can cut it to the span that is needed"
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

            with suppress(OSError):  # If the worker has died, the first request will say why.
                pickle.dump(leap_second_table(), requests)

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


def _span_ns(stretch: SpkStretch) -> tuple[int, int]:
    """The ends are rounded to a microsecond, which takes out the rounding of SPICE's own times."""
    whole_s, rest_s = np.divmod([stretch.first_s, stretch.last_s], 1.0)
    readings_ns = whole_s.astype(np.int64) * SECOND_NS + np.rint(rest_s * 1e9).astype(np.int64)
    first_ns, last_ns = np.round(from_readings(readings_ns, "TDB"), -3).tolist()
    return first_ns, last_ns


def _states(toolkit: _Toolkit, target: int, stretch: SpkStretch, epochs_ns: Ints) -> Floats:
    """SPICE is asked at the nearest time that a float can hold inside the stretch."""
    whole_s, rest_ns = np.divmod(epochs_ns, SECOND_NS)
    rest_s = rest_ns / 1e9 + tdb_minus_tt_s(epochs_ns)
    inside_s = np.nextafter([stretch.first_s, stretch.last_s], [np.inf, -np.inf])
    asked_s = np.clip(whole_s + rest_s, *inside_s)
    frame = "ITRF93" if stretch.is_earth_fixed else "J2000"
    states = 1e3 * toolkit(target, asked_s, frame, stretch.observer)
    states[:, :3] += states[:, 3:] * (whole_s - asked_s + rest_s)[:, None]
    return states
