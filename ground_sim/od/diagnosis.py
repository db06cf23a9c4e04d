"""The check before `navigate` flies: do the ranges belong to the given orbits, and if not, why?

A cause is named only when allowing for it makes the residuals much smaller. A misfit that no cause
explains is left to the filter, since an error that both ranges share does it no harm.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from flight.interface import Measurement
from ground_sim.analysis.residuals.statistics import LEAST_RESIDUALS
from ground_sim.astro.timescales import DAY_NS, SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.common.object_names import OBJECT_NAMES
from ground_sim.od.case import Case
from ground_sim.od.deputy_fit import LONGEST_NS, Chief, DeputyFit, coasted, fit_deputy
from ground_sim.od.mistakes import (
    SCALES,
    TAG_WINDOW_NS,
    Timing,
    described_lateness,
    find_clock_timing,
    find_timing,
    wrong_scale,
)
from ground_sim.od.residuals import RangePath, Sample

_Paths: TypeAlias = dict[Measurement, RangePath]

_BY_EXCHANGE = 10.0  # The factor by which exchanging the links must shrink the residuals.
_LEO_RATE_RAD_S, _LEO_SPEED_M_S, _DRO_DISTANCE_M = 1.1e-3, 7.6e3, 3.5e8
_HARMLESS_M = 3.0
_FITS_AS_WELL = 1.5  # Two misfits within this factor of each other are alike.
_RETURN_SIGMA_S = 2e-4  # What a fitted orbit that is 60 km out looks like.
_LOCAL_TIME_S = 600.0  # Tags that are later than this are in a local time.
_UNLESS_ORBITS = ", unless an orbit is worse than --chief-sigma and --leo-sigma say"
_DIFFERENCE_SCALES = {
    -1.0: "of the wrong sign: a SINGLE_DIFF range is PATH_2 less PATH_1",
    **{scale: text for scale, text in SCALES.items() if not 0.1 < scale < 10.0},
}


Samples: TypeAlias = Mapping[Measurement, Sample]


@dataclass(frozen=True)
class Finding:
    text: str
    is_fatal: bool = True  # Whether the filter could be led astray without knowing it.
    is_of_tags: bool = False


@dataclass(frozen=True)
class Diagnosis:
    findings: list[Finding]
    # Whether what offsets DRO-A's ranges offsets its tags too, and so is its own clock.
    is_offset_chiefs_own: bool = False
    chief_samples: Samples = field(default_factory=dict)  # These are over the whole flight.


def diagnose(case: Case, settings: Mapping[str, Any], sigmas_m: tuple[float, float]) -> Diagnosis:
    """`settings` are those of `configure`, and `sigmas_m` the errors of DRO-A and the LEO."""
    last_ns = min(int(each.epochs_ns[0]) for each in case.observations.values()) + LONGEST_NS
    try:
        deputy = coasted(case, settings, last_ns)
    except InputError as error:
        return Diagnosis([Finding(f"the initial state is wrong: from it, {error}")])
    paths = {}
    for key, path in _all_paths(case).items():
        path = path.with_orbit("dro_b", deputy.states_at).until(last_ns)
        if len(path.sample()) >= LEAST_RESIDUALS:
            paths[key] = path
    # Each check takes it that those before it found nothing.
    for found in (_wrong_scales(paths), _exchanges(paths), _of_differences(case, settings, paths)):
        if findings := list(found):
            return Diagnosis(findings)

    chiefs = _chief_paths(case)
    check = _TagCheck(case, settings, sigmas_m, chiefs)
    findings = list(check.of_chief())
    deputy_paths = [path for path in paths.values() if path.craft == "dro_b"]
    if not any(each.is_fatal for each in findings):
        findings += check.of_deputy(deputy_paths)
    chief_samples = {key: each.sample for key, each in chiefs.items()}
    is_own = any(key.name == "range_a" and each.timing.has_own_tags for key, each in chiefs.items())
    return Diagnosis(findings, is_own, chief_samples)


def _all_paths(case: Case) -> _Paths:
    """A path is about DRO-B if that takes part in it. DRO-B's orbit is for the caller to add."""
    orbits = {"leo": case.leo.states_at, "dro_a": case.chief.states_at}
    return {
        key: RangePath(key, ranges, orbits, "dro_b" if "dro_b" in key.crafts else "dro_a")
        for key, ranges in case.observations.items()
    }


