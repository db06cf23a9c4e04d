"""A linearised filter: its covariance gives its gains, and those its response to the world.

Its error is its estimate less the truth for an orbit or a clock. Its other states have no one
counterpart in the world, and their errors are their departures from where they began.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import NAV_STATES, Dynamics, Measurement
from flight.interface.filters import FILTERS, Configuration, is_taken
from ground_sim.analysis.budget.filters.assumed import assumed_model, name_of
from ground_sim.analysis.budget.filters.curvature import Curvature
from ground_sim.analysis.budget.filters.gains import Steps, Updates, kalman_updates
from ground_sim.analysis.budget.filters.learned import learned_range_sigma_m, with_learned_noise
from ground_sim.analysis.budget.filters.matching import CovarianceMatching
from ground_sim.analysis.budget.linear import narrowed, sudden_noise
from ground_sim.analysis.budget.world.considered import ORBIT_ROWS, Considered
from ground_sim.analysis.budget.world.impulses import Impulse


@dataclass(frozen=True)
class WorldLeg:
    """Some spans of the world. A response is [span, quantity, input], and a span's inputs are the
    states that the ledger had before it, the world's noise, and the measurements' noise."""

    spans: slice
    transitions: Floats
    partials: Floats
    before: Floats  # The world's response, the same in each span. Its orbits start from zero.
    after: Floats


class Fused(NamedTuple):
    """One scalar that a filter fuses, which is a sum of measurements."""

    shares: Mapping[Measurement, float]
    cycles: Floats  # For each span, in how many cycles the filter can expect to have it.


class LinearisedFilter:
    """A filter over whole orbits.

    Its part of the ledger holds its errors, and then the sums of its covariance matching.
    """

    # Effects that it can model. Each is a setting of its own, and a state of the world's.
    modelled: Sequence[str] = ("planets", "relativistic_clocks", "shapiro_delay")

    def __init__(
        self, settings: Configuration, world: Considered, impulses: Sequence[Impulse]
    ) -> None:
        self.settings, self.world = settings, world
        configured = FILTERS[settings["filter"]].blocks(settings)
        self.blocks = [with_learned_noise(block, world.scenario) for block in configured]
        self.model = model = assumed_model(self.blocks, settings, world)
        sigmas = settings["position_sigma_m"], settings["velocity_sigma_m_s"]
        self.guess_sigmas = np.repeat(sigmas, 3)
        self.truth = self._truth()  # From the world's states to those that it estimates.
        self.orbits = {name: rows for name, rows in model.rows.items() if name.endswith(".orbit")}
        for name, rows in self.orbits.items():
            felt = (
                (each.cycle, each.assumed_root(self.guess_sigmas, settings["learning"]))
                for each in impulses
                if self.truth[rows, world.model.rows[f"{each.satellite}.orbit"]].any()
            )
            model.disturb([name], sudden_noise(world.spans, felt), "impulses")
        self._paths = [each for each in world.coverage.paths if is_taken(each, settings)]
        self._listener = FILTERS[settings["filter"]].subject.label
        heard = {path: world.coverage.cycles_heard([path], self._listener) for path in self._paths}
        fused = self._fused(heard)
        # These are [fused, measurement], the sums that it fuses, and [span, fused], their cycles.
        self._mix = np.array([self._row_of(shares) for shares, _ in fused])
        self._cycles = np.column_stack([cycles for _, cycles in fused])
        self._variances_m2 = np.abs(self._mix) @ world.observed.variances_m2(
            learned_range_sigma_m(settings, world.scenario)
        )
        self._known = [
            world.model.rows[name].start - ORBIT_ROWS
            for name in self.modelled
            if settings[name] and name in world.model.rows
        ]
        self._curvature = Curvature(world, model, settings["curvature_noise"])
        self.matching = CovarianceMatching(self.blocks, model, settings, world.spans, heard)
        self.size = model.size + self.matching.size
        # Over the last leg: its own covariance's root, its errors before and after a span, and
        # the corrections that its measurements made.
        self.roots, self.errors_before, self.errors, self.corrections = np.empty((4, 0))

    def _truth(self) -> Floats:
        rows, truth = self.world.model.rows, np.zeros((self.model.size, self.world.model.size))
        for block in self.blocks:
            name, ones = name_of(block), np.eye(len(block.states))
            if block.dynamics in (Dynamics.ORBIT, Dynamics.CLOCK):
                truth[self.model.rows[name], rows[name]] = ones
            if block.dynamics == Dynamics.CLOCK:
                truth[self.model.rows[name], rows["leo.clock"]] = -ones
        return truth

    def _fused(self, heard: Mapping[Measurement, Floats]) -> list[Fused]:
        """It fuses each path that it takes by itself, and each axis of the fixes."""
        coverage = self.world.coverage
        fixes = [each for each in coverage.measurements if each.is_fix]
        with_fixes = dict(heard) | dict.fromkeys(fixes, coverage.cycles_with_fix(self._listener))
        return [Fused({each: 1.0}, cycles) for each, cycles in with_fixes.items()]

    def _row_of(self, shares: Mapping[Measurement, float]) -> list[float]:
        return [shares.get(each, 0.0) for each in self.world.coverage.measurements]

    def rows_of_nav_state(self) -> Floats:
        """[state, place]: where in a nav state each of its states starts from."""
        places, each = np.zeros((self.model.size, NAV_STATES)), np.eye(NAV_STATES)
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
        is_heard = self._cycles[leg.spans] > 0.0
        mix, cycles = (
            is_heard[..., None] * self._mix,
            np.where(is_heard, self._cycles[leg.spans], 1.0),
        )
        partials, variances_m2 = mix @ partials, np.broadcast_to(self._variances_m2, cycles.shape)
        noises = noises * self.matching.noise_scales()
        updates = self._updates(leg, Steps(transitions, noises, partials, variances_m2, cycles))
        self.roots = updates.roots

        after, own = leg.after.copy(), np.eye(self.size, leg.after.shape[2], first)
        after[:, :, self._known] = 0.0  # What it models moves it and the world alike.
        self.errors_before, tallies = np.split(own, [self.model.size])
        estimate = self.errors_before + self.truth @ leg.before
        predicted = self._predicted(leg, transitions @ estimate)
        residuals = mix @ self._unexplained(leg, after) - partials @ predicted
        noise_m = mix @ self.world.observed.noise_root_m / np.sqrt(cycles)[..., None]
        residuals[:, :, -noise_m.shape[2] :] += noise_m
        self.corrections = updates.gains @ residuals
        self.errors = predicted + self.corrections - self.truth @ after
        tallies = self.matching.tally(tallies, self.corrections, updates.taken)
        return np.concatenate([self.errors, tallies], axis=1)

    def _predicted(self, leg: WorldLeg, carried: Floats) -> Floats:
        return carried

    def _unexplained(self, leg: WorldLeg, after: Floats) -> Floats:
        """The measurements, less whatever the filter takes as given."""
        return np.asarray(leg.partials @ after)

    def _curvature_variances_m2(self, root: Floats, span: int) -> Floats:
        return np.asarray(np.abs(self._mix) @ self._curvature.variances_m2(root, span))

    def _updates(self, leg: WorldLeg, steps: Steps) -> Updates:
        """Curvature changes slowly, so it is found once in a leg unless ranges are sparse."""
        root, parts, count = self.roots[-1], [], len(steps.cycles)
        stride = 1 if self._curvature.disturbs_leo else count
        for first in range(0, count, stride):
            these, span = slice(first, first + stride), leg.spans.start + first
            transitions, noises, partials, variances_m2, cycles = (each[these] for each in steps)
            sigmas_m = np.sqrt((variances_m2 + self._curvature_variances_m2(root, span)) / cycles)
            noises = self._curvature.added_to(noises, root, span)
            parts.append(kalman_updates(root, transitions, noises, partials, sigmas_m))
            root = parts[-1].roots[-1]
        return Updates(*map(np.concatenate, zip(*parts, strict=True)))
