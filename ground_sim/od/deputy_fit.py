"""A batch fit of DRO-B's orbit to its first ranges, to check its initial state and their tags."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.analysis.residuals.statistics import LEAST_RESIDUALS, steps_m
from ground_sim.astro.timescales import DAY_NS, SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.formats.given_orbits.continuity import state_at
from ground_sim.formats.trajectory import Arc, Trajectory
from ground_sim.od.case import Case
from ground_sim.od.mistakes import Timing
from ground_sim.od.residuals import RangePath, Sample, fitted
from ground_sim.sim.scenario.flight_model import clock_noise

_STEP_NS = 120 * SECOND_NS
_SPANS_DAYS = (0.5, 0.5, 0.5, 2, 2, 10, 10)  # Short at first, since the guess may be far out.
LONGEST_NS = 10 * DAY_NS
# Loose enough for any first guess, and for any radiation pressure, as a steady acceleration. Then
# comes the tags' lateness.
_PRIORS, _TAGS = np.repeat([1e7, 1e2, 3e-8, 10.0], [3, 3, 3, 1]), 9
_SMALL_BURN_M_S = 2e-3
_MOST_CLOCK_STEPS = 10
_LEAST_CLOCK_STEP_M = 100.0  # A smaller step does not mislead the check of the tags.
_FREE_CLOCK_M = 100.0  # Ranges that drift this far from a given orbit show a clock that runs free.
_UNSET_CLOCK_M = 1e6
_QUARTZ_WALK_M2_S3 = clock_noise(0.0, 1e-12)[1]
_WALK_INTERVAL_S = 3 * 3600.0


@dataclass(frozen=True)
class DeputyFit:
    change: Floats  # Of the initial state.
    change_sigmas: Floats
    late_s: float  # Of the tags, beyond DRO-A's.
    late_sigma_s: float
    misfit_m: float


@dataclass(frozen=True)
class Chief:
    """What one of DRO-A's paths leaves over the given orbits."""

    sample: Sample
    timing: Timing

    @property
    def shared(self) -> Sample | None:
        """Residuals that are not DRO-A's own clock are the LEO's, and so are in DRO-B's too."""
        return None if self.timing.has_own_tags else self.sample


def coasted(
    case: Case, settings: Mapping[str, Any], last_ns: int, change: Floats | float = 0.0
) -> Trajectory:
    """DRO-B from its initial state, up to its first real burn. Raises InputError if it crashes."""
    for burn in case.burns:
        is_large = max(burn.sigma_m_s, *map(abs, burn.delta_v_m_s)) > _SMALL_BURN_M_S
        if burn.satellite == "dro_b" and burn.epoch_ns > case.first_ns and is_large:
            last_ns = min(last_ns, burn.epoch_ns)
    last_ns = min(last_ns, case.propagator.table.stop_ns)
    epochs_ns = np.append(np.arange(case.first_ns, last_ns - SECOND_NS, _STEP_NS), last_ns)
    surfaces = np.array([settings["cr"][1] * settings["area_to_mass_m2_kg"][1], 0.0])
    start = state_at(case.chief, case.first_ns) + case.guess + change
    states = case.propagator.orbit("DRO-B", start, epochs_ns, surfaces)
    return Trajectory("", "", "", [Arc(epochs_ns, states, case.first_ns, last_ns)])


def _position_partials(case: Case, arc: Arc) -> Floats:
    """By epoch: of the position, against the first state and a steady acceleration."""
    transitions = case.propagator.transitions(arc.epochs_ns, arc.states)
    steps_s = np.diff(arc.epochs_ns, prepend=arc.epochs_ns[0])[:, None, None] / SECOND_NS
    pushes = transitions @ np.cumsum(np.linalg.inv(transitions)[:, :, 3:] * steps_s, axis=0)
    return np.concatenate([transitions, pushes], axis=2)[:, :3]


