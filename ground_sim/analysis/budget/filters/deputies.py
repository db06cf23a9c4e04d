"""DRO-B's three filters: how each starts from DRO-A's, and what it publishes."""

from collections.abc import Mapping, Sequence

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import ORBIT_STATES, Measurement
from flight.interface.filters import Configuration
from ground_sim.analysis.budget.filters.consider import ConsiderCovariance
from ground_sim.analysis.budget.filters.gains import Steps, Updates
from ground_sim.analysis.budget.filters.linearised import Fused, LinearisedFilter, WorldLeg
from ground_sim.analysis.budget.world.considered import ORBIT_ROWS, Considered
from ground_sim.analysis.budget.world.coverage import RELAY
from ground_sim.analysis.budget.world.impulses import Impulse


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

    def published_variances(self) -> Floats:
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
        self._nav_state = np.vstack([chief.orbit_of("dro_a"), chief.orbit_of("leo")])

    def start(self, inherited: Floats) -> None:
        super().start(inherited)
        self._consider = ConsiderCovariance(self.chief.orbit_of("dro_a") @ self.chief.roots[-1])

    def _truth(self) -> Floats:
        truth = super()._truth()
        truth[:, self.world.model.rows["dro_a.orbit"]] = -np.eye(6)
        return truth

    def _fused(self, heard: Mapping[Measurement, Floats]) -> list[Fused]:
        """It forms a difference from each DRO's first path, and fuses those that are measured."""
        of_a = [path for path in heard if "dro_b" not in path.crafts]
        of_b = [path for path in heard if "dro_a" not in path.crafts]
        sums = [{of_b[0]: 1.0, of_a[0]: -1.0}] if of_a and of_b else []
        sums += [{path: 1.0} for path in heard if path not in of_a + of_b]
        # Each needs the nav state of its cycle too.
        coverage = self.world.coverage
        return [Fused(each, coverage.cycles_heard(list(each), "dro_b", RELAY)) for each in sums]

    def _updates(self, leg: WorldLeg, steps: Steps) -> Updates:
        root, chief = self.roots[-1], self.chief
        bent_m2 = self._curvature_variances_m2(root, leg.spans.start)
        by_given = self._mix @ leg.partials[:, :, :ORBIT_ROWS] @ self._given
        by_given *= steps.partials.any(axis=2, keepdims=True)  # Some spans have no measurement.
        return self._consider.updates(
            root,
            steps._replace(variances_m2=steps.variances_m2 + bent_m2),
            self.world.tracks["dro_a"].transitions[leg.spans],
            self._nav_state @ chief.roots,
            by_given @ self._nav_state.T,
        )

    def _predicted(self, leg: WorldLeg, carried: Floats) -> Floats:
        """Both orbits are integrated from DRO-A's last estimate, and move its error differently.

        Then DRO-A's correction corrects the relative state too.
        """
        apart = self.truth @ leg.transitions[:, :, :ORBIT_ROWS] @ self._given
        followed = self._consider.by_correction @ self._nav_state[:ORBIT_STATES]
        chief = self.chief
        return np.asarray(carried + apart @ chief.errors_before + followed @ chief.corrections)

    def _unexplained(self, leg: WorldLeg, after: Floats) -> Floats:
        given = self._given @ self.chief.errors + self._given_truth @ after
        return np.asarray(leg.partials @ after - leg.partials[:, :, :ORBIT_ROWS] @ given)

    def relative(self) -> tuple[Floats, Floats]:
        return 0.0 * self.chief.orbit_of("dro_a"), self.orbit_of("dro_b")

    def published_variances(self) -> Floats:
        return np.asarray(super().published_variances() + self._consider.variances())


DEPUTIES = {
    "joint": LinearisedJoint,
    "subtraction": LinearisedSubtraction,
    "differential": LinearisedDifferential,
}