def _chief_paths(case: Case) -> dict[Measurement, Chief]:
    """What each of DRO-A's own paths leaves over the given orbits, through the whole flight."""
    found = {}
    for key, path in _all_paths(case).items():
        if path.craft == "dro_a":
            path = path.until(int(path.ranges.epochs_ns[-1]))
            timing = find_timing(path)
            if len(sample := path.sample(0.0, timing.has_own_tags)) >= LEAST_RESIDUALS:
                found[key] = Chief(sample, timing)
    return found


def _label(path: RangePath) -> str:
    route, name = path.measurement.route, OBJECT_NAMES[path.craft]
    if path.measurement.reference:
        return "the differenced ranges"
    if len(route) > 2:
        return f"the two-way ranges of {name}"
    return f"the ranges {'to' if route[-1] == path.craft else 'from'} {name}"


def _is_twin(of_chief: Measurement, of_deputy: Measurement) -> bool:
    """Whether two measurements are the same but for the DRO."""
    swapped = tuple("dro_a" if stop == "dro_b" else stop for stop in of_deputy.route)
    return swapped == of_chief.route and not of_deputy.reference


def _wrong_scales(paths: _Paths) -> Iterator[Finding]:
    for key, path in paths.items():
        if not key.reference and (cause := wrong_scale(path)):
            yield Finding(f"{_label(path)} are {cause}")


def _exchanges(paths: _Paths) -> Iterator[Finding]:
    """DRO-B's ranges should not fit DRO-A's orbit better than DRO-A's own, however tagged."""
    of_deputy = [
        path
        for key, path in paths.items()
        if path.craft == "dro_b" and "dro_a" not in key.crafts  # That rules out differences.
    ]
    for ours in (path for path in paths.values() if path.craft == "dro_a"):
        twins = [path for path in of_deputy if _is_twin(ours.measurement, path.measurement)]
        own_m = find_clock_timing(ours).misfit_m
        for theirs in twins or of_deputy:
            other_m = find_clock_timing(theirs.with_orbit("dro_b", ours.orbits["dro_a"])).misfit_m
            limit_m = _BY_EXCHANGE * other_m
            if own_m > limit_m and find_timing(ours).misfit_m > limit_m:
                yield Finding(
                    f"the two links look exchanged: {_label(theirs)} fit DRO-A's orbit to "
                    f"{other_m:.3g} m, and {_label(ours)} to {own_m:.3g} m. Swap the TDM's "
                    "participants, or --chief-name and --deputy-name"
                )
                break


def _of_differences(case: Case, settings: Mapping[str, Any], paths: _Paths) -> Iterator[Finding]:
    """A pair's orbit, mirrored or scaled, is nearly an orbit too, so only the first guess tells."""
    for first in (path.sample()[:LEAST_RESIDUALS] for key, path in paths.items() if key.reference):
        scales = [
            scale for scale in _DIFFERENCE_SCALES if _fits_start(case, settings, first, scale)
        ]
        if len(scales) == 1 and not _fits_start(case, settings, first, 1.0):
            cause = _DIFFERENCE_SCALES[scales[0]]
            yield Finding(f"by the initial state, the differenced ranges are {cause}")
            return


