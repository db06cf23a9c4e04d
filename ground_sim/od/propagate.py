"""`dronav propagate`: the truth model from a state in any orbit file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import build_table
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress, silent
from ground_sim.formats.ccsds.oem import write_oem
from ground_sim.formats.flight_plan import Surfaces
from ground_sim.formats.given_orbits.continuity import sampled_span_ns, split_at_breaks, state_at
from ground_sim.formats.given_orbits.fitting import Fit, fit_orbit
from ground_sim.formats.given_orbits.spans import over_span, start_state
from ground_sim.formats.orbits import read_orbit
from ground_sim.formats.trajectory import Trajectory

MAX_STATES = 2_000_000


@dataclass(frozen=True)
class Propagation:
    states: int
    warnings: list[str]
    miss_m: float | None = None  # From the file's own state at the end, where it has one.
    fit: Fit | None = None
    notes: tuple[str, ...] = ()  # What was taken from an OPM.


_Flight = tuple[list[tuple[Ints, Floats, None]], list[str], Propagation]  # Segments and comments.


def propagate(
    source: Path,
    out: Path,
    span_ns: int,
    step_ns: int,
    surfaces: Surfaces,
    start_ns: int | None = None,
    progress: Progress = silent,
    is_fitted: bool = False,
    may_replace: bool = True,
) -> Propagation:
    """Writes a state each step, and one at the very end. Starts by default from the first state."""
    if span_ns // step_ns >= MAX_STATES:
        raise InputError(f"--hours and --step ask for more than {MAX_STATES} states")
    given = read_orbit(source)
    if given.plan and is_fitted:
        raise InputError(f"{given.source} has too few states to fit: an OPM holds one")
    start_ns = given.first_state()[0] if start_ns is None else start_ns
    epochs_ns = start_ns + np.append(step_ns * np.arange(-(-span_ns // step_ns)), span_ns)
    if given.plan:
        segments, comments, result = _through_manoeuvres(given, epochs_ns, surfaces, progress)
    else:
        segments, comments, result = _coast(given, epochs_ns, surfaces.m2_kg(), progress, is_fitted)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_oem(
        out, given.name, segments, comments, object_id=given.identifier, may_replace=may_replace
    )
    return result


def _surfaces_note(surfaces_m2_kg: Floats) -> str:
    return "Cr and Cd, each times area over mass: {:g} and {:g} m2/kg".format(*surfaces_m2_kg)


def _through_manoeuvres(
    given: Trajectory, epochs_ns: Ints, surfaces: Surfaces, progress: Progress
) -> _Flight:
    """Each coast and each thrust is a segment, with a state at both of its ends."""
    start_ns, stop_ns = epochs_ns[[0, -1]].tolist()
    orbit = over_span(replace(given, covariances={}), start_ns, stop_ns, surfaces, progress)
    state_at(orbit, start_ns)  # Refuses a start before a manoeuvre that the state already holds.
    segments = []
    for arc in orbit.arcs:
        first_ns, last_ns = max(arc.first_ns, start_ns), min(arc.last_ns, stop_ns)
        if first_ns < last_ns:
            inside_ns = epochs_ns[(first_ns < epochs_ns) & (epochs_ns < last_ns)]
            written_ns = np.concatenate([[first_ns], inside_ns, [last_ns]])
            segments.append((written_ns, arc.states_at(written_ns), None))
    notes = [_surfaces_note(surfaces.m2_kg(given.plan, start_ns))]
    notes += [each.describe() for each in orbit.firings]
    count = sum(len(written_ns) for written_ns, _, _ in segments)
    return segments, notes, Propagation(count, orbit.warnings, notes=tuple(notes))


def _coast(
    given: Trajectory, epochs_ns: Ints, surfaces_m2_kg: Floats, progress: Progress, is_fitted: bool
) -> _Flight:
    start_ns, stop_ns = epochs_ns[[0, -1]].tolist()
    given = over_span(given, start_ns, stop_ns)
    propagator = Propagator(build_table(*sampled_span_ns([given], start_ns, stop_ns)))
    given, breaks = split_at_breaks(given, propagator)
    start = start_state(given, start_ns, propagator, surfaces_m2_kg)
    passed = [each for each in breaks if start_ns < each.after_ns and each.before_ns < stop_ns]
    warnings = given.warnings + [each.describe(given.source) for each in passed]
    fit, comments = None, []
    if is_fitted:
        fit = fit_orbit(given, passed, propagator, (start_ns, stop_ns), surfaces_m2_kg, progress)
        start, surfaces_m2_kg = fit.state, fit.surfaces_m2_kg
        warnings += fit.warnings
        comments = [f"Fitted to {fit.states} states, with residuals of {fit.rms_m:.3f} m RMS"]
        comments += [f"The fit failed: {doubt}" for doubt in fit.doubts]
    states = propagator.orbit(given.name, start, epochs_ns, surfaces_m2_kg, progress)
    miss_m = float(np.linalg.norm(given.states_at(epochs_ns[-1:])[0, :3] - states[-1, :3]))
    result = Propagation(len(states), warnings, None if np.isnan(miss_m) else miss_m, fit)
    return [(epochs_ns, states, None)], [*comments, _surfaces_note(surfaces_m2_kg)], result
