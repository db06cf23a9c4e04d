"""Sets a filter up for a case, from the user's options and from the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flight.commands import CommandError, checked_arguments
from flight.compiler.arrays import Floats, Ints
from flight.interface import (
    BY_NAME,
    DEFAULT_PATHS,
    NAV_STATES,
    SPEED_OF_LIGHT_M_S,
    Measurement,
    NavPlace,
)
from flight.interface.filters import FILTERS
from ground_sim.analysis.residuals.statistics import steps_m
from ground_sim.analysis.results.estimates import sampling_cycles
from ground_sim.astro.observing import compute
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.od.case import Case
from ground_sim.od.feed import DRO_RATE_RAD_S, Priors, orbit_covariances
from ground_sim.od.reduction import kinds
from ground_sim.od.residuals import tag_shift_m
from ground_sim.sim.scenario import flight_model, onboard

_FROM_THE_FILES = {"table": b"", "first_epoch_ns": 0, "guess": [0.0] * 6}
_WHITE_ADEV_1S = 1e-12
WALK_ADEV_1DAY = {"atomic": 2e-14, "quartz": 1e-12}
# The LEO's clock is steered to TT by GNSS, to 3 ns over an hour.
_LEO_CLOCK_SIGMA_M, _LEO_CLOCK_TIME_S = 3e-9 * SPEED_OF_LIGHT_M_S, 3600.0
# Somebody else's satellites have surfaces, and their tools have models, that differ from ours.
_FLIGHT_DEFAULTS = {
    **flight_model.FORCES,
    **flight_model.delay_settings(sigma_m=0.3, wander_m=0.05, wander_time_s=86_400.0),
    "planets": True,
    "shapiro_delay": True,
    "receiver_tags": True,
    "cr_sigma": 0.65,
    "density_sigma": 1.0,
    "dro_acceleration_sigma_m_s2": [0.0] * 3,
    "leo_acceleration_sigma_m_s2": [1e-7] * 3,
}
# Simulated orbits often have no force that our models lack. The wander is then only a probe: it
# grows if there is one.
WANDER = "dro_wander_sigma_m_s2"
_QUIET_FORCES = {WANDER: 1e-11, "dro_push_sigma_m_s2": 0.0}
_FIX_WHITE_SHARE = 0.3  # An OEM's error is smooth, so little of it is new in each cycle.
_TIED_M = 30.0  # Delays, and a steered clock, stay within this.
_RANGE_A = BY_NAME["range_a"]
_LEAST_CHIEF_BIAS_M = 0.1  # Tools' models differ by this much, even of an orbit that has no error.
_OTHER_MODELS_M_S2 = 3e-9  # As white noise, this covers the planets' pull, which some tools lack.
_CLOCK_RELATIVITY_SIGMA = 0.5  # A clock with no relativistic rate at all is then two sigma out.
_LARGE_DELAY_M = 3e3  # This is 20 microseconds in a round trip.
# A clock that nobody has set may be a second out, and gain a microsecond in three.
_UNSET_CLOCK_SIGMAS = 3e8, 100.0
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Options:
    settings: Mapping[str, Any] = field(default_factory=dict)  # Of `configure`, over our defaults.
    clock: str | None = None  # tied, atomic or quartz.
    chief_sigma_m: float = 1.0
    leo_sigma_m: float = 1.0
    is_forced: bool = False  # To fly data that the check finds fault with.


@dataclass(frozen=True)
class Choice:
    filter: str
    clock: str
    reason: str
    is_quiet: bool = False  # Whether it takes the forces to be as modelled.
    has_large_delay: bool = False  # Whether it makes room for one in the two-way ranges.

    def describe(self) -> str:
        forces = ", forces as modelled" if self.is_quiet else ""
        delay = ", a large delay" if self.has_large_delay else ""
        return f"{self.filter} filter, {self.clock} clocks{forces}{delay}"


def checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    try:
        if fixed := _FROM_THE_FILES.keys() & settings.keys():
            raise CommandError(f"{min(fixed)} comes from the files, and cannot be set")
        return checked_arguments("configure", {"horizon_cycles": 1, **settings, **_FROM_THE_FILES})
    except CommandError as error:
        raise InputError(str(error)) from None


def tied_within_m(options: Options) -> float:
    """How far ranges may lie from the given orbits, if the clocks are tied."""
    return _TIED_M + 6.0 * (options.chief_sigma_m + options.leo_sigma_m)


def chief_miss_m(case: Case, options: Options) -> float:
    """How far DRO-A's ranges lie from the given orbits, or zero if tied clocks allow for that.

    A tied clock can be set again, so steps do not count. The filter finds those.
    """
    limit_m = tied_within_m(options)
    is_one_way = _RANGE_A in case.observations
    epochs_ns, residuals_m = _chief_residuals_m(
        case, _RANGE_A if is_one_way else kinds.chiefs_two_way(case.observations)
    )
    if not len(epochs_ns):
        return 0.0
    if is_one_way:
        apart = case.chief.states_at(epochs_ns) - case.leo.states_at(epochs_ns)
        sights = apart[:, :3] / np.linalg.norm(apart[:, :3], axis=1, keepdims=True)
        residuals_m = residuals_m + tag_shift_m(residuals_m, (sights * apart[:, 3:]).sum(axis=1))
    stepped_m = np.cumsum(steps_m(epochs_ns, residuals_m, limit_m))
    low_m, high_m = np.percentile(residuals_m - stepped_m, [5, 95])
    miss_m = float(max(-low_m, high_m, high_m - low_m))
    return miss_m if miss_m > limit_m else 0.0


def tune(case: Case, options: Options, choice: Choice) -> tuple[dict[str, Any], Priors]:
    """The arguments of `configure`, and what the nav states are to say."""
    defaults = guess_sigmas(case) | _gaps(case, checked(options.settings)["step_ns"] / SECOND_NS)
    defaults["estimates_every_cycles"] = sampling_cycles(case.cycles)
    clock_sigmas: tuple[float, float] = 0.0, 0.0
    epochs_ns, residuals_m = _chief_residuals_m(case, _RANGE_A)
    if choice.clock != "tied":
        clock_sigmas = _UNSET_CLOCK_SIGMAS
        defaults |= _free_clocks(choice.clock, clock_sigmas)
    if not FILTERS[choice.filter].is_relative:
        defaults |= _FLIGHT_DEFAULTS | {"fix_bias_sigma_m": options.leo_sigma_m}
        defaults |= _QUIET_FORCES if choice.is_quiet else {"learning": True}
        range_sigma_m = checked(options.settings)["range_sigma_m"]
        if choice.clock == "tied":
            # All that the one-way ranges share is then put down to the LEO's clock.
            sigma_m, time_s = _shared_error(epochs_ns, residuals_m, range_sigma_m)
            defaults |= {"leo_clock_sigma_m": sigma_m, "leo_clock_time_s": time_s}
        else:
            defaults["time_service"] = True
        if kinds.has_two_way(case.observations):
            defaults |= _two_way_delay(case, choice, range_sigma_m)
        if not kinds.is_paired(case.observations):
            defaults |= _unpaired(case, options, choice)
    fixed = {"filter": choice.filter, "paths": _paths(case)}
    settings = checked({**defaults, **options.settings, **fixed})
    configuration = settings | {
        "table": case.propagator.table.to_bytes(),
        "first_epoch_ns": case.first_ns,
        "guess": case.guess.tolist(),
    }
    if choice.clock == "tied":  # Unless the settings say that they are not.
        bias_m, drift_m_s = (
            settings[f"relative_{key}"] for key in ("bias_sigma_m", "drift_sigma_m_s")
        )
        clock_sigmas = bias_m, drift_m_s
    sigmas_m = options.chief_sigma_m, options.leo_sigma_m, _FIX_WHITE_SHARE * options.leo_sigma_m
    return configuration, Priors(*sigmas_m, *_other_states(case, configuration, clock_sigmas))


def _paths(case: Case) -> list[str]:
    """The link table. One-way ranges alone keep the usual one, as in a flight."""
    names = [each.name for each in case.observations]
    return list(DEFAULT_PATHS) if set(names) <= set(DEFAULT_PATHS) else names


def _unpaired(case: Case, options: Options, choice: Choice) -> dict[str, Any]:
    """What an absolute filter needs where no range of DRO-A's is like DRO-B's.

    Differences say little of where DRO-A is, so its estimate would drift off by kilometres, and
    take the pair through the wrong gravity. The joint filter is therefore given DRO-A's orbit.
    Nor is there anything to show that the data were made with other models than ours, such as
    with no planets, or with clocks that lack the relativistic rate. So room is made for that.
    """
    epochs_ns = np.array(sorted(case.chief.covariances) or [case.first_ns])
    covariances = orbit_covariances(case.chief, epochs_ns, options.chief_sigma_m, DRO_RATE_RAD_S)
    variances_m2 = np.diagonal(covariances, axis1=1, axis2=2)[:, :3].max(axis=1)
    sigma_m = float(np.sqrt(np.median(variances_m2)))
    settings: dict[str, Any] = {}
    if choice.filter == "joint":
        settings["chief_fix_bias_sigma_m"] = float(np.clip(sigma_m, _LEAST_CHIEF_BIAS_M, 1e7))
    if choice.clock != "tied":
        settings["clock_relativity_sigma"] = _CLOCK_RELATIVITY_SIGMA
    if choice.is_quiet and not kinds.has_shared_errors(case.observations):
        settings["dro_acceleration_sigma_m_s2"] = [_OTHER_MODELS_M_S2] * 3
    return settings


def _two_way_delay(case: Case, choice: Choice, range_sigma_m: float) -> dict[str, float]:
    sigma_m, time_s = _shared_error(
        *_chief_residuals_m(case, kinds.chiefs_two_way(case.observations)), range_sigma_m
    )
    if choice.has_large_delay:  # The time constant grows too, so that it changes no faster.
        sigma_m, time_s = _LARGE_DELAY_M, time_s * (_LARGE_DELAY_M / sigma_m) ** 2
    return {"two_way_delay_sigma_m": sigma_m, "two_way_delay_time_s": time_s}


def _free_clocks(kind: str, sigmas: tuple[float, float]) -> dict[str, Any]:
    white_m2_s, walk_m2_s3 = flight_model.clock_noise(_WHITE_ADEV_1S, WALK_ADEV_1DAY[kind])
    return {
        "relativistic_clocks": True,
        "dro_clock_white_m2_s": white_m2_s,
        "dro_clock_walk_m2_s3": walk_m2_s3,
        "relative_bias_sigma_m": 2.0 * sigmas[0],
        "relative_drift_sigma_m_s": 2.0 * sigmas[1],
        "leo_clock_sigma_m": _LEO_CLOCK_SIGMA_M,
        "leo_clock_time_s": _LEO_CLOCK_TIME_S,
    }


def _gaps(case: Case, step_s: float) -> dict[str, float]:
    """Sparse ranges are no outage."""
    tags_ns = [each.epochs_ns for key, each in case.observations.items() if "dro_b" in key.crafts]
    gaps_s = np.concatenate([np.diff(each) for each in tags_ns]) / SECOND_NS
    interval_s = float(np.median(gaps_s)) if len(gaps_s) else step_s
    return {"coasting_after_s": onboard.coasting_after_s(interval_s, step_s)}


def guess_sigmas(case: Case) -> dict[str, Any]:
    """The largest axis of the first guess's covariance, if it has one."""
    if case.guess_covariance is None:
        return {}
    variances = np.diag(case.guess_covariance).reshape(2, 3).max(axis=1)
    names = "position_sigma_m", "velocity_sigma_m_s"
    return {name: float(np.sqrt(v)) for name, v in zip(names, variances, strict=True) if v > 0}


