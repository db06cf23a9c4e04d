"""The check before `navigate` flies: do the ranges belong to the given orbits, and if not, why?

A cause is named only when allowing for it makes the residuals much smaller. A misfit that no cause
explains is left to the filter, since an error that both ranges share does it no harm.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flight.interface import RANGE_PATHS, SPEED_OF_LIGHT_M_S
from ground_sim.astro.timescales import DAY_NS, SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.od.case import Case
from ground_sim.od.deputy_fit import LONGEST_NS, DeputyFit, coasted, fit_deputy
from ground_sim.od.residuals import (
    LEAST_CLOCK_STEP_M,
    LEAST_RANGES,
    RangePath,
    Sample,
    less_clock_s,
    steps_m,
)

_BY_TAGS, _BY_EXCHANGE = 1.5, 10.0  # The factors by which each cause must shrink the residuals.
_LEO_RATE_RAD_S, _LEO_SPEED_M_S, _DRO_DISTANCE_M = 1.1e-3, 7.6e3, 3.5e8
_TAG_WINDOW_NS = 3 * DAY_NS
_HARMLESS_M = 3.0
_FOLLOWED_SHARE = 0.5
_RETURN_SIGMA_S = 2e-4  # What a fitted orbit that is 60 km out looks like.
_SCALES = {
    1e3: "1000 times too long: are they metres, under RANGE_UNITS = km?",
    1e-3: "1000 times too short: check their units",
    2.0: "twice too long: are they two-way, a round trip labelled one-way?",
    0.5: "half of what they should be: were one-way ranges halved, as a round trip is?",
    1e3 / SPEED_OF_LIGHT_M_S: "light times in seconds, under the wrong units; set RANGE_UNITS = s",
}
_DIFFERENCE_SCALES = {
    -1.0: "of the wrong sign: a SINGLE_DIFF range is PATH_2 less PATH_1",
    **{scale: text for scale, text in _SCALES.items() if not 0.1 < scale < 10.0},
}
_TIME_SYSTEMS_S = {
    18.0: "GPS time and UTC",
    37.0: "TAI and UTC",
    69.184: "TT or TDB and UTC",
    32.184: "TT and TAI",
    19.0: "TAI and GPS time",
    51.184: "TT and GPS time",
}
_LABELS = {
    "range_a": "the ranges to DRO-A",
    "range_b": "the ranges to DRO-B",
    "return_a": "the ranges from DRO-A",
    "return_b": "the ranges from DRO-B",
}


@dataclass(frozen=True)
class Finding:
    text: str
    is_fatal: bool = True  # Whether the filter could be led astray without knowing it.
    is_of_tags: bool = False


def diagnose(
    case: Case, settings: Mapping[str, Any], sigmas_m: tuple[float, float]
) -> list[Finding]:
    """`settings` are those of `configure`, and `sigmas_m` the errors of DRO-A and the LEO."""
    last_ns = min(int(each.epochs_ns[0]) for each in case.ranges.values()) + LONGEST_NS
    try:
        deputy = coasted(case, settings, last_ns)
    except InputError as error:
        return [Finding(f"the initial state is wrong: from it, {error}")]
    paths = {}
    for name, (sender, receiver) in RANGE_PATHS.items():
        if name in case.ranges:
            dro = case.chief if "dro_a" in (sender, receiver) else deputy
            path = RangePath(case.ranges[name], case.leo, dro, receiver == "leo").thinned(last_ns)
            if len(path.sample().tags_ns) >= LEAST_RANGES:
                paths[name] = path
    # Each check takes it that those before it found nothing.
    for found in (_wrong_scales(paths), _exchanges(paths), _of_differences(case, settings, paths)):
        if findings := list(found):
            return findings
    findings = list(_of_tags_and_start(case, settings, paths, sigmas_m))
    if (share := case.basis.followed_share) < _FOLLOWED_SHARE:
        cause = "so they cannot be reduced to one-way ranges safely"
        findings.append(Finding(f"{1 - share:.0%} of the ranges fit no orbit of DRO-B, {cause}"))
    return findings


def _wrong_scales(paths: Mapping[str, RangePath]) -> Iterator[Finding]:
    """A wrong scale stretches the changes of a range as much as the range. An offset does not."""
    for name, path in paths.items():
        sample = path.sample()
        ratio = float(np.median(sample.measured_m / sample.modelled_m))
        slope = np.polyfit(sample.modelled_m - sample.modelled_m[0], sample.measured_m, 1)[0]
        if abs(ratio - 1.0) > 0.25 and abs(slope - ratio) < 0.2 * abs(ratio):
            known = (text for scale, text in _SCALES.items() if abs(ratio / scale - 1.0) < 0.05)
            cause = next(known, f"{ratio:.4g} times what the orbits give: check their units")
            yield Finding(f"{_LABELS[name]} are {cause}")


def _exchanges(paths: Mapping[str, RangePath]) -> Iterator[Finding]:
    for ours, theirs in (("range_a", "range_b"), ("return_a", "return_b")):
        if ours in paths and theirs in paths:
            own_m = paths[ours].sample().fit_changes().misfit_m
            other_m = (
                replace(paths[ours], ranges=paths[theirs].ranges).sample().fit_changes().misfit_m
            )
            if own_m > _BY_EXCHANGE * other_m:
                yield Finding(
                    f"the two links look exchanged: {_LABELS[theirs]} fit DRO-A's orbit to "
                    f"{other_m:.3g} m, and {_LABELS[ours]} to {own_m:.3g} m. Swap the TDM's "
                    "participants, or --chief-name and --deputy-name"
                )


def _of_differences(
    case: Case, settings: Mapping[str, Any], paths: Mapping[str, RangePath]
) -> Iterator[Finding]:
    """A pair's orbit, mirrored or scaled, is nearly an orbit too, so only the first guess tells."""
    if not (case.basis.is_differenced and paths.keys() >= {"range_a", "range_b"}):
        return
    of_a, of_b = paths["range_a"].sample(), paths["range_b"].sample()
    tags_ns, a, b = (
        each[:LEAST_RANGES] for each in np.intersect1d(of_a.tags_ns, of_b.tags_ns, True, True)
    )
    if len(tags_ns) < LEAST_RANGES:
        return
    times_s, sigma_m_s = (tags_ns - case.first_ns) / SECOND_NS, settings["velocity_sigma_m_s"]
    sigma_m = np.hypot(settings["position_sigma_m"], times_s[-1] * sigma_m_s)
    sigma_m_s = np.hypot(sigma_m_s, sigma_m * _LEO_SPEED_M_S / _DRO_DISTANCE_M)

    def fits(scale: float) -> bool:
        left_m = (of_b.measured_m[b] - of_a.measured_m[a]) / scale
        left_m -= of_b.modelled_m[b] - of_a.modelled_m[a]
        rate_m_s = np.median(np.abs(np.diff(left_m) / np.diff(times_s)))
        return bool(np.median(np.abs(left_m)) < 4.0 * sigma_m and rate_m_s < 4.0 * sigma_m_s)

    scales = [scale for scale in _DIFFERENCE_SCALES if fits(scale)]
    if len(scales) == 1 and not fits(1.0):
        cause = _DIFFERENCE_SCALES[scales[0]]
        yield Finding(f"by the initial state, the differenced ranges are {cause}")


