"""Which measurements each span has, and how many of them reach each filter."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Bools, Floats
from flight.interface import EARTH_RADIUS_M, MEASUREMENTS, MOON_RADIUS_M, Measurement
from flight.messages import DRO_A
from ground_sim.analysis.budget.world.tracks import Track
from ground_sim.sim.peers.channel import silences
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.links.ranging import beam_needed_deg
from ground_sim.sim.truth.links.signals import passes_within

# These are the links that messages cross: from the LEO to each DRO, and from DRO-A to DRO-B.
TO_CHIEF, TO_DEPUTY, RELAY = "leo_a", "leo_b", "a_b"


class Coverage:
    """Each measurement is averaged over the cycles nearest to a span's end, as a filter's normal
    point is over one cycle. Arrays are indexed [span, ...] or [span, cycle, ...]."""

    def __init__(self, scenario: Scenario, tracks: Mapping[str, Track]) -> None:
        self._scenario, self._tracks = scenario, tracks
        self._spans = spans = tracks["leo"].spans
        self._cycles = np.arange(spans.rows.start, spans.rows.stop) - scenario.warmup_cycles
        self._delivered = {link: self._delivery(link) for link in (TO_CHIEF, TO_DEPUTY, RELAY)}
        self.paths = scenario.measurements
        of_gnss = [each for each in MEASUREMENTS if each.is_fix and each.crafts == {"leo"}]
        fixes = of_gnss if scenario.gnss.enabled else []
        self.measurements = [*self.paths, *fixes]  # These are the rows of every H.

        pairs = {pair for path in self.paths for pair in path.sight_lines}
        is_open = {pair: self._is_open(*sorted(pair)) for pair in pairs}
        is_due = self._cycles % scenario.interval_cycles == 0
        is_due &= scenario.is_in_session(scenario.epochs_ns[spans.rows])
        self._is_taken: dict[Measurement, Floats] = {}
        for path in self.paths:
            is_seen = np.logical_and.reduce([is_open[pair] for pair in path.sight_lines])
            self._is_taken[path] = spans.split(1.0 * (is_due & is_seen))
        # A fix comes only with a range.
        has_range = np.maximum.reduce(list(self._is_taken.values()))
        for fix in fixes:
            self._is_taken[fix] = has_range

    def mean(self, measurement: Measurement, values: Floats) -> Floats:
        """The mean of values [span, cycle, column] over the cycles that have a measurement."""
        is_taken, gather = self._is_taken[measurement][..., None], self._spans.gather
        return gather(is_taken * values) / np.maximum(gather(is_taken), 1.0)

    def cycles_heard(self, paths: Sequence[Measurement], listener: str, *links: str) -> Floats:
        """For each span, in how many cycles a DRO can expect to have all of these paths at once.

        `links` are any others whose message it must have too.
        """
        return self._spans.gather(self._chance(paths, listener, links))

    def cycles_with_fix(self, listener: str) -> Floats:
        """For each span, in how many cycles a DRO can expect a fix, which any range may bring."""
        by_carrier: dict[int, Floats] = {}
        for path in self.paths:
            if listener == "dro_b" or "dro_b" not in path.crafts:
                carrier = path.carrier if listener == "dro_b" else DRO_A
                chance = self._chance([path], listener, ())
                by_carrier[carrier] = np.maximum(chance, by_carrier.get(carrier, 0.0))
        missed = np.prod([1.0 - chance for chance in by_carrier.values()], axis=0)
        return self._spans.gather(1.0 - missed)

    def _chance(self, paths: Sequence[Measurement], listener: str, links: Iterable[str]) -> Floats:
        needed = set(links)
        for path in paths:
            if "dro_a" in path.crafts:
                needed.add(TO_CHIEF)
            if listener == "dro_b":
                needed.add(RELAY if path.carrier == DRO_A else TO_DEPUTY)
        factors = [self._is_taken[path] for path in paths]
        factors += [self._delivered[link] for link in sorted(needed)]
        return np.asarray(np.prod(factors, axis=0))

    def _is_open(self, one: str, other: str) -> Bools:
        """At each of the spans' rows, whether a signal can pass between two craft."""
        link, ends_m = self._scenario.link, self._positions_m(one)
        is_open = np.ones(len(ends_m), bool)
        if link.occultation:
            paths_m, moon_m = ends_m - self._positions_m(other), self._tracks["leo"].survey.moon_m
            air_m = EARTH_RADIUS_M + link.grazing_height_m
            is_open &= ~passes_within(air_m, np.zeros(3), ends_m, paths_m)
            is_open &= ~passes_within(MOON_RADIUS_M, moon_m, ends_m, paths_m)
        # When the LEO's beam cannot hold both DROs, it points at DRO-A.
        if {one, other} == {"leo", "dro_b"}:
            sights_m = (
                self._positions_m(dro) - self._positions_m("leo") for dro in SATELLITE_NAMES
            )
            is_open &= beam_needed_deg(*sights_m) <= link.beam_width_deg
        return is_open

    def _positions_m(self, craft: str) -> Floats:
        return self._tracks[craft].states[:, :3]

    def _delivery(self, link: str) -> Floats:
        """The chance that a cycle's message on a link comes, whole and soon enough."""
        scenario, faults = self._scenario, self._scenario.faults
        chance = 1.0 - faults.loss
        if link != TO_CHIEF:
            room_cycles = max(scenario.filter.horizon_cycles - scenario.most_cycles_late(link), 0)
            too_late = max(1.0 - room_cycles / faults.max_delay_cycles, 0.0)
            spoilt = 1.0 - (1.0 - faults.corruption) * (1.0 - faults.delay * too_late)
            chance *= 1.0 - spoilt * (1.0 - faults.duplicates)
        is_silent = silences(scenario, link)[np.maximum(self._cycles, 0)] & (self._cycles >= 0)
        return self._spans.split(chance * ~is_silent)
