"""What a few of a path's ranges leave over given orbits, and simple fits to that."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from flight.interface import SPEED_OF_LIGHT_M_S, Measurement, ObservationType
from ground_sim.analysis.residuals.statistics import LEAST_RESIDUALS, spread
from ground_sim.astro.observing import CLOCK, Computed, Ephemeris, compute
from ground_sim.astro.timescales import DAY_S, SECOND_NS
from ground_sim.formats.ccsds.tdm import RangeSeries

_SPACING_NS, _TOGETHER_NS = 240 * SECOND_NS, 30 * SECOND_NS
_GAP_INTERVALS = 3.0  # Ranges that are this many usual intervals apart have a gap between them.
# Quartz changes its rate by a few parts in 1e11 a day, and this leaves room for more.
_AGEING_M_S2 = 1e-10 * SPEED_OF_LIGHT_M_S / DAY_S
_FARTHEST_CLOCK_S = 100.0  # A residual that is larger than this is no clock's.


@dataclass(frozen=True)
class LinearFit:
    values: Floats
    sigmas: Floats  # For white residuals of the size found.
    misfit_m: float
    scatter_m: float  # The part of that which is new in each residual.


@dataclass(frozen=True)
class Sample:
    """A few ranges of one path, with what the orbits say of each. Rows that they lack are gone."""

    epochs_ns: Ints  # When each signal was at the craft that the path is about.
    measured_m: Floats
    modelled_m: Floats
    rates_m_s: Floats  # How fast the range along the route changes.
    sights: Floats  # The partials by that craft's position.

    def __len__(self) -> int:
        return len(self.epochs_ns)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Sample":
        return Sample(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def residuals_m(self) -> Floats:
        return self.measured_m - self.modelled_m

    @property
    def times_s(self) -> Floats:
        return np.asarray((self.epochs_ns - self.epochs_ns[0]) / SECOND_NS)

    def residuals_at(self, epochs_ns: Ints) -> Floats:
        """They are interpolated, since an unset clock adds tens of metres to them each second."""
        times_s = (epochs_ns - self.epochs_ns[0]) / SECOND_NS
        return np.asarray(np.interp(times_s, self.times_s, self.residuals_m))

    def plus(self, other: "Sample", share: float) -> "Sample":
        """The rows that another path also has, with a share of its residuals added to these."""
        if not len(other):
            return self[:0]
        after = np.searchsorted(other.epochs_ns, self.epochs_ns - _TOGETHER_NS)
        nearest_ns = other.epochs_ns[after.clip(max=len(other) - 1)]
        is_paired = np.abs(nearest_ns - self.epochs_ns) <= _TOGETHER_NS
        is_paired &= (other.epochs_ns[0] <= self.epochs_ns) & (
            self.epochs_ns <= other.epochs_ns[-1]
        )
        added_m = share * other.residuals_at(self.epochs_ns)
        return replace(self, measured_m=self.measured_m + added_m)[is_paired]

    def changes(self, values: Floats) -> Floats:
        """From each row to the next, but not across a gap, where they would outweigh the rest."""
        intervals_ns = np.diff(self.epochs_ns)
        is_unbroken: Bools = intervals_ns <= _GAP_INTERVALS * np.median(intervals_ns)
        return np.diff(values, axis=0)[is_unbroken]

    def fit_changes(self, *columns: Floats) -> LinearFit:
        """Fit the changes of the residuals, in which slow errors hardly show.

        The values are one for each column given, and then a clock's drift and its ageing.
        """
        partials = np.column_stack([*columns, self.times_s, self.times_s**2 / 2.0])
        priors = np.append(np.full(len(columns) + 1, np.inf), _AGEING_M_S2)
        return fitted(self.changes(partials), self.changes(self.residuals_m), priors)

    def fit_lateness(self) -> LinearFit:
        """The first value is how late the tags are, in s."""
        return self.fit_changes(-self.rates_m_s)


@dataclass(frozen=True)
class RangePath:
    """The ranges of one measurement, of any kind, and the orbits to hold them against."""

    measurement: Measurement
    ranges: RangeSeries
    orbits: Mapping[str, Ephemeris]
    craft: str  # The one that the path is about, which is on its route.

    @property
    def tagger(self) -> str:
        return self.measurement.route[0 if self.measurement.is_tagged_at_start else -1]

    @property
    def shows_taggers_clock(self) -> bool:
        """Whether the clock that makes the tags also enters the values."""
        return bool(self.measurement.clock_share(self.tagger))

    def with_orbit(self, craft: str, orbit: Ephemeris) -> "RangePath":
        return replace(self, orbits={**self.orbits, craft: orbit})

    def until(self, last_ns: int) -> "RangePath":
        """One range in four minutes, up to an epoch."""
        epochs_ns = self.ranges.epochs_ns[: np.searchsorted(self.ranges.epochs_ns, last_ns + 1)]
        rows = np.unique(epochs_ns // _SPACING_NS, return_index=True)[1]
        return replace(self, ranges=RangeSeries(epochs_ns[rows], self.ranges.ranges_m[rows]))

    def sample(
        self, late_s: float = 0.0, has_own_tags: bool = False, shared: Sample | None = None
    ) -> Sample:
        """The ranges as if their tags were late by so much. Of a difference, only the route's are.

        With `has_own_tags`, each residual is taken as the offset of the clock that tagged it, so
        that the tag is out by as much. Any `shared` residuals are not part of that offset.
        """
        tags_ns, measured_m = self.ranges.epochs_ns, self.ranges.ranges_m
        reference_m = np.zeros(len(tags_ns))
        if self.measurement.reference:
            reference_m = self._along(self.measurement.reference, tags_ns).values_m
        true_ns = tags_ns - round(late_s * SECOND_NS)
        route = self._along(self.measurement.route, true_ns)
        if has_own_tags and self.shows_taggers_clock:
            own_m = measured_m - (route.values_m - reference_m)
            if shared is not None:
                own_m -= shared.residuals_at(tags_ns)
            # A clock that is ahead lengthens a range, but also has it computed for a later time.
            share = self.measurement.clock_share(self.tagger)
            ahead_s = own_m / (share * SPEED_OF_LIGHT_M_S - self._rates_m_s(route))
            ahead_s = np.where(np.abs(ahead_s) < _FARTHEST_CLOCK_S, ahead_s, 0.0)
            true_ns = true_ns - np.rint(ahead_s * SECOND_NS).astype(np.int64)
            route = self._along(self.measurement.route, true_ns)

        sights, by_velocity = np.hsplit(route.partials[self.craft][:, :6], 2)
        # A change of velocity moves the craft in proportion to the time since the tag.
        since_s = np.nan_to_num((sights * by_velocity).sum(axis=1) / (sights**2).sum(axis=1))
        epochs_ns = true_ns + np.rint(since_s * SECOND_NS).astype(np.int64)
        modelled_m = route.values_m - reference_m
        sample = Sample(epochs_ns, measured_m, modelled_m, self._rates_m_s(route), sights)
        known = np.flatnonzero(np.isfinite(modelled_m))
        return sample[known[np.argsort(epochs_ns[known], kind="stable")]]

    def _route_only(self, stops: tuple[str, ...]) -> Measurement:
        kind = ObservationType.RANGE if len(stops) == 2 else ObservationType.TWO_WAY_RANGE
        return replace(self.measurement, type=kind, route=stops, reference=())

    def _along(self, stops: tuple[str, ...], tags_ns: Ints) -> Computed:
        return compute(self._route_only(stops), tags_ns, self.orbits, has_own_tags=True)

    def _rates_m_s(self, route: Computed) -> Floats:
        """The partial by the tagger's clock is its share in the value, less the rate over c."""
        share = self._route_only(self.measurement.route).clock_share(self.tagger)
        return np.asarray((share - route.partials[self.tagger][:, CLOCK]) * SPEED_OF_LIGHT_M_S)


