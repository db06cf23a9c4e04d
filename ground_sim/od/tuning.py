"""Chooses the filter for a case, and sets it up from the user's options and from the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flight.commands import ABSOLUTE_SETTINGS, CommandError, checked_arguments
from flight.compiler.arrays import Floats, Ints
from flight.interface import BY_NAME, NAV_STATES, SPEED_OF_LIGHT_M_S, NavPlace
from flight.interface.filters import FILTERS
from ground_sim.analysis.results.estimates import sampling_cycles
from ground_sim.astro.observing import compute
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.od.case import Case
from ground_sim.od.feed import Priors
from ground_sim.od.residuals import steps_m, tag_shift_m
from ground_sim.sim.scenario import flight_model, onboard
from ground_sim.sim.scenario.flight_model import CLOCK_ROOM_M, CLOCK_ROOM_M_S

_FROM_THE_FILES = {"table": b"", "first_epoch_ns": 0, "guess": [0.0] * 6}
_WHITE_ADEV_1S = 1e-12
_WALK_ADEV_1DAY = {"atomic": 2e-14, "quartz": 1e-12}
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
_WANDER = "dro_wander_sigma_m_s2"
_QUIET_FORCES = {_WANDER: 1e-11, "dro_push_sigma_m_s2": 0.0}
_ALONE = "DRO-A has no ranges of the kind that DRO-B has"
_FIX_WHITE_SHARE = 0.3  # An OEM's error is smooth, so little of it is new in each cycle.
_TIED_M = 30.0  # Delays, and a steered clock, stay within this.
# What two ranges share is left wholly to a LEO's clock that is this wild, and new in every cycle.
_DIFFERENCED = {"differenced_ranges": True, "leo_clock_sigma_m": 1e7, "leo_clock_time_s": 1.0}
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

    def describe(self) -> str:
        forces = ", forces as modelled" if self.is_quiet else ""
        return f"{self.filter} filter, {self.clock} clocks{forces}"


def checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    try:
        if fixed := _FROM_THE_FILES.keys() & settings.keys():
            raise CommandError(f"{min(fixed)} comes from the files, and cannot be set")
        return checked_arguments("configure", {"horizon_cycles": 1, **settings, **_FROM_THE_FILES})
    except CommandError as error:
        raise InputError(str(error)) from None


def choices(case: Case, options: Options, has_burns: bool) -> list[Choice]:
    """The models to try, simplest first: the paper's, unless the options or the data need more."""
    is_dual, name = any(path.startswith("return") for path in case.ranges), _filter(case, options)
    clock = options.clock if case.basis.clock_sign else "tied"
    if name and FILTERS[name].is_relative:
        return [Choice(name, clock or "tied", "it was asked for")]
    # With return ranges a loose clock model costs little, and is safe for any clock.
    clocks = [clock] if clock else ["quartz"] if is_dual else ["tied", *_WALK_ADEV_1DAY]
    needs = {
        "it was asked for": "filter" in options.settings,
        _ALONE: bool(name),
        "there are return ranges": is_dual,
        "the clocks run free": clocks[0] != "tied",
        "there are burns": has_burns,
        "a setting is for that filter": bool(ABSOLUTE_SETTINGS.keys() & options.settings.keys()),
    }
    reason = next((reason for reason, holds in needs.items() if holds), None)
    found = [] if reason else [Choice("differential", "tied", "the data and options need no more")]
    reason = reason or "the data contradict the differential filter"
    if clocks[0] == "tied" and not has_burns and _WANDER not in options.settings:
        found.append(Choice(name or "joint", "tied", reason, is_quiet=True))
    found.append(Choice(name or "joint", clocks[0], reason))
    return found + [
        Choice(name or "joint", each, "the data contradict tied clocks") for each in clocks[1:]
    ]


def _filter(case: Case, options: Options) -> str | None:
    """The one that is asked for, or the only one that will do. Raises InputError if it will not."""
    name: str | None = options.settings.get("filter")
    if case.basis.is_differenced and name == "subtraction":
        raise InputError(
            "the subtraction filter needs DRO-B's own ranges, and these are differences, or of "
            "mixed kinds that only differences can join. Use the differential or the joint filter"
        )
    if "range_a" in case.ranges:
        return name
    if name not in (None, "subtraction"):
        raise InputError(f"the {name} filter cannot be used, since {_ALONE}. Use subtraction")
    return "subtraction"


def tied_within_m(options: Options) -> float:
    """How far ranges may lie from the given orbits, if the clocks are tied."""
    return _TIED_M + 6.0 * (options.chief_sigma_m + options.leo_sigma_m)


def is_drifting(case: Case, options: Options) -> bool:
    """Whether DRO-A's ranges show a clock that runs free. They cannot say if it is the LEO's.

    Differences cannot show that none does.
    """
    return case.basis.is_differenced or bool(chief_miss_m(case, options))


