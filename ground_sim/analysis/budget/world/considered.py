"""The world, as its departure from the nominal orbits: the consider parameters and their noise."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Floats
from flight.interface import SPEED_OF_LIGHT_M_S, Craft, Table
from ground_sim.analysis.budget.ledger import Source
from ground_sim.analysis.budget.linear import (
    LinearModel,
    ageing_span,
    band_span,
    clock_span,
    markov_span,
)
from ground_sim.analysis.budget.world.coverage import Coverage
from ground_sim.analysis.budget.world.link_errors import link_errors
from ground_sim.analysis.budget.world.observed import Observed
from ground_sim.analysis.budget.world.tracks import Track
from ground_sim.analysis.budget.world.unknown_forces import unknown_forces
from ground_sim.astro.timescales import DAY_S
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth import gravitation
from ground_sim.sim.truth.links.oscillators import THERMAL_PERIODS_S
from ground_sim.sim.truth.world import GNSS_BIAS_PERIODS_S

ORBIT_ROWS = 6 * len(Craft.labels())  # They come first.
_CLOCKS = {"dro_a": Source.DRO_A_CLOCK, "dro_b": Source.DRO_B_CLOCK, "leo": Source.LEO_CLOCK}
# Flicker is a sum of Gauss-Markov rates, as in the truth, but with fewer that are further apart.
_FLICKER_RATIO = 16.0
_FLICKER_TIMES_S = 480.0 * _FLICKER_RATIO ** np.arange(4)
_FLICKER_SIGMA_PER_ADEV = math.sqrt(math.log(_FLICKER_RATIO) / (2.0 * math.log(2.0)))


class Considered:
    """An effect that is the same in every run is a constant state with a mean square of one.

    One that a filter may model is named after the setting that makes it do so.
    """

    def __init__(self, scenario: Scenario, table: Table, tracks: Mapping[str, Track]) -> None:
        self.scenario, self._table, self.tracks = scenario, table, tracks
        self.coverage, self.spans = Coverage(scenario, tracks), tracks["leo"].spans
        self.observed = Observed(scenario, tracks, self.coverage)
        self.model = LinearModel(len(self.coverage.measurements))
        self._sigmas: list[tuple[Source, str, Sequence[float]]] = []
        for craft in Craft.labels():
            partials = self.observed.by_orbit(craft)
            self.model.add(f"{craft}.orbit", tracks[craft].transitions, partials)
        self._add_clocks()
        for dro in SATELLITE_NAMES:
            self._add_oscillator(dro)
        self._add_links()
        for error in link_errors(scenario, self.observed):
            self._add(error.source, error.name, partials=error.partials, time_s=error.time_s)
        for force in unknown_forces(scenario, table, tracks):
            self._add(
                force.source,
                force.name,
                accelerations_m_s2=force.accelerations_m_s2,
                time_s=force.time_s,
            )
        if scenario.gnss.enabled and scenario.gnss.bias_sigma_m:
            self._add_fix_bias()

    def first_variances(self) -> dict[Source, Floats]:
        """Of the states after the orbits."""
        variances: dict[Source, Floats] = defaultdict(lambda: np.zeros(self.model.size))
        for source, name, sigmas in self._sigmas:
            variances[source][self.model.rows[name]] += np.square(sigmas)
        return {source: each[ORBIT_ROWS:] for source, each in variances.items()}

    def _add(
        self,
        source: Source,
        name: str,
        *,
        accelerations_m_s2: Mapping[str, Floats] | None = None,
        partials: Floats | None = None,
        time_s: float = math.inf,
    ) -> None:
        """States of unit sigma that accelerate craft or add to measurements, if they do either.

        They are constants, or with a time Gauss-Markov processes.
        """
        effects = (
            list(accelerations_m_s2.values()) if accelerations_m_s2 else [np.asarray(partials)]
        )
        if not any(effect.any() for effect in effects):
            return
        weight = self._add_process(source, name, effects[0].shape[-1], time_s, partials)
        for craft, acceleration_m_s2 in (accelerations_m_s2 or {}).items():
            self.model.drive(
                f"{craft}.orbit", name, weight * self.tracks[craft].response_to(acceleration_m_s2)
            )

    def _add_process(
        self,
        source: Source,
        name: str,
        size: int,
        time_s: float = math.inf,
        partials: Floats | None = None,
    ) -> float:
        """Add the states alone, and return the weight that their effects must be given."""
        ones, (decay, noise, weight) = np.eye(size), (1.0, 0.0, 1.0)
        if time_s < math.inf:
            felt_each = 1 if partials is None else self.scenario.interval_cycles
            decay, noise, weight = markov_span(self.spans, time_s, felt_each)
        self.model.add(name, decay * ones, None if partials is None else weight * partials)
        self.model.disturb([name], noise * ones, source)
        self._sigmas.append((source, name, [1.0] * size))
        return weight

    def _add_clocks(self) -> None:
        clocks, link, c = self.scenario.clocks, self.scenario.link, SPEED_OF_LIGHT_M_S
        for craft, source in _CLOCKS.items():
            name, is_leo = f"{craft}.clock", craft == "leo"
            clock = clocks.leo if is_leo else clocks.dro
            transition, noise = clock_span(self.spans, *onboard.clock_noise(clock))
            partials = self.observed.by_clock(craft, link.receiver_tags)
            self.model.add(name, transition, partials)
            self.model.disturb([name], noise, source)
            delay_s = link.common_delay_sigma_s if is_leo else link.receiver_delay_sigma_s
            self._sigmas.append((source, name, [c * clock.offset_sigma_s, c * clock.drift_sigma]))
            self._sigmas.append((Source.DELAYS, name, [c * delay_s, 0.0]))
        steering = c * clocks.leo.markov_sigma_s * partials[..., :1]
        self._add(Source.LEO_CLOCK, "steering", partials=steering, time_s=clocks.leo.markov_time_s)
        if clocks.relativistic or clocks.dro.rate_offset:
            self.model.add("relativistic_clocks", np.eye(1))
            self._sigmas.append((Source.RELATIVITY, "relativistic_clocks", [1.0]))
            for dro in SATELLITE_NAMES:
                rates = self._clock_rates(dro)
                changes_m_s = c * np.diff(0.5 * (rates[1:] + rates[:-1]), prepend=0.0)
                gains = changes_m_s[:, None, None] * [[self.spans.span_s], [1.0]]
                self.model.drive(f"{dro}.clock", "relativistic_clocks", gains)

    def _clock_rates(self, dro: str) -> Floats:
        clocks, table, survey = self.scenario.clocks, self._table, self.tracks[dro].survey
        bodies = [(table.moon_gm_m3_s2, survey.moon_m), (table.sun_gm_m3_s2, survey.sun_m)]
        rates = gravitation.clock_rates(table.earth.gm_m3_s2, bodies, survey.states)
        return clocks.relativistic * rates - clocks.dro.rate_offset

    def _add_links(self) -> None:
        link, each = self.scenario.link, self.observed.by_delays()
        self._add(Source.DELAYS, "delays", partials=link.delay_sigma_m * each)
        wanders = link.delay_wander_m * each
        self._add(Source.DELAYS, "delay wanders", partials=wanders, time_s=link.delay_time_s)
        if link.shapiro:
            delays_m = self.observed.shapiro_delays_m(self._table.earth.gm_m3_s2)
            self._add(Source.RELATIVITY, "shapiro_delay", partials=delays_m)

    def _add_waves(
        self, source: Source, name: str, periods_s: tuple[float, float], partials: Floats
    ) -> None:
        """Waves of unit sigma that fill a band of periods. Each takes two columns of `partials`."""
        transition, noise = band_span(self.spans, periods_s)
        each = np.eye(partials.shape[-1] // 2)
        self.model.add(name, np.asarray(np.kron(each, transition), float), partials)
        self.model.disturb([name], np.asarray(np.kron(each, noise), float), source)
        self._sigmas.append((source, name, [1.0] * partials.shape[-1]))

    def _add_fix_bias(self) -> None:
        sigma_m = self.scenario.gnss.bias_sigma_m
        fixes = [each.name for each in self.coverage.measurements if each.is_fix]
        adds_to = {name: (2 * axis, sigma_m) for axis, name in enumerate(fixes)}
        partials = self.observed.by_biases(6, adds_to)
        self._add_waves(Source.GNSS, "fix bias", GNSS_BIAS_PERIODS_S, partials)

    def _add_oscillator(self, dro: str) -> None:
        """What ageing, flicker and swings of temperature do to a DRO's clock."""
        sizes, source, clock = self.scenario.oscillators, _CLOCKS[dro], f"{dro}.clock"
        by_rate = np.array([[SPEED_OF_LIGHT_M_S * self.spans.span_s], [0.0]])
        if sizes.ageing_sigma_per_day:
            ageing_m_s2 = SPEED_OF_LIGHT_M_S * sizes.ageing_sigma_per_day / DAY_S
            self._add_process(source, f"{dro} ageing", 1)
            self.model.drive(clock, f"{dro} ageing", ageing_m_s2 * ageing_span(self.spans))
        if sizes.flicker_adev:
            for time_s in _FLICKER_TIMES_S:
                name = f"{dro} flicker over {time_s} s"
                weight = self._add_process(source, name, 1, time_s)
                sigma = _FLICKER_SIGMA_PER_ADEV * sizes.flicker_adev
                self.model.drive(clock, name, weight * sigma * by_rate)
        if sizes.thermal_sigma:
            name = f"{dro} temperature"
            self._add_waves(source, name, THERMAL_PERIODS_S, self.observed.by_biases(2, {}))
            self.model.drive(clock, name, sizes.thermal_sigma * by_rate * [1.0, 0.0])
