"""DRO-B's three filters: how each starts from DRO-A's, and what it publishes."""

from collections.abc import Sequence

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface.filters import LARGEST_UNCANCELLED_RATIO, UNCANCELLED_FADING_S, Configuration
from ground_sim.analysis.budget.filters.linearised import LinearisedFilter, WorldLeg
from ground_sim.analysis.budget.linear import MEASUREMENTS, ROWS
from ground_sim.analysis.budget.world.considered import ORBIT_ROWS, Considered
from ground_sim.analysis.budget.world.impulses import Impulse
from ground_sim.sim.truth.gravitation import lengths


class LinearisedJoint(LinearisedFilter):
    """It takes one nav state, and then has no more need of DRO-A's filter."""

    needs_chief = False

    def __init__(
        self,
        settings: Configuration,
        world: Considered,
        impulses: Sequence[Impulse],
        chief: LinearisedFilter,
    ) -> None:
        super().__init__(settings, world, impulses)
        self.chief = chief

    def relative(self) -> tuple[Floats, Floats]:
        """The error of the relative state that it publishes, from DRO-A's errors and its own."""
        return 0.0 * self.chief.orbit_of("dro_a"), self.orbit_of("dro_b") - self.orbit_of("dro_a")

    def published_variances(self, nodes: slice) -> Floats:
        """[node, state] of the relative state, at the nodes just reached."""
        of_chief, of_own = self.relative()
        variances: Floats = ((of_own @ self.roots) ** 2).sum(axis=2)
        if of_chief.any():
            variances += ((of_chief @ self.chief.roots[-len(variances) :]) ** 2).sum(axis=2)
        return variances


class LinearisedSubtraction(LinearisedJoint):
    needs_chief = True

    def relative(self) -> tuple[Floats, Floats]:
        return -self.chief.orbit_of("dro_a"), self.orbit_of("dro_b")


class LinearisedDifferential(LinearisedJoint):
    """It takes DRO-A's orbit and the LEO's from each nav state, with their errors."""

    needs_chief = True
    modelled = ("planets",)

    def __init__(
        self,
        settings: Configuration,
        world: Considered,
        impulses: Sequence[Impulse],
        chief: LinearisedFilter,
    ) -> None:
        super().__init__(settings, world, impulses, chief)
        # The three orbits as it is given them: DRO-B's is DRO-A's, until it adds its own estimate.
        self._given = np.vstack([chief.orbit_of(craft) for craft in ("dro_a", "dro_a", "leo")])
        self._given_truth = self._given @ chief.truth
        self._remembered = np.zeros(2)

    def _truth(self) -> Floats:
        truth = super()._truth()
        truth[:, self.world.model.rows["dro_a.orbit"]] = -np.eye(6)
        return truth

    def _measured(self) -> Floats:
        return np.diff(np.eye(MEASUREMENTS)[[ROWS["range_a"], ROWS["range_b"]]], axis=0)

    def _predicted(self, leg: WorldLeg, carried: Floats) -> Floats:
        """Both orbits are integrated from DRO-A's last estimate, and move its error differently."""
        apart = self.truth @ leg.transitions[:, :, :ORBIT_ROWS] @ self._given
        return np.asarray(carried + apart @ self.chief.errors_before)

    def _unexplained(self, leg: WorldLeg, after: Floats) -> Floats:
        given = self._given @ self.chief.errors + self._given_truth @ after
        return np.asarray(leg.partials @ after - leg.partials[:, :, :ORBIT_ROWS] @ given)

    def _variances_m2(self, leg: WorldLeg) -> Floats:
        left = self._mix @ leg.partials[:, :, :ORBIT_ROWS] @ self._given @ self.chief.roots
        return np.asarray(super()._variances_m2(leg) + (left**2).sum(axis=2))

    def relative(self) -> tuple[Floats, Floats]:
        return 0.0 * self.chief.orbit_of("dro_a"), self.orbit_of("dro_b")

    def published_variances(self, nodes: slice) -> Floats:
        """With its allowance for what a wide pair's estimate has taken from DRO-A's errors."""
        variances, spans = super().published_variances(nodes), self.world.spans
        a_m, b_m = (
            self.world.tracks[dro].states[:: spans.cycles][nodes, :3] for dro in ("dro_a", "dro_b")
        )
        of_chief = ((self._given[:6] @ self.chief.roots[-len(variances) :]) ** 2).sum(axis=2)
        uncancelled = (lengths(b_m - a_m) / lengths(a_m)) ** 2 * of_chief.reshape(-1, 2, 3).sum(
            axis=2
        )
        kept = np.minimum(
            uncancelled, LARGEST_UNCANCELLED_RATIO * variances.reshape(-1, 2, 3).sum(axis=2)
        )
        fading = np.exp(
            -2.0 * spans.span_s / UNCANCELLED_FADING_S * np.arange(1, len(uncancelled) + 1)
        )[:, None]
        remembered = fading * np.maximum(np.maximum.accumulate(kept / fading), self._remembered)
        self._remembered = remembered[-1]
        return np.asarray(
            variances + np.repeat(np.maximum(uncancelled, remembered), 3, axis=1) / 3.0
        )


DEPUTIES = {
    "joint": LinearisedJoint,
    "subtraction": LinearisedSubtraction,
    "differential": LinearisedDifferential,
}