def fit_deputy(
    case: Case, settings: Mapping[str, Any], path: RangePath, timing: Timing, chief: Chief | None
) -> DeputyFit | None:
    """Fit one of DRO-B's paths, less what DRO-A's like path leaves. None if that cannot be done."""
    change, first_ns, fit = np.zeros(6), int(path.ranges.epochs_ns[0]), None
    late_s, has_free_clocks = timing.late_s, _may_run_free(case, path, chief)
    for days in _SPANS_DAYS:
        try:
            deputy = coasted(case, settings, first_ns + round(days * DAY_NS), change)
        except InputError:
            return None
        sample = path.with_orbit("dro_b", deputy.states_at).sample(
            late_s, timing.has_own_tags, chief.shared if chief else None
        )
        if chief and 2 * len(less_chief := sample.plus(chief.sample, -1.0)) > len(sample):
            sample = less_chief
        if len(sample) >= LEAST_RESIDUALS:
            of_clocks, clock_priors = _clock_partials(sample, has_free_clocks)
            partials = np.hstack([_orbit_and_tag_partials(case, deputy.arcs[0], sample), of_clocks])
            fit = fitted(partials, sample.residuals_m, np.append(_PRIORS, clock_priors))
            change, late_s = change + fit.values[:6], late_s + float(fit.values[_TAGS])
    if fit is None:
        return None
    # Forces, clocks and small burns that the fit lacks leave residuals that are far from white.
    sigmas = fit.sigmas * np.clip(fit.misfit_m / fit.scatter_m, 1.0, 4.0) ** 3
    return DeputyFit(change, sigmas[:6], late_s, sigmas[_TAGS], fit.misfit_m)


def _orbit_and_tag_partials(case: Case, arc: Arc, sample: Sample) -> Floats:
    partials = _position_partials(case, arc)
    rows = np.searchsorted(arc.epochs_ns, sample.epochs_ns).clip(1, len(arc.epochs_ns) - 1)
    back = ((arc.epochs_ns[rows] - sample.epochs_ns) / _STEP_NS).clip(0.0, 1.0)[:, None, None]
    at_epochs = (1.0 - back) * partials[rows] + back * partials[rows - 1]
    of_orbit = np.einsum("ni,nij->nj", sample.sights, at_epochs)
    return np.column_stack([of_orbit, -sample.rates_m_s])


def _may_run_free(case: Case, path: RangePath, chief: Chief | None) -> bool:
    """Whether DRO-B's clock enters this path, and anything suggests that it is not tied."""
    if not path.measurement.clock_share("dro_b"):
        return False
    if any(each.clock_share("dro_b") < 0 for each in case.observations):
        return True
    # With no ranges of DRO-A's to go by, only a drift too large for an orbit's error shows.
    sample, least_m = (chief.sample, _FREE_CLOCK_M) if chief else (path.sample(), _UNSET_CLOCK_M)
    return bool(abs(sample.fit_changes().values[0]) * sample.times_s[-1] > least_m)


def _clock_partials(sample: Sample, has_free_clocks: bool) -> tuple[Floats, Floats]:
    """Columns for an offset, a drift, an ageing, any steps and any wander, with their priors."""
    steady = np.vander(sample.times_s * SECOND_NS / LONGEST_NS, 3, increasing=True)
    partials = np.hstack([steady, _clock_step_partials(sample)])
    priors = np.full(partials.shape[1], np.inf)
    if not has_free_clocks:
        return partials, priors
    of_walk, walk_priors = _clock_walk_partials(sample)
    return np.hstack([partials, of_walk]), np.append(priors, walk_priors)


def _clock_walk_partials(sample: Sample) -> tuple[Floats, Floats]:
    """Columns for the random walk of two quartz clocks' rates, and the prior sigma of each.

    The walk is a change of rate every few hours. Without it, the fit takes a free clock's wander
    for an error of the orbit and of the tags.
    """
    times_s = sample.times_s
    changes_s = np.arange(_WALK_INTERVAL_S, times_s[-1], _WALK_INTERVAL_S)
    sigma_m_s = np.sqrt(2.0 * _QUARTZ_WALK_M2_S3 * _WALK_INTERVAL_S)
    return np.maximum(times_s[:, None] - changes_s, 0.0), np.full(len(changes_s), sigma_m_s)


def _clock_step_partials(sample: Sample) -> Floats:
    """A column for each large step of a clock, which would otherwise bend the orbit."""
    # A running median of three keeps a step, and removes a lone outlier.
    padded_m = np.pad(sample.residuals_m, 1, mode="edge")
    smoothed_m = np.median([padded_m[:-2], padded_m[1:-1], padded_m[2:]], axis=0)
    sizes_m = np.abs(steps_m(sample.epochs_ns, smoothed_m, _LEAST_CLOCK_STEP_M))
    largest = np.argsort(sizes_m)[-_MOST_CLOCK_STEPS:]
    is_after = np.arange(len(sizes_m))[:, None] >= largest[sizes_m[largest] > 0.0]
    return np.where(is_after, 1.0, 0.0)
