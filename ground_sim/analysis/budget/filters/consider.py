"""The differential filter's consider covariance, as `flight.core.filters.consider` keeps it."""

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import ORBIT_STATES
from ground_sim.analysis.budget.filters.gains import Steps, Updates, kalman_update
from ground_sim.analysis.budget.linear import narrowed


class ConsiderCovariance:
    """The filter's error is its own plus S c, where c is that of DRO-A's orbit in the nav state."""

    def __init__(self, chief_root: Floats) -> None:
        """Start from a root of the covariance of c."""
        # These are for each span of the last leg: S and a square root of Pcc at its end, and the S
        # through which it took DRO-A's correction, which is zero if it did not take it.
        self._sensitivities = np.zeros((1, ORBIT_STATES, ORBIT_STATES))
        self._chief_roots = narrowed(chief_root)[None]
        self.by_correction = self._sensitivities

    def variances(self) -> Floats:
        """[span, state]: the diagonal of S Pcc S'."""
        return np.asarray(((self._sensitivities @ self._chief_roots) ** 2).sum(axis=2))

    def updates(
        self,
        root: Floats,
        steps: Steps,
        chief_transitions: Floats,
        nav_roots: Floats,
        by_nav_state: Floats,
    ) -> Updates:
        """Fly a leg, from a root of the filter's own covariance.

        `nav_roots` are roots of the covariance of DRO-A's orbit and the LEO's at each span's end,
        and `by_nav_state` are the measurements' partials by those twelve states.
        """
        chief, leo = slice(ORBIT_STATES), slice(ORBIT_STATES, None)
        nav_roots = narrowed(nav_roots)
        chief_roots, shares_m = nav_roots[:, chief, chief], by_nav_state @ nav_roots
        inverse_roots = np.linalg.inv(chief_roots)
        by_chief = shares_m[..., chief] @ inverse_roots  # This has the LEO's regression on c in it.
        variances_m2 = steps.variances_m2 + (shares_m[..., leo] ** 2).sum(axis=2)

        noiseless = chief_transitions @ np.concatenate([self._chief_roots[-1:], chief_roots[:-1]])
        kept, released, has_learned = _changes(inverse_roots @ noiseless)
        kept, released = chief_roots @ kept @ inverse_roots, chief_roots @ released
        gradients, inverses = (
            steps.transitions - chief_transitions,
            np.linalg.inv(chief_transitions),
        )

        sensitivity, spans = self._sensitivities[-1], []
        for span, (transition, partials) in enumerate(
            zip(steps.transitions, steps.partials, strict=True)
        ):
            sensitivity = (transition @ sensitivity + gradients[span]) @ inverses[span]
            sources = transition @ root, steps.noises[span], sensitivity @ released[span]
            prior = sensitivity @ kept[span]
            by_error = partials @ prior + by_chief[span]
            considered_m2 = ((by_error @ chief_roots[span]) ** 2).sum(axis=1)
            sigmas_m = np.sqrt((variances_m2[span] + considered_m2) / steps.cycles[span])
            gain, root = kalman_update(np.concatenate(sources, axis=1), partials, sigmas_m)
            sensitivity = prior - gain @ by_error
            spans.append((gain, root, prior, sensitivity))
        gains, roots, priors, self._sensitivities = map(np.array, zip(*spans, strict=True))
        self._chief_roots, self.by_correction = chief_roots, has_learned[:, None, None] * priors
        return Updates(gains, roots, np.zeros(roots.shape[:2]))  # No covariance matching reads it.


def _changes(noiseless: Floats) -> tuple[Floats, Floats, Floats]:
    """From a root of DRO-A's covariance as it would be with no noise or data, in its new sigmas.

    Returns the share of its error that S keeps, a root of the part that joins the filter's own
    error, and whether its corrections are followed. They are if its covariance has shrunk on the
    whole. Otherwise they too count as errors.
    """
    ratios, axes = np.linalg.eigh(noiseless @ noiseless.swapaxes(1, 2))
    has_learned, old_shares = ratios.prod(axis=1) > 1.0, np.clip(ratios, 0.0, 1.0)
    of_corrections = np.where(has_learned[:, None], 0.0, np.maximum(ratios - 1.0, 0.0))
    released = axes * np.sqrt(old_shares * (1.0 - old_shares) + of_corrections)[:, None]
    return (axes * old_shares[:, None]) @ axes.swapaxes(1, 2), released, has_learned
