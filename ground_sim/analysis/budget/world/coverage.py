"""Which measurements each span has, what they see, and how many of them reach each filter."""

from collections.abc import Mapping

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Bools, Floats
from flight.interface import (
    EARTH_RADIUS_M,
    MEASUREMENT_NAMES,
    MOON_RADIUS_M,
    RANGE_PATHS,
    SPEED_OF_LIGHT_M_S,
)
from ground_sim.analysis.budget.linear import FIXES, MEASUREMENTS, ROWS
from ground_sim.analysis.budget.world.tracks import Track
from ground_sim.sim.peers.channel import silences
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.gravitation import dots, lengths
from ground_sim.sim.truth.links.ranging import beam_needed_deg
from ground_sim.sim.truth.links.signals import passes_within

DRO_OF = {name: end for name, ends in RANGE_PATHS.items() for end in ends if end != "leo"}


class Coverage:
    """Each kind of measurement is averaged over the cycles nearest to a span's end, as a filter's
    normal point is over one cycle. Arrays are indexed [span, ...] or [span, cycle, ...]."""

    def __init__(self, scenario: Scenario, tracks: Mapping[str, Track]) -> None:
        self._scenario, self._tracks = scenario, tracks
        self._spans = spans = tracks["leo"].spans
        self._cycles = np.arange(spans.rows.start, spans.rows.stop) - scenario.warmup_cycles
        leo = tracks["leo"].states
        relative = {dro: tracks[dro].states - leo for dro in SATELLITE_NAMES}
        self.paths_m = {dro: states[:, :3] for dro, states in relative.items()}
        is_seen = {dro: self._is_in_sight(dro) for dro in SATELLITE_NAMES}
        is_seen["dro_b"] &= beam_needed_deg(*self.paths_m.values()) <= scenario.link.beam_width_deg
        is_seen["leo"] = is_seen["dro_a"] | is_seen["dro_b"]  # A fix comes only with a range.
        is_due = self._cycles % scenario.interval_cycles == 0
        self._is_taken = {key: spans.split(1.0 * (is_due & seen)) for key, seen in is_seen.items()}

        # The partials of every measurement by each orbit, and what else they need of the geometry.
        self.partials = {key: np.zeros((spans.count, MEASUREMENTS, 6)) for key in tracks}
        self.partials["leo"][:, FIXES] = self._mean("leo", tracks["leo"].places)
        self._offsets_s, self._rates_m_s = np.zeros((2, spans.count, MEASUREMENTS))
        for dro, states in relative.items():
            rows = [ROWS[name] for name, end in DRO_OF.items() if end == dro]
            sights = states[:, :3] / lengths(states[:, :3])
            for key, sign in ((dro, 1.0), ("leo", -1.0)):
                along = spans.split(sights)[..., None, :] @ tracks[key].places
                self.partials[key][:, rows] = sign * self._mean(dro, along)
            self._offsets_s[:, rows] = self._mean(dro, spans.offsets_s[None, :, None])
            self._rates_m_s[:, rows] = self.mean(dro, dots(sights, states[:, 3:]))

    def clock_partials(self, craft: str, has_tags: bool) -> Floats:
        """By an offset and a drift. A receiver that is ahead also heard a signal before its tag."""
        signs = np.zeros_like(self._offsets_s)
        for name, (sender, receiver) in RANGE_PATHS.items():
            early = has_tags * self._rates_m_s[:, ROWS[name]] / SPEED_OF_LIGHT_M_S
            signs[:, ROWS[name]] = (craft == receiver) * (1.0 - early) - (craft == sender)
        return np.stack([signs, signs * self._offsets_s], axis=-1)

    def noise_sigmas_m(self, range_sigma_m: float) -> Floats:
        """Of each measurement in one cycle, from which the gate has removed the outliers."""
        scenario = self._scenario
        count = scenario.ranges_per_step * max(1.0 - scenario.faults.outliers, 1e-9)
        sigmas_m = np.full(MEASUREMENTS, range_sigma_m / count**0.5)
        sigmas_m[FIXES] = scenario.gnss.sigma_m
        return sigmas_m

    def mean(self, craft: str, values: Floats) -> Floats:
        """Of values at each of the spans' rows, over those at which a craft is measured."""
        return self._mean(craft, self._spans.split(values))

    def _mean(self, craft: str, values: Floats) -> Floats:
        is_taken = np.expand_dims(self._is_taken[craft], tuple(range(2, values.ndim)))
        gather = self._spans.gather
        return gather(is_taken * values) / np.maximum(gather(is_taken), 1.0)

    def _is_in_sight(self, dro: str) -> Bools:
        link, track, paths_m = self._scenario.link, self._tracks[dro], self.paths_m[dro]
        if not link.occultation:
            return np.ones(len(paths_m), bool)
        ends_m, moon_m = track.states[:, :3], self._tracks["leo"].survey.moon_m
        air_m = EARTH_RADIUS_M + link.grazing_height_m
        behind_earth = passes_within(air_m, np.zeros(3), ends_m, paths_m)
        return ~(behind_earth | passes_within(MOON_RADIUS_M, moon_m, ends_m, paths_m))

    def cycles_heard(self, filter_name: str) -> Floats:
        """[span, measurement]: in how many cycles a filter can expect to have each."""
        scenario, is_taken = self._scenario, self._is_taken
        to_a, to_b, relay = map(self._delivered, ("leo_a", "leo_b", "a_b"))
        chances = dict.fromkeys(MEASUREMENT_NAMES, np.zeros_like(to_a))
        of_a, of_b = to_a * is_taken["dro_a"], to_b * is_taken["dro_b"]
        dual, fixed = scenario.link.dual, of_a
        if filter_name == "liaison":
            chances |= {"range_a": of_a, "return_a": dual * of_a}
        elif filter_name == "differential":
            chances |= dict.fromkeys(("range_a", "range_b"), of_a * relay * of_b)
            fixed = 0.0 * of_a
        else:
            chances |= {"range_b": of_b, "return_b": dual * of_b}
            fixed = 1.0 - (1.0 - of_a * relay) * (1.0 - of_b)
        if filter_name == "joint":
            chances |= {"range_a": of_a * relay, "return_a": dual * to_b * is_taken["dro_a"]}
        heard = np.stack([self._spans.gather(each) for each in chances.values()], axis=1)
        heard[:, FIXES] = scenario.gnss.enabled * self._spans.gather(fixed)[:, None]
        return heard

    def _delivered(self, link: str) -> Floats:
        """The chance that a cycle's message on a link comes, whole and soon enough."""
        scenario, faults = self._scenario, self._scenario.faults
        chance = 1.0 - faults.loss
        if link != "leo_a":
            room_cycles = max(scenario.filter.horizon_cycles - scenario.most_cycles_late(link), 0)
            too_late = max(1.0 - room_cycles / faults.max_delay_cycles, 0.0)
            spoilt = 1.0 - (1.0 - faults.corruption) * (1.0 - faults.delay * too_late)
            chance *= 1.0 - spoilt * (1.0 - faults.duplicates)
        is_silent = silences(scenario, link)[np.maximum(self._cycles, 0)] & (self._cycles >= 0)
        return self._spans.split(chance * ~is_silent)
