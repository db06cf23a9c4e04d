"""A filter, mirrored: its covariance gives its gains, and those what it makes of the world.

Its error is its estimate less the truth for an orbit or a clock. Its other states have no one
counterpart in the world, and their errors are their departures from where they began.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flight.common.arrays import Floats
from flight.kernels.estimation import layout
from flight.kernels.estimation.blocks import Settings
from flight.kernels.estimation.observing import CURVATURE_WEIGHT
from flight.kernels.estimation.state_plan import FILTERS
from ground_sim.analysis.budget.filters.assumed import assumed_model, name_of
from ground_sim.analysis.budget.filters.gains import kalman_updates
from ground_sim.analysis.budget.filters.gauges import Gauges
from ground_sim.analysis.budget.linear import MEASUREMENTS, ROWS, narrowed, sudden_noise
from ground_sim.analysis.budget.world.considered import ORBIT_ROWS, Considered
from ground_sim.analysis.budget.world.coverage import DRO_OF
from ground_sim.analysis.budget.world.impulses import Impulse
from ground_sim.truth.gravitation import lengths


@dataclass(frozen=True)
class WorldLeg:
    """Some spans of the world. A response is [span, quantity, input], and a span's inputs are the
    states that the ledger had before it, the world's noise, and each measurement's noise."""

    spans: slice
    transitions: Floats
    partials: Floats
    before: Floats  # The world's response, the same in each span. Its orbits start from zero.
    after: Floats


class Mirror:
    """Of a filter over whole orbits. Its part of the ledger is its errors, and then its gauges."""

    # Effects that it can model. Each is a setting of its own, and a state of the world's.
    modelled: Sequence[str] = ("planets", "relativistic_clocks", "shapiro_delay")

    def __init__(self, settings: Settings, world: Considered, impulses: Sequence[Impulse]) -> None:
        self.settings, self.world = settings, world
        self.blocks = FILTERS[settings["filter"]].blocks(settings)
        self.model = model = assumed_model(self.blocks, settings, world)
        sigmas = settings["position_sigma_m"], settings["velocity_sigma_m_s"]
        self.guess_sigmas = np.repeat(sigmas, 3)
        self.truth = self._truth()  # From the world's states to those that it estimates.
        self.orbits = {name: rows for name, rows in model.rows.items() if name.endswith(".orbit")}
        for name, rows in self.orbits.items():
            felt = (
                (each.cycle, each.assumed_root(self.guess_sigmas))
                for each in impulses
                if self.truth[rows, world.model.rows[f"{each.satellite}.orbit"]].any()
            )
            model.disturb([name], sudden_noise(world.spans, felt), "impulses")
        self._heard = world.coverage.cycles_heard(settings["filter"])
        self._mix = self._measured()
        self._known = [
            world.model.rows[name].start - ORBIT_ROWS
            for name in self.modelled
            if settings[name] and name in world.model.rows
        ]
        self.gauges = Gauges(self.blocks, model, settings, world.spans, self._heard)
        self.size = model.size + self.gauges.size
        # Over the last leg: its own covariance's root, and its errors before and after a span.
        self.roots, self.errors_before, self.errors = np.empty((3, 0))

    def _truth(self) -> Floats:
        rows, truth = self.world.model.rows, np.zeros((self.model.size, self.world.model.size))
        for block in self.blocks:
            name, ones = name_of(block), np.eye(len(block.states))
            if block.dynamics in (layout.ORBIT, layout.CLOCK):
                truth[self.model.rows[name], rows[name]] = ones
            if block.dynamics == layout.CLOCK:
                truth[self.model.rows[name], rows["leo.clock"]] = -ones
        return truth

    def _measured(self) -> Floats:
        """What it fuses, as sums of the measurements."""
        return np.eye(MEASUREMENTS)[self._heard.any(axis=0)]

    def rows_of_nav_state(self) -> Floats:
        """[state, place]: where in a nav state each of its states starts from."""
        places, each = np.zeros((self.model.size, layout.NAV_STATES)), np.eye(layout.NAV_STATES)
        for block in self.blocks:
            if block.nav_place >= 0:
                rows = self.model.rows[name_of(block)]
                places[rows] = each[block.nav_place :][: len(block.states)]
        return places

    def start(self, inherited: Floats) -> None:
        """From a root of the errors that it is handed. Each block adds its own."""
        own = np.zeros(self.model.size)
        for block in self.blocks:
            own[self.model.rows[name_of(block)]][: len(block.sigmas)] = block.sigmas
        self.roots = narrowed(np.hstack([inherited, np.diag(own)]))[None]

    def orbit_of(self, craft: str) -> Floats:
        """Picks a craft's orbit from its states."""
        return np.eye(self.model.size)[self.model.rows[f"{craft}.orbit"]]

    def fly(self, leg: WorldLeg, first: int) -> Floats:
        """The response of its part of the ledger, which begins at the input `first`."""
        transitions, noises, partials = self.model.matrices(leg.spans)
        noises = self._with_curvature(leg, noises * self.gauges.noise_scales())
        cycles = (self._heard[leg.spans, None] * np.abs(self._mix)).max(axis=2)
        mix = (cycles > 0.0)[..., None] * self._mix
        partials, averaging = mix @ partials, np.where(cycles > 0.0, cycles, 1.0) ** -0.5
        sigmas_m = averaging * np.sqrt(self._variances_m2(leg))
        updates = kalman_updates(self.roots[-1], transitions, noises, partials, sigmas_m)
        self.roots = updates.roots

        after, own = leg.after.copy(), np.eye(self.size, leg.after.shape[2], first)
        after[:, :, self._known] = 0.0  # What it models moves it and the world alike.
        self.errors_before, tallies = np.split(own, [self.model.size])
        estimate = self.errors_before + self.truth @ leg.before
        predicted = self._predicted(leg, transitions @ estimate)
        residuals = mix @ self._unexplained(leg, after) - partials @ predicted
        noise_m = self.world.coverage.noise_sigmas_m(self.world.scenario.link.range_sigma_m)
        residuals[:, :, -MEASUREMENTS:] += averaging[..., None] * mix * noise_m
        corrections = updates.gains @ residuals
        self.errors = predicted + corrections - self.truth @ after
        tallies = self.gauges.tally(tallies, corrections, updates.taken)
        return np.concatenate([self.errors, tallies], axis=1)

    def _predicted(self, leg: WorldLeg, carried: Floats) -> Floats:
        return carried

    def _unexplained(self, leg: WorldLeg, after: Floats) -> Floats:
        """The measurements, less whatever the filter takes as given."""
        return np.asarray(leg.partials @ after)

    def _position_variance_m2(self, craft: str) -> float:
        rows = self.model.rows.get(f"{craft}.orbit", slice(0))
        return float(np.sum(self.roots[-1, rows][:3] ** 2))

    def _variances_m2(self, leg: WorldLeg) -> Floats:
        """What it takes for the noise of one cycle's measurements."""
        variances_m2 = self.world.coverage.noise_sigmas_m(self.settings["range_sigma_m"]) ** 2
        row = leg.spans.start * self.world.spans.cycles
        for name, dro in DRO_OF.items():
            range_m = math.hypot(*self.world.coverage.paths_m[dro][row])
            curvature_m = CURVATURE_WEIGHT * self._position_variance_m2(dro) / range_m
            variances_m2[ROWS[name]] += curvature_m**2
        return np.asarray(np.abs(self._mix) @ variances_m2)

    def _with_curvature(self, leg: WorldLeg, noises: Floats) -> Floats:
        """As `add_curvature_noise` has it, from the covariance at the start of the leg."""
        if not self.settings["curvature_noise"] or "leo.orbit" not in self.model.rows:
            return noises
        spans = self.world.spans
        state = self.world.tracks["leo"].states[leg.spans.start * spans.cycles]
        radius_m, speed_m_s = lengths(state.reshape(2, 3))[:, 0]
        rate_rad_s = speed_m_s / radius_m
        left_out_m_s2 = 3.0 * rate_rad_s**2 * self._position_variance_m2("leo") / radius_m
        kicks = left_out_m_s2 * math.sqrt(spans.span_s / rate_rad_s) * self.orbit_of("leo")[3:].T
        return np.concatenate([noises, np.tile(kicks, (len(noises), 1, 1))], axis=2)