def _lateness_s(path: RangePath) -> float:
    """How late the tags are against a given orbit, or zero if that would explain little."""
    path = path.thinned(int(path.ranges.epochs_ns[0]) + _TAG_WINDOW_NS)
    if len((given := path.sample()).tags_ns) < LEAST_RANGES:
        return 0.0
    best_s, best_m = 0.0, (as_given_m := given.fit_changes().misfit_m)
    is_gross = as_given_m > 1e5  # As with local time, which goes by quarters of an hour.
    for late_s in [0.0, *(900.0 * each for each in range(-56, 57) if is_gross)]:
        for _ in range(3):
            if len((sample := path.sample(late_s)).tags_ns) < LEAST_RANGES:
                break
            fit = sample.fit_changes(with_tags=True)
            late_s += float(np.clip(fit.values[1], -900.0, 900.0))
        else:
            best_m, best_s = min((best_m, best_s), (fit.misfit_m, late_s))
    if as_given_m < _BY_TAGS * best_m:
        return 0.0
    return less_clock_s(best_s, float(np.median(path.sample(best_s).residuals_m)))


def _of_tags_and_start(
    case: Case,
    settings: Mapping[str, Any],
    paths: Mapping[str, RangePath],
    sigmas_m: tuple[float, float],
) -> Iterator[Finding]:
    # An error of either orbit, along the LEO's track, looks like an error of the tags.
    allowed_s = 2e-4 + 3.0 * sigmas_m[0] / _DRO_DISTANCE_M / _LEO_RATE_RAD_S
    late_s = {name: _lateness_s(path) for name, path in paths.items() if path.dro is case.chief}
    separation_m = float(np.linalg.norm(case.guess[:3]))
    for name, each_s in late_s.items():
        if abs(each_s) > allowed_s + 3.0 * sigmas_m[1] / _LEO_SPEED_M_S:
            # What both links share only turns the pair, by the angle that the LEO moves.
            is_fatal = abs(each_s) * _LEO_RATE_RAD_S * separation_m > _HARMLESS_M
            text = f"the tags of {_LABELS[name]} are {_described(each_s)}"
            yield Finding(text, is_fatal, is_of_tags=True)
            if is_fatal:
                return
    if "range_b" in paths:
        yield from _of_deputy(case, settings, paths, allowed_s, sigmas_m[0])


