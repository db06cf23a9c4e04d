"""A filter's allowances for the squares of its errors, which follow from its own covariance."""

import math

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Floats
from flight.interface.filters import CURVATURE_WEIGHT
from ground_sim.analysis.budget.linear import LinearModel
from ground_sim.analysis.budget.world.considered import Considered
from ground_sim.common.errors import InputError


class Curvature:
    """Each method takes the root of the filter's covariance at the start of a span."""

    def __init__(self, world: Considered, model: LinearModel, has_curvature_noise: bool) -> None:
        self._world, self._rows = world, model.rows
        self.disturbs_leo = has_curvature_noise and "leo.orbit" in model.rows

    def _variance_m2(self, root: Floats, craft: str) -> float:
        position = root[self._rows.get(f"{craft}.orbit", slice(0))][:3]
        return float(np.vdot(position, position))

    def variances_m2(self, root: Floats, span: int) -> Floats:
        """What `curvature_noise_m2` adds to each measurement's noise."""
        coverage, tracks = self._world.coverage, self._world.tracks
        variances_m2, at = np.zeros(len(coverage.measurements)), span * self._world.spans.cycles
        of_dros_m2 = {dro: self._variance_m2(root, dro) for dro in SATELLITE_NAMES}
        for row, path in enumerate(coverage.paths):
            range_m = math.dist(*(tracks[craft].states[at, :3] for craft in path.route[:2]))
            variance_m2 = of_dros_m2["dro_b" if "dro_b" in path.route else "dro_a"]
            variances_m2[row] = (CURVATURE_WEIGHT * variance_m2 / range_m) ** 2
        return variances_m2

    def added_to(self, noises: Floats, root: Floats, span: int) -> Floats:
        """Each G, with the columns that `add_curvature_noise` adds."""
        if not self.disturbs_leo:
            return noises
        spans, variance_m2 = self._world.spans, self._variance_m2(root, "leo")
        state = self._world.tracks["leo"].states[span * spans.cycles]
        radius_m = math.hypot(*state[:3])
        if variance_m2 > radius_m**2:
            raise InputError(
                "link.interval_s: with so few ranges the filter's sigma for the LEO outgrows that "
                "orbit, and no linear analysis holds; range more often, or enable gnss"
            )
        rate_rad_s = math.hypot(*state[3:]) / radius_m
        left_out_m_s2 = 3.0 * rate_rad_s**2 * variance_m2 / radius_m
        kick_m_s = left_out_m_s2 * math.sqrt(spans.span_s / rate_rad_s)
        kicks = np.zeros((*noises.shape[:2], 3))
        kicks[:, self._rows["leo.orbit"]][:, 3:] = kick_m_s * np.eye(3)
        return np.concatenate([noises, kicks], axis=2)
