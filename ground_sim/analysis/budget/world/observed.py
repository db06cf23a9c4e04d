"""What the measurements see: their partials from the flight's own models, and their noise."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import AXES, NONE, ORBIT_STATES, Measurement, ObservationType
from ground_sim.analysis.budget.ledger import Source
from ground_sim.analysis.budget.world.coverage import Coverage
from ground_sim.analysis.budget.world.tracks import Track
from ground_sim.astro.observing import CLOCK, DRIFT, Computed, Ephemeris, compute
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.spacecraft import orbit_angles_rad

# One independent draw of noise is that of a type of observation along a route.
_Draw: TypeAlias = tuple[ObservationType, tuple[str, ...]]


class Observed:
    """Partials are indexed [span, measurement, state], and are by the states at the span's end."""

    def __init__(self, scenario: Scenario, tracks: Mapping[str, Track], coverage: Coverage) -> None:
        self._scenario, self._tracks, self._coverage = scenario, tracks, coverage
        self.measurements, self._spans = coverage.measurements, tracks["leo"].spans
        self._tags_ns = scenario.epochs_ns[self._spans.rows]
        self._orbits = {craft: self._ephemeris(track) for craft, track in tracks.items()}
        self._leo_axes = rtn_axes(tracks["leo"].states)
        self._partials: dict[bool, dict[str, Floats]] = {}  # By whether tags are the clocks' own.
        self.noise_sources, self.noise_root_m = self._noise()

    def by_orbit(self, craft: str) -> Floats:
        return self._partials_of(craft, self._scenario.link.receiver_tags)[..., :ORBIT_STATES]

    def by_clock(self, craft: str, has_own_tags: bool) -> Floats:
        """By its offset and its drift."""
        return self._partials_of(craft, has_own_tags)[..., CLOCK:]

    def by_biases(self, size: int, adds_to: Mapping[str, tuple[int, float]]) -> Floats:
        """[measurement, state], given which state adds to each measurement, and with what share."""
        partials = np.zeros((len(self.measurements), size))
        for row, measurement in enumerate(self.measurements):
            if measurement.name in adds_to:
                state, share = adds_to[measurement.name]
                partials[row, state] = share
        return partials

    def by_turning_bias(
        self, shares: Mapping[str, float], is_harmonic: bool, orbital_axis: int = NONE
    ) -> Floats:
        """The partials by a bias whose share in each named measurement turns with the LEO.

        A harmonic has two states, for the cosine and the sine of the LEO's angle from its local
        noon. A bias along one of the LEO's orbital axes adds to each axis of a fix in part.
        """
        leo = self._tracks["leo"]
        terms = np.ones((len(leo.states), 1))
        if is_harmonic:
            angles_rad = orbit_angles_rad(leo.states, leo.survey.sun_m)
            terms = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
        partials = np.zeros((self._spans.count, len(self.measurements), terms.shape[1]))
        for row, measurement in enumerate(self.measurements):
            if share := shares.get(measurement.name):
                values = share * terms
                if orbital_axis != NONE:
                    component = measurement.type - ObservationType.FIX_X
                    values *= self._leo_axes[:, orbital_axis, component, None]
                partials[:, row] = self._coverage.mean(measurement, self._spans.split(values))
        return partials

    def by_antenna(self, craft: str) -> Floats:
        """By its antenna's offset, in its body axes. A fix is of the centre of mass."""
        if craft != "leo":  # A DRO hardly turns within a span.
            axes = self._tracks[craft].attitude()[0][1:]
            return np.asarray(self.by_orbit(craft)[..., :AXES] @ axes.swapaxes(1, 2))
        partials = np.zeros((self._spans.count, len(self.measurements), AXES))
        for row, path in enumerate(self._coverage.paths):
            if craft in path.crafts:
                by_position = self._computed(path).partials[craft][:, :AXES]
                in_body = np.einsum("nij,nj->ni", self._leo_axes, by_position)
                partials[:, row] = self._coverage.mean(path, self._spans.split(in_body))
        return partials

    def by_multipath(self) -> Floats:
        """[measurement, draw]: the partials by the lasting part of each draw of range noise."""
        signs = [_draws_of(each) for each in self.measurements]
        draws = sorted({draw for path in self._coverage.paths for draw in _draws_of(path)})
        return np.array([[each.get(draw, 0.0) for draw in draws] for each in signs])

    def by_delays(self) -> Floats:
        """[measurement, leg]: the partials by the hardware delay of each leg."""
        legs = sorted({leg for each in self.measurements for leg in each.legs})
        return np.array([[each.legs.get(leg, 0.0) for leg in legs] for each in self.measurements])

    def shapiro_delays_m(self, gm_m3_s2: float) -> Floats:
        """[span, measurement, 1]: what the Earth's Shapiro delay adds to each."""
        delays_m = np.zeros((self._spans.count, len(self.measurements), 1))
        for row, path in enumerate(self._coverage.paths):
            each_m = self._computed(path, False, gm_m3_s2).values_m - self._computed(path).values_m
            delays_m[:, row] = self._coverage.mean(path, self._spans.split(each_m[:, None]))
        return delays_m

    def variances_m2(self, range_sigma_m: float) -> Floats:
        """Of each measurement in one cycle, from which the gate has removed the outliers."""
        scenario = self._scenario
        count = scenario.ranges_per_step * max(1.0 - scenario.faults.outliers, 1e-9)
        of_range_m2, of_fix_m2 = range_sigma_m**2 / count, scenario.gnss.sigma_m**2
        return np.array(
            [
                each.noise_ratio * (of_fix_m2 if each.is_fix else of_range_m2)
                for each in self.measurements
            ]
        )

    def _noise(self) -> tuple[list[Source], Floats]:
        """The source of each independent draw, and a root [measurement, draw] of a cycle's noise.

        A difference has the noise of its two ranges, one of which may be measured by itself too.
        """
        white_share = 1.0 - self._scenario.radio.multipath_share
        variances_m2 = self.variances_m2(self._scenario.link.range_sigma_m * np.sqrt(white_share))
        columns: dict[_Draw, Floats] = defaultdict(lambda: np.zeros(len(variances_m2)))
        sources: dict[_Draw, Source] = {}
        for row, measurement in enumerate(self.measurements):
            signs = _draws_of(measurement)
            for draw, sign in signs.items():
                columns[draw][row] = sign * np.sqrt(variances_m2[row] / len(signs))
                sources[draw] = Source.GNSS if measurement.is_fix else Source.RANGE_NOISE
        return list(sources.values()), np.column_stack(list(columns.values()))

    def _ephemeris(self, track: Track) -> Ephemeris:
        """The models ask for states within a light time of a row, so a straight line will do."""

        def states_at(epochs_ns: Ints) -> Floats:
            step_ns = self._scenario.step_ns
            rows = (epochs_ns - self._tags_ns[0] + step_ns // 2) // step_ns
            rows = rows.clip(0, len(self._tags_ns) - 1)
            states, since_s = track.states[rows], (epochs_ns - self._tags_ns[rows]) / SECOND_NS
            states[:, :3] += since_s[:, None] * states[:, 3:]
            return np.asarray(states)

        return states_at

    def _computed(
        self, measurement: Measurement, has_own_tags: bool = False, gm_m3_s2: float = 0.0
    ) -> Computed:
        return compute(
            measurement,
            self._tags_ns,
            self._orbits,
            has_own_tags=has_own_tags,
            shapiro_gm_m3_s2=gm_m3_s2,
        )

    def _partials_of(self, craft: str, has_own_tags: bool) -> Floats:
        """By a craft's orbit, and then by its clock."""
        if has_own_tags not in self._partials:
            shape = self._spans.count, len(self.measurements), DRIFT + 1
            partials = self._partials[has_own_tags] = {key: np.zeros(shape) for key in self._tracks}
            for row, measurement in enumerate(self.measurements):
                for key, at_tags in self._computed(measurement, has_own_tags).partials.items():
                    at_nodes = self._at_nodes(self._tracks[key], at_tags)
                    partials[key][:, row] = self._coverage.mean(measurement, at_nodes)
        return self._partials[has_own_tags][craft]

    def _at_nodes(self, track: Track, at_tags: Floats) -> Floats:
        """Turn partials by each cycle's states into those by the states at its nearest node."""
        partials = self._spans.split(at_tags)
        by_orbit = partials[..., :ORBIT_STATES]
        by_orbit[...] = np.einsum("sci,scij->scj", by_orbit, track.from_nodes)
        partials[..., DRIFT] += self._spans.offsets_s * partials[..., CLOCK]
        return partials


def _draws_of(measurement: Measurement) -> dict[_Draw, float]:
    """Each draw of noise that a measurement has, with its sign."""
    if not measurement.reference:
        return {(measurement.type, measurement.route): 1.0}
    is_one_way = len(measurement.route) == 2
    kind = ObservationType.RANGE if is_one_way else ObservationType.TWO_WAY_RANGE
    return {(kind, measurement.route): 1.0, (kind, measurement.reference): -1.0}