def _fits_start(case: Case, settings: Mapping[str, Any], first: Sample, scale: float) -> bool:
    """Whether some first differences, if they are too large by a scale, agree with the guess."""
    since_s = (first.epochs_ns[-1] - case.first_ns) / SECOND_NS
    sigma_m = np.hypot(settings["position_sigma_m"], since_s * settings["velocity_sigma_m_s"])
    sigma_m_s = np.hypot(settings["velocity_sigma_m_s"], sigma_m * _LEO_SPEED_M_S / _DRO_DISTANCE_M)
    left_m = first.measured_m / scale - first.modelled_m
    rate_m_s = np.median(np.abs(np.diff(left_m) / np.diff(first.times_s)))
    return bool(np.median(np.abs(left_m)) < 4.0 * sigma_m and rate_m_s < 4.0 * sigma_m_s)


@dataclass(frozen=True)
class _TagCheck:
    """Checks the tags of every path, and with them DRO-B's initial state."""

    case: Case
    settings: Mapping[str, Any]
    sigmas_m: tuple[float, float]
    chiefs: Mapping[Measurement, Chief]

    @property
    def allowed_s(self) -> float:
        """An error of DRO-A's orbit, along the LEO's track, looks like an error of the tags."""
        return 2e-4 + 3.0 * self.sigmas_m[0] / _DRO_DISTANCE_M / _LEO_RATE_RAD_S

    def of_chief(self) -> Iterator[Finding]:
        separation_m = float(np.linalg.norm(self.case.guess[:3]))
        paths = _all_paths(self.case)
        for key, chief in self.chiefs.items():
            late_s = chief.timing.late_s
            if abs(late_s) > self.allowed_s + 3.0 * self.sigmas_m[1] / _LEO_SPEED_M_S:
                # What both links share only turns the pair, by the angle that the LEO moves.
                is_fatal = abs(late_s) * _LEO_RATE_RAD_S * separation_m > _HARMLESS_M
                lateness = described_lateness(late_s, _UNLESS_ORBITS)
                text = f"the tags of {_label(paths[key])} are {lateness}"
                yield Finding(text, is_fatal, is_of_tags=True)
                if is_fatal:
                    return

    def of_deputy(self, paths: list[RangePath]) -> list[Finding]:
        """DRO-B's orbit is not given, so its tags show only against its dynamics or other paths.

        A path that runs beside one which has been fitted is held against that. Any other is fitted.
        """
        fits: list[tuple[RangePath, DeputyFit]] = []
        for path in sorted(paths, key=self._precedence):
            beside = (self._against(other, path, fit) for other, fit in fits)
            if compared := next(filter(None, beside), None):
                blamed, late_s, sigma_s = compared
            elif fit := self._fit(path):
                if not fits and (wrong_start := _of_start(self.case, self.settings, fit)):
                    return [wrong_start]
                fits.append((path, fit))
                blamed, late_s, sigma_s = path, fit.late_s, self._sigma_s(fit)
            else:
                continue
            if self._is_late(late_s, sigma_s):
                return [_offset_tags(blamed, late_s)]
        return []

    def sample(self, path: RangePath) -> Sample:
        """One of DRO-B's paths, with its tags read as those of DRO-A's like path are."""
        chief = self._twin(path)
        return path.sample(0.0, self._has_own_tags(path), chief.shared if chief else None)

    def _precedence(self, path: RangePath) -> tuple[int, bool, bool]:
        """The earliest path best shows the initial state. Of those, a range to DRO-B is first."""
        day = (int(path.ranges.epochs_ns[0]) - self.case.first_ns) // DAY_NS
        return day, bool(path.measurement.reference), path.measurement.clock_share("dro_b") <= 0

    def _twin(self, path: RangePath) -> Chief | None:
        twins = (each for key, each in self.chiefs.items() if _is_twin(key, path.measurement))
        return next(twins, None)

    def _has_own_tags(self, path: RangePath) -> bool:
        """DRO-B tags by its own clock. The LEO's tags are read as they are on DRO-A's link."""
        return path.tagger == "dro_b" or bool(
            (twin := self._twin(path)) and twin.timing.has_own_tags
        )

    def _is_late(self, late_s: float, sigma_s: float) -> bool:
        return abs(late_s) > self.allowed_s + 4.0 * sigma_s

    def _sigma_s(self, fit: DeputyFit) -> float:
        """The fit takes away DRO-A's residuals, and so can take that orbit's error for a lag."""
        return fit.late_sigma_s + 0.25 * self.sigmas_m[0] / _LEO_SPEED_M_S

    def _fit(self, path: RangePath) -> DeputyFit | None:
        """If the tags seem late, an offset in the ranges may after all not be in the tags."""
        gross_s = find_timing(path).late_s
        timing = Timing(gross_s if abs(gross_s) > _LOCAL_TIME_S else 0.0, self._has_own_tags(path))
        fit = fit_deputy(self.case, self.settings, path, timing, self._twin(path))
        if fit and path.shows_taggers_clock and self._is_late(fit.late_s, self._sigma_s(fit)):
            timing = replace(timing, has_own_tags=not timing.has_own_tags)
            other = fit_deputy(self.case, self.settings, path, timing, self._twin(path))
            if (
                other
                and other.misfit_m < _FITS_AS_WELL * fit.misfit_m
                and abs(other.late_s) < abs(fit.late_s)
            ):
                return other
        return fit

    def _against(
        self, fitted: RangePath, other: RangePath, fit: DeputyFit
    ) -> tuple[RangePath, float, float] | None:
        """How late one path's tags are against another's, with a sigma. None if they never meet.

        An error of DRO-B's orbit nearly cancels between them. But they meet the LEO a light time
        apart, so a poor orbit still looks a little like poor tags.
        """
        if fitted.measurement.reference or other.measurement.reference:
            return None
        last_ns = int(other.ranges.epochs_ns[0]) + TAG_WINDOW_NS
        orbit = coasted(self.case, self.settings, last_ns, fit.change).states_at
        ours, theirs = (each.with_orbit("dro_b", orbit) for each in (fitted, other))
        estimates = []
        for read in (self.sample, RangePath.sample):  # The second takes the tags as true times.
            if len(both := read(ours).plus(read(theirs), -1.0)) >= LEAST_RESIDUALS:
                estimates.append(both.fit_lateness())
        if not estimates:
            return None
        best = min(estimates, key=lambda each: abs(each.values[0]))
        return fitted, float(best.values[0]), max(best.sigmas[0], _RETURN_SIGMA_S)


