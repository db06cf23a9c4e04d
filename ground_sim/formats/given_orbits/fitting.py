"""Fits the truth model's start state and surfaces to an ephemeris, by least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from flight.compiler.arrays import Floats, Ints
from flight.interface import EARTH_RADIUS_M
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError, RunError
from ground_sim.common.progress import Progress, stage
from ground_sim.formats.given_orbits.continuity import Break, state_at
from ground_sim.formats.trajectory import Trajectory

MIN_STATES = 4  # Twelve numbers, for up to eight unknowns.

# The unknowns are the state, then Cr and Cd times area over mass. These are their steps for
# differences: far above the integrator's rounding, and small enough to be linear.
_STEPS = np.array([1.0, 1.0, 1.0, 1e-4, 1e-4, 1e-4, 1e-3, 1e-4])
_STATE, _RADIATION, _DRAG = list(range(6)), 6, 7
_SURFACE_NAMES = {_RADIATION: "Cr x A/m", _DRAG: "Cd x A/m"}
_TOP_OF_AIR_M = EARTH_RADIUS_M + 1e6
_MAX_TRIALS = 30
_RESOLUTION_M = 1e-3  # Residuals below this, which is the usual rounding, prove nothing.
_NEGLIGIBLE_M2_KG = 1e-4  # A twentieth of a dense spacecraft's.
# Of the distance to the nearer body: 700 m in low orbit, and 7 km in a DRO.
_LARGEST_RMS_SHARE = 1e-4
_LINEAR_SHARE = 1e-3  # Of the same: partials serve until the orbit has moved by this much.


@dataclass(frozen=True)
class Fit:
    span_ns: tuple[int, int]  # From the start to the last state fitted.
    states: int
    state: Floats
    change: Floats  # From the file's own state.
    surfaces_m2_kg: Floats
    sigmas_m2_kg: list[float | None]  # None for a surface that was held.
    rms_m: float
    largest_m: float
    warnings: list[str]
    doubts: list[str]  # Why the fit cannot be trusted.

    def describe(self) -> str:
        first, last = map(format_epoch, self.span_ns)
        change_m, change_m_s = np.linalg.norm(self.change.reshape(2, 3), axis=1)
        lines = [
            f"Fit to {self.states} states, from {first} to {last} UTC",
            "Start position, GCRF: {:.3f} {:.3f} {:.3f} m".format(*self.state[:3]),
            "Start velocity, GCRF: {:.7f} {:.7f} {:.7f} m/s".format(*self.state[3:]),
            f"Change from the file's state: {change_m:.3f} m and {change_m_s:.7f} m/s",
        ]
        surfaces = _SURFACE_NAMES.values(), self.surfaces_m2_kg, self.sigmas_m2_kg
        for name, value, sigma in zip(*surfaces, strict=True):
            quality = "held, not fitted" if sigma is None else f"sigma {sigma:.2g}"
            lines.append(f"{name}: {value:z.6f} m2/kg ({quality})")
        return "\n".join(
            [*lines, f"Residuals: {self.rms_m:.3f} m RMS, {self.largest_m:.3f} m largest"]
        )


def fit_orbit(
    given: Trajectory,
    breaks: list[Break],
    propagator: Propagator,
    span_ns: tuple[int, int],
    surfaces_m2_kg: Floats,
    progress: Progress,
) -> Fit:
    """Fit the positions given in a span. Drag is fitted too in the air, as it would hide the rest.

    A surface that the span cannot determine is held at its value in `surfaces_m2_kg`.
    """
    epochs_ns, positions_m = _samples(given, *span_ns)
    flown_ns = np.union1d(span_ns[0], epochs_ns)
    prior = np.append(state_at(given, span_ns[0]), surfaces_m2_kg)

    def residuals_m(unknowns: Floats) -> Floats:
        try:
            states = propagator.orbit(given.name, unknowns[:6], flown_ns, unknowns[6:])
        except InputError as error:
            raise RunError(f"the fit failed: in a trial, {error}; try a shorter span") from None
        return np.ravel(states[-len(epochs_ns) :, :3] - positions_m)

    distances_m = np.linalg.norm(positions_m, axis=1)
    free = [_RADIATION, _DRAG] if distances_m.min() < _TOP_OF_AIR_M else [_RADIATION]
    from_moon_m = np.linalg.norm(positions_m - moon_states(epochs_ns)[:, :3], axis=1)
    scale_m = float(np.minimum(distances_m, from_moon_m).mean())
    search, unknowns, warnings = _Search(residuals_m, _LINEAR_SHARE * scale_m), prior, []
    with stage(progress, "Fit"):
        while True:
            unknowns, sigmas, misses_m, has_converged = search.solve(unknowns, _STATE + free)
            if not free:
                break
            # A parameter counts as observable if its sigma is under a third of its value.
            sigma_ratios = sigmas / np.maximum(np.abs(unknowns) / 3, _NEGLIGIBLE_M2_KG)
            weakest = max(free, key=lambda index: sigma_ratios[index])
            if sigma_ratios[weakest] <= 1:
                break
            free.remove(weakest)
            unknowns[weakest] = prior[weakest]
            warnings.append(
                f"this span cannot determine {_SURFACE_NAMES[weakest]}: its sigma would be "
                f"{sigmas[weakest]:.2g} m2/kg, so it is held at {prior[weakest]:g}"
            )

    sizes_m = np.linalg.norm(misses_m, axis=1)
    rms_m = float(np.sqrt(np.mean(sizes_m**2)))
    breaks = [each for each in breaks if each.after_ns <= epochs_ns[-1]]
    doubts = [_no_single_coast(breaks, span_ns[0], int(epochs_ns[-1]))] if breaks else []
    if not has_converged:
        doubts.append(f"it did not converge in {_MAX_TRIALS} trials")
    if rms_m > _LARGEST_RMS_SHARE * scale_m:
        doubts.append(f"residuals of {rms_m:.0f} m RMS show that these states are not one coast")
    doubts += [
        f"{_SURFACE_NAMES[index]} is negative, so a force that is not modelled is at work"
        for index in free
        if unknowns[index] < -3 * _NEGLIGIBLE_M2_KG
    ]
    return Fit(
        (span_ns[0], int(epochs_ns[-1])),
        len(epochs_ns),
        unknowns[:6],
        (unknowns - prior)[:6],
        unknowns[6:],
        [float(sigmas[index]) if index in free else None for index in _SURFACE_NAMES],
        rms_m,
        float(sizes_m.max()),
        warnings,
        doubts,
    )


def _samples(given: Trajectory, start_ns: int, stop_ns: int) -> tuple[Ints, Floats]:
    epochs_ns = np.unique(
        np.concatenate([np.empty(0, np.int64), *(a.epochs_ns for a in given.arcs)])
    )
    epochs_ns = epochs_ns[(start_ns <= epochs_ns) & (epochs_ns <= stop_ns)]
    positions_m = given.states_at(epochs_ns)[:, :3]
    is_useable = np.isfinite(positions_m[:, 0])
    if is_useable.sum() < MIN_STATES:
        raise InputError(
            f"{given.source} has too few states to fit: {is_useable.sum()} from "
            f"{format_epoch(start_ns)} to {format_epoch(stop_ns)} UTC, and --fit needs {MIN_STATES}"
        )
    return epochs_ns[is_useable], positions_m[is_useable]


class _Search:
    """Least squares that reuses its partials, since propagating a day of low orbit is slow."""

    def __init__(self, residuals_m: Callable[[Floats], Floats], linear_m: float) -> None:
        self._residuals_m = lru_cache(maxsize=32)(lambda key: residuals_m(np.array(key)))
        self._linear_m = linear_m
        self._linearised_at_m: Floats | None = None
        self._partials_m: dict[int, Floats] = {}

    def solve(self, guess: Floats, free: list[int]) -> tuple[Floats, Floats, Floats, bool]:
        """The unknowns, their sigmas, each state's residual, and whether the search converged."""
        per_step = np.diag(_STEPS)[:, free]
        result = scipy.optimize.least_squares(
            lambda steps: self._residuals_m(tuple(guess + per_step @ steps)).copy(),
            np.zeros(len(free)),
            lambda steps: self._jacobian(guess + per_step @ steps, free),
            method="lm",
            ftol=1e-4,
            max_nfev=_MAX_TRIALS,
        )
        misses_m = result.fun.reshape(-1, 3)
        _, singular, directions = np.linalg.svd(result.jac, full_matrices=False)
        spreads = np.linalg.norm(directions / np.maximum(singular, 1e-12)[:, None], axis=0)
        sigmas = per_step @ spreads * _white_equivalent_m(misses_m, len(free))
        return guess + per_step @ result.x, sigmas, misses_m, bool(result.success)

    def _jacobian(self, unknowns: Floats, free: list[int]) -> Floats:
        here_m, before_m = self._residuals_m(tuple(unknowns)), self._linearised_at_m
        if before_m is None or np.abs(here_m - before_m).max() > self._linear_m:
            self._linearised_at_m = here_m
            for index in free:
                stepped = unknowns + np.diag(_STEPS)[index]
                self._partials_m[index] = self._residuals_m(tuple(stepped)) - here_m
        return np.column_stack([self._partials_m[index] for index in free])


def _white_equivalent_m(misses_m: Floats, unknowns: int) -> float:
    """The white noise that would leave a fit as unsure as these residuals do.

    An ephemeris's residuals are smooth, so its states are worth far fewer independent ones.
    """
    squares_m2 = max(float((misses_m**2).sum()), _RESOLUTION_M**2 * misses_m.size)
    correlation = max(float((misses_m[1:] * misses_m[:-1]).sum()) / squares_m2, 0.0)
    states_for_one = min((1 + correlation) / (1 - correlation), len(misses_m))
    return float(np.sqrt(squares_m2 / (misses_m.size - unknowns) * states_for_one))


def _no_single_coast(breaks: list[Break], start_ns: int, stop_ns: int) -> str:
    starts_ns = [start_ns, *(each.after_ns for each in breaks)]
    stops_ns = [*(each.before_ns for each in breaks), stop_ns]
    length_ns, first_ns = max((b - a, a) for a, b in zip(starts_ns, stops_ns, strict=True))
    return (
        "the span holds a burn or a jump; its longest coast is "
        f"--start {format_epoch(first_ns)} --hours {length_ns // 3_600_000 / 1e6}"
    )