def chief_miss_m(case: Case, options: Options) -> float:
    """How far DRO-A's ranges lie from the given orbits, or zero if tied clocks allow for that.

    A tied clock can be set again, so steps do not count. The filter finds those.
    """
    limit_m = tied_within_m(options)
    epochs_ns, residuals_m = _chief_residuals_m(case)
    if not case.basis.deputy_residuals:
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
    epochs_ns, residuals_m = _chief_residuals_m(case)
    if choice.clock != "tied":
        offset_m: float = np.median(residuals_m[:9]).item()
        clock_sigmas = max(CLOCK_ROOM_M, 3.0 * abs(offset_m)), CLOCK_ROOM_M_S
        defaults |= _free_clocks(choice.clock, clock_sigmas)
    if not FILTERS[choice.filter].is_relative:
        defaults |= _FLIGHT_DEFAULTS | {"fix_bias_sigma_m": options.leo_sigma_m}
        defaults |= _QUIET_FORCES if choice.is_quiet else {}
        if choice.clock == "tied":
            range_sigma_m = checked(options.settings)["range_sigma_m"]
            defaults |= _common_error(epochs_ns, residuals_m, range_sigma_m)
        else:
            # A difference of ranges from the DROs is tagged by the LEO, and negates their clocks.
            defaults["time_service"] = defaults["receiver_tags"] = case.basis.clock_sign > 0
    fixed = {"filter": choice.filter, **(_DIFFERENCED if case.basis.is_differenced else {})}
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


def _free_clocks(kind: str, sigmas: tuple[float, float]) -> dict[str, Any]:
    white_m2_s, walk_m2_s3 = flight_model.clock_noise(_WHITE_ADEV_1S, _WALK_ADEV_1DAY[kind])
    return {
        "relativistic_clocks": True,
        "dro_clock_white_m2_s": white_m2_s,
        "dro_clock_walk_m2_s3": walk_m2_s3,
        "relative_bias_sigma_m": min(2.0 * sigmas[0], 1e7),
        "relative_drift_sigma_m_s": 2.0 * sigmas[1],
        "leo_clock_sigma_m": _LEO_CLOCK_SIGMA_M,
        "leo_clock_time_s": _LEO_CLOCK_TIME_S,
    }


def _gaps(case: Case, step_s: float) -> dict[str, float]:
    """Sparse ranges are no outage."""
    gaps_s = np.diff(case.ranges["range_b"].epochs_ns) / SECOND_NS
    interval_s = float(np.median(gaps_s)) if len(gaps_s) else step_s
    return {"coasting_after_s": onboard.coasting_after_s(interval_s, step_s)}


def guess_sigmas(case: Case) -> dict[str, Any]:
    """The largest axis of the first guess's covariance, if it has one."""
    if case.guess_covariance is None:
        return {}
    variances = np.diag(case.guess_covariance).reshape(2, 3).max(axis=1)
    names = "position_sigma_m", "velocity_sigma_m_s"
    return {name: float(np.sqrt(v)) for name, v in zip(names, variances, strict=True) if v > 0}


def _chief_residuals_m(case: Case) -> tuple[Ints, Floats]:
    """What DRO-A's ranges leave over the given orbits, at most once a minute; or DRO-B's."""
    if stand_in := case.basis.deputy_residuals:
        return stand_in.epochs_ns, stand_in.ranges_m
    ranges = case.ranges["range_a"]
    rows = np.unique(ranges.epochs_ns // (60 * SECOND_NS), return_index=True)[1]
    epochs_ns = ranges.epochs_ns[rows]
    orbits = {"leo": case.leo.states_at, "dro_a": case.chief.states_at}
    residuals_m = ranges.ranges_m[rows] - compute(BY_NAME["range_a"], epochs_ns, orbits).values_m
    is_known = np.isfinite(residuals_m)
    return epochs_ns[is_known], residuals_m[is_known]


def _common_error(epochs_ns: Ints, residuals_m: Floats, range_sigma_m: float) -> dict[str, float]:
    """With tied clocks, all that the ranges share is put down to the LEO's, and sized from them."""
    white_m2_s = 2.0 * _LEO_CLOCK_SIGMA_M**2 / _LEO_CLOCK_TIME_S
    for lag in (1, 4, 16, 64, 256):
        if lag < len(epochs_ns) // 4:
            change_m = _MAD_TO_SIGMA * np.median(np.abs(residuals_m[lag:] - residuals_m[:-lag]))
            span_s = max(float(np.median(epochs_ns[lag:] - epochs_ns[:-lag])) / 1e9, 1.0)
            # A quarter more than the noise, so that chance alone does not look like a walk.
            white_m2_s = max(white_m2_s, float(change_m**2 - 2.5 * range_sigma_m**2) / span_s)
    sigma_m = min(10.0 + 3.0 * float(np.percentile(np.abs(residuals_m), 90)), 1e7)
    return {
        "leo_clock_sigma_m": sigma_m,
        "leo_clock_time_s": max(2.0 * sigma_m**2 / white_m2_s, 1.0),
    }


def _other_states(
    case: Case, configuration: Mapping[str, Any], clock_sigmas: tuple[float, float]
) -> tuple[Floats, Floats]:
    state, sigmas = np.zeros((2, NAV_STATES))
    rows = [NavPlace.DRO_CR, NavPlace.LEO_CR]
    state[rows], sigmas[rows] = configuration["cr"][::2], configuration["cr_sigma"]
    if (fitted := case.basis.chief_cr) and fitted[1] < configuration["cr_sigma"]:
        state[NavPlace.DRO_CR], sigmas[NavPlace.DRO_CR] = fitted
    density = NavPlace.LEO_DENSITY
    state[density], sigmas[density] = 1.0, configuration["density_sigma"]
    sigmas[[NavPlace.DRO_BIAS, NavPlace.DRO_DRIFT]] = clock_sigmas
    return state, sigmas