def _offset_tags(path: RangePath, late_s: float) -> Finding:
    lateness = described_lateness(late_s, _UNLESS_ORBITS)
    offset = f"against the others, those of {_label(path)} are {lateness}"
    if path.measurement.reference:  # Tags that are all far out look the same.
        offset += "; or check the differences' time system and TIMETAG_REF"
    return Finding(f"one receiver's tags are offset: {offset}")


def _of_start(case: Case, settings: Mapping[str, Any], fit: DeputyFit) -> Finding | None:
    """A wrong start is not fatal, since the filter doubts it and can recover.

    A modulus that was resolved from that start cannot.
    """
    off_m, off_m_s = np.linalg.norm(fit.change.reshape(2, 3), axis=1)
    sigma_m, sigma_m_s = settings["position_sigma_m"], settings["velocity_sigma_m_s"]
    allowed = 6.0 * np.repeat([sigma_m, sigma_m_s], 3) + 3.0 * fit.change_sigmas
    if (np.abs(fit.change) <= allowed).all():
        return None
    text = (
        f"the initial state looks wrong: the ranges put DRO-B {off_m / 1e3:.4g} km and "
        f"{off_m_s:.3g} m/s from it, where its sigmas are {sigma_m:g} m and {sigma_m_s:g} m/s"
    )
    if 2.0 * off_m > case.modulus_m:
        return Finding(f"{text}. That is too far out to have resolved RANGE_MODULUS")
    return Finding(text, is_fatal=False)