def fitted(partials: Floats, residuals_m: Floats, priors: Floats | None = None) -> LinearFit:
    """Least squares without the outliers. A prior is a parameter's sigma, or infinity."""
    weights = np.zeros(partials.shape[1]) if priors is None else 1.0 / priors
    is_kept: Bools = np.ones(len(residuals_m), bool)
    misfit_m = 1.0
    for _ in range(4):
        rows = np.vstack([partials[is_kept] / misfit_m, np.diag(weights)])
        scales = np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
        inverse = np.linalg.pinv(rows / scales) / scales[:, None]
        values = inverse[:, : is_kept.sum()] @ residuals_m[is_kept] / misfit_m
        left_m = residuals_m - partials @ values
        misfit_m = max(spread(left_m), 1e-3)
        is_kept = np.abs(left_m - np.median(left_m)) <= 5.0 * misfit_m
    return LinearFit(
        values,
        np.linalg.norm(inverse, axis=1),
        misfit_m,
        max(spread(np.diff(left_m)) / 2**0.5, 1e-3),
    )


def tag_shift_m(residuals_m: Floats, rates_m_s: Floats) -> Floats:
    """What the receiver's clock has taken from each residual, by shifting the range's tag.

    A large residual is a clock's offset. If that clock is the receiver's, each millisecond of it
    makes the tag late, and so moves the modelled range by up to 7 m. If it is the transmitter's,
    the tags are right. The result is zero unless the first reading leaves smoother residuals.
    """
    shift_m = rates_m_s * residuals_m / SPEED_OF_LIGHT_M_S
    if len(residuals_m) >= LEAST_RESIDUALS:
        shifted_m, as_given_m = (
            np.percentile(np.abs(np.diff(each_m) - np.median(np.diff(each_m))), 90)
            for each_m in (residuals_m + shift_m, residuals_m)
        )
        if shifted_m < as_given_m:
            return shift_m
    return np.zeros(len(residuals_m))