def _chief_residuals_m(case: Case, measurement: Measurement) -> tuple[Ints, Floats]:
    """What any of DRO-A's ranges of one kind leave over the given orbits, at most once a minute."""
    if (ranges := case.observations.get(measurement)) is None:
        return np.zeros(0, np.int64), np.zeros(0)
    rows = np.unique(ranges.epochs_ns // (60 * SECOND_NS), return_index=True)[1]
    epochs_ns = ranges.epochs_ns[rows]
    orbits = {"leo": case.leo.states_at, "dro_a": case.chief.states_at}
    residuals_m = ranges.ranges_m[rows] - compute(measurement, epochs_ns, orbits).values_m
    is_known = np.isfinite(residuals_m)
    return epochs_ns[is_known], residuals_m[is_known]


def _shared_error(
    epochs_ns: Ints, residuals_m: Floats, range_sigma_m: float
) -> tuple[float, float]:
    """The sigma and the time constant of the error that both DROs' ranges share, from DRO-A's."""
    white_m2_s = 2.0 * _LEO_CLOCK_SIGMA_M**2 / _LEO_CLOCK_TIME_S
    for lag in (1, 4, 16, 64, 256):
        if lag < len(epochs_ns) // 4:
            change_m = _MAD_TO_SIGMA * np.median(np.abs(residuals_m[lag:] - residuals_m[:-lag]))
            span_s = max(float(np.median(epochs_ns[lag:] - epochs_ns[:-lag])) / 1e9, 1.0)
            # A quarter more than the noise, so that chance alone does not look like a walk.
            white_m2_s = max(white_m2_s, float(change_m**2 - 2.5 * range_sigma_m**2) / span_s)
    size_m = float(np.percentile(np.abs(residuals_m), 90)) if len(residuals_m) else 0.0
    sigma_m = min(10.0 + 3.0 * size_m, 1e7)
    return sigma_m, max(2.0 * sigma_m**2 / white_m2_s, 1.0)


def _other_states(
    case: Case, configuration: Mapping[str, Any], clock_sigmas: tuple[float, float]
) -> tuple[Floats, Floats]:
    state, sigmas = np.zeros((2, NAV_STATES))
    rows = [NavPlace.DRO_CR, NavPlace.LEO_CR]
    state[rows], sigmas[rows] = configuration["cr"][::2], configuration["cr_sigma"]
    density = NavPlace.LEO_DENSITY
    state[density], sigmas[density] = 1.0, configuration["density_sigma"]
    sigmas[[NavPlace.DRO_BIAS, NavPlace.DRO_DRIFT]] = clock_sigmas
    return state, sigmas