def _of_deputy(
    case: Case,
    settings: Mapping[str, Any],
    paths: Mapping[str, RangePath],
    allowed_s: float,
    chief_sigma_m: float,
) -> Iterator[Finding]:
    """DRO-B's orbit is not given, so its tags show only against its dynamics, or a return path."""
    outward, of_chief = paths["range_b"], paths["range_a"].sample() if "range_a" in paths else None
    gross_s = _lateness_s(outward)
    fit = fit_deputy(case, settings, outward, of_chief, gross_s if abs(gross_s) > 600.0 else 0.0)
    if fit and (wrong_start := list(_of_start(case, settings, fit))):
        yield from wrong_start
        return
    # The fit is to ranges less DRO-A's residuals, and so can take that orbit's error for a lag.
    of_chief_s = 0.25 * chief_sigma_m / _LEO_SPEED_M_S
    estimates = [(fit.late_s, fit.late_sigma_s + of_chief_s)] if fit else []
    if fit and "return_b" in paths:
        # The two paths meet the LEO a light time apart, so a poor orbit looks like poor tags too.
        last_ns = int(outward.ranges.epochs_ns[0]) + _TAG_WINDOW_NS
        deputy = coasted(case, settings, last_ns, fit.change)
        out, back = (replace(paths[name], dro=deputy).sample() for name in ("range_b", "return_b"))
        both = out.less(back) if len(back.tags_ns) else back
        if len(both.tags_ns) >= LEAST_RANGES:
            both = _without_clock_steps(both)
            steps = both.fit_changes(with_tags=True)
            ahead_m = float(np.median(both.residuals_m)) / 2
            sigma_s = max(steps.sigmas[1], _RETURN_SIGMA_S)
            estimates.append((less_clock_s(steps.values[1], ahead_m), sigma_s))
    for late_s, sigma_s in estimates:
        if abs(late_s) > allowed_s + 4.0 * sigma_s:
            offset = f"against the others, those of the ranges to DRO-B are {_described(late_s)}"
            if case.basis.is_differenced:  # Tags that are all far out look the same.
                offset += "; or check the differences' time system and TIMETAG_REF"
            yield Finding(f"one receiver's tags are offset: {offset}")
            return


def _without_clock_steps(both: Sample) -> Sample:
    """`both` holds outward residuals less return ones, so a clock's step shows in it twice over.

    That clock tags only one of the two directions, and makes those tags late by the step.
    """
    stepped_m = np.cumsum(steps_m(both.tags_ns, both.residuals_m, LEAST_CLOCK_STEP_M))
    late_s = stepped_m / (2.0 * SPEED_OF_LIGHT_M_S)
    return replace(both, measured_m=both.measured_m - stepped_m + both.rates_m_s * late_s)


def _described(late_s: float) -> str:
    text = f"{abs(late_s):.4g} s {'late' if late_s > 0 else 'early'}"
    for gap_s, systems in _TIME_SYSTEMS_S.items():
        if abs(abs(late_s) - gap_s) < 0.3:
            return f"{text}, which is the gap between {systems}: check each file's time system"
    if abs(late_s) > 600.0:
        return f"{text}: is their time system a local one?"
    if 0.8 < abs(late_s) < 1.7:
        return f"{text}, about a light time: check TIMETAG_REF, and which way each PATH runs"
    if 1.7 <= abs(late_s) < 3.4:
        return f"{text}, about a round trip: check TIMETAG_REF"
    return f"{text}, unless an orbit is worse than --chief-sigma and --leo-sigma say"


def _of_start(case: Case, settings: Mapping[str, Any], fit: DeputyFit) -> Iterator[Finding]:
    """Not fatal, since the filter doubts a start that the ranges contradict, and can recover.

    A modulus that was resolved from that start cannot.
    """
    off_m, off_m_s = np.linalg.norm(fit.change.reshape(2, 3), axis=1)
    sigma_m, sigma_m_s = settings["position_sigma_m"], settings["velocity_sigma_m_s"]
    allowed = 6.0 * np.repeat([sigma_m, sigma_m_s], 3) + 3.0 * fit.change_sigmas
    if (np.abs(fit.change) > allowed).any():
        is_fatal = bool(2.0 * off_m > case.basis.modulus_m)
        yield Finding(
            f"the initial state looks wrong: the ranges put DRO-B {off_m / 1e3:.4g} km and "
            f"{off_m_s:.3g} m/s from it, where its sigmas are {sigma_m:g} m and {sigma_m_s:g} m/s"
            + ". That is too far out to have resolved RANGE_MODULUS"
            * is_fatal,
            is_fatal,
        )
