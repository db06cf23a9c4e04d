"""The peers' ways to move DRO-A, DRO-B and the LEO through a step under gravity.

Each gets an easier job than ours. The Moon, the Sun and the Earth's rotation are tabulated
beforehand, the DROs feel only point masses, and the step has four stages even at a shadow's edge.
"""

from collections.abc import Callable
from typing import Any

import brahe
import numpy as np

from flight.compiler.arrays import Floats
from flight.core.table import GravityField
from ground_sim.astro import table_fit
from ground_sim.astro.earth_rotation import gcrf_to_itrf
from ground_sim.astro.ephemeris import moon_states, sun_positions_m
from ground_sim.astro.timescales import DAY_NS
from ground_sim.sim.truth.world import World

# Nystrom's method of order five. Its rows give each stage's position, and then the last state.
_NODES = np.array([0.0, 1 / 5, 2 / 3, 1.0])
_STAGES = np.array(
    [[0, 0, 0, 0], [1 / 50, 0, 0, 0], [-1 / 27, 7 / 27, 0, 0], [3 / 10, -2 / 35, 9 / 35, 0]]
)
_ENDS = np.array([[14, 100, 54, 0], [14, 125, 162, 35]]) / 336
_EYE = np.eye(3)

Field = Callable[[Floats, Floats], Floats]  # The Earth's pull, from a position and the rotation.


class NumpyOrbits:
    """All three at once, with transition matrices from the point masses' gradient at mid-step."""

    def __init__(self, world: World, first_row: int, field: Field | None) -> None:
        table, starts_ns = world.table, world.epochs_ns[first_row:-1]
        step_ns = int(starts_ns[1] - starts_ns[0])
        epochs_ns = (starts_ns[:, None] + np.rint(_NODES * step_ns).astype(np.int64)).ravel()
        moon_m, sun_m = moon_states(epochs_ns)[:, :3], sun_positions_m(epochs_ns)
        self.gms_m3_s2 = np.array([table.earth.gm_m3_s2, table.moon_gm_m3_s2, table.sun_gm_m3_s2])
        # By step and stage: the Earth, the Moon and the Sun, and how the last two pull the first.
        self.bodies_m = np.stack([0 * moon_m, moon_m, sun_m], axis=1).reshape(-1, 4, 3, 3)
        others_m = self.bodies_m[:, :, 1:]
        cubes_m3 = np.linalg.norm(others_m, axis=-1, keepdims=True) ** 3
        self.falls_m_s2 = self.gms_m3_s2[1:] @ (others_m / cubes_m3)
        self._rotations = gcrf_to_itrf(epochs_ns).reshape(-1, 4, 3, 3)
        self._field, self._step_s = field, step_ns / 1e9
        h = self._step_s
        self._stages, self._ends = h * h * _STAGES, _ENDS * [[h * h], [h]]
        # Each corner of a transition matrix, in powers of the gradient.
        diagonal = [1, h**2 / 2, h**4 / 24]
        self._series = np.array([diagonal, [h, h**3 / 6, h**5 / 120], [0, h, h**3 / 6], diagonal])
        self._powers = np.tile(_EYE, (3, 3, 1, 1))

    def advance(self, step: int, states: Floats) -> tuple[Floats, Floats]:
        """The three states after a step, and their transition matrices."""
        r, v, h, pulls = states[:, :3], states[:, 3:], self._step_s, np.zeros((4, 9))
        for stage, node in enumerate(_NODES.tolist()):
            at_m = r + node * h * v + (self._stages[stage] @ pulls).reshape(3, 3)
            to_m = self.bodies_m[step, stage] - at_m[:, None]
            squares_m2 = np.vecdot(to_m, to_m)
            strengths = self.gms_m3_s2 * squares_m2**-1.5
            if stage == 2:
                outer = (to_m.mT * (3 * strengths / squares_m2)[:, None]) @ to_m
                gradients = outer - strengths.sum(axis=1)[:, None, None] * _EYE
            if self._field:
                strengths[2, 0] = 0.0
            pull = (strengths[:, None] @ to_m)[:, 0] - self.falls_m_s2[step, stage]
            if self._field:
                pull[2] += self._field(at_m[2], self._rotations[step, stage])
            pulls[stage] = pull.ravel()
        moved_m, sped_m_s = (self._ends @ pulls).reshape(2, 3, 3)
        self._powers[:, 1], self._powers[:, 2] = gradients, gradients @ gradients
        corners = (self._series @ self._powers.reshape(3, 3, 9)).reshape(3, 2, 2, 3, 3)
        ends = np.concatenate([r + h * v + moved_m, v + sped_m_s], axis=1)
        return ends, corners.swapaxes(2, 3).reshape(3, 6, 6)


class BraheOrbits(NumpyOrbits):
    """brahe's propagator moves the LEO, and gives its transition matrix.

    The DROs stay with numpy, since the Moon that brahe carries is hundreds of kilometres out.
    """

    def __init__(self, world: World, first_row: int) -> None:
        super().__init__(world, first_row, None)
        brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
        day = world.epochs_ns[first_row] / DAY_NS
        self._epoch = brahe.Epoch.from_jd(2_451_545.0 + day, brahe.TimeSystem.TT)
        model = brahe.GravityModelType.GGM05S  # Its own copy of ours, which it reads only once.
        degree, never = world.table.earth.degree, brahe.ParallelMode.Never
        self._forces = brahe.ForceModelConfig(
            gravity=brahe.GravityConfiguration(degree, degree, model, parallel=never),
            third_body=[
                brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
                for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
            ],
        )
        self._integration = brahe.NumericalPropagationConfig(
            brahe.IntegrationMethod.RK4,
            brahe.IntegratorConfig.fixed_step(self._step_s),
            brahe.VariationalConfig(enable_stm=True),
        )

    def advance(self, step: int, states: Floats) -> tuple[Floats, Floats]:
        ends, transitions = super().advance(step, states)
        epoch = self._epoch + step * self._step_s
        leo = brahe.NumericalOrbitPropagator(epoch, states[2], self._integration, self._forces)
        leo.step_by(self._step_s)
        ends[2], transitions[2] = leo.current_state(), leo.stm()
        return ends, transitions


def brahe_field(degree: int) -> Field:
    model: Any = brahe.GravityModel.from_file(str(table_fit.EARTH_FIELD))
    pull = brahe.accel_gravity_spherical_harmonics
    return lambda position_m, rotation: pull(position_m, rotation, model, degree, degree)


def numpy_field(field: GravityField) -> Field:
    """The usual recursion in degree, for all orders at once."""
    size = field.degree + 2
    n, m = np.indices((size, size), dtype=float)
    with np.errstate(invalid="ignore", divide="ignore"):
        ups = np.where(m < n, np.sqrt((4 * n * n - 1) / (n * n - m * m)), 0.0)
        backs = np.where(m < n - 1, ups / np.roll(ups, 1, axis=0), 0.0)
    sectorals = np.cumprod([1.0, 3**0.5, *np.sqrt(1 + 0.5 / m[0, 2:])])
    # Pines' form: the Legendre functions lack their powers of the cosine of the latitude.
    slopes = np.sqrt(np.maximum((n - m) * (n + m + 1), 0) / np.where(m, 1, 2))[:-1, :-1]
    terms, orders = field.cosine - 1j * field.sine, np.arange(size - 1)
    terms[0, 0] = 1.0
    legendre = np.diag(sectorals)
    rows = [(legendre[k, :k], legendre[k - 1, :k], legendre[k - 2, :k]) for k in range(1, size)]
    by_order, by_slope, by_both = terms * orders, terms * slopes, terms * (n + m + 1)[:-1, :-1]

    def pull(position_m: Floats, rotation: Floats) -> Floats:
        distance_m = np.sqrt(position_m @ position_m)
        x, y, z = unit = rotation @ position_m / distance_m
        for (row, last, before), up, back in zip(rows, z * ups[1:], backs[1:], strict=True):
            np.subtract(up[: len(row)] * last, back[: len(row)] * before, out=row)
        turns, scales = complex(x, y) ** orders, (field.radius_m / distance_m) ** orders
        across = scales @ (legendre[:-1, :-1] * by_order)[:, 1:] @ turns[:-1]
        up = (scales @ (legendre[:-1, 1:] * by_slope) @ turns).real
        out = (scales @ (legendre[:-1, :-1] * by_both) @ turns).real + z * up
        fixed = np.array([across.real, -across.imag, up]) - out * unit
        return np.asarray(field.gm_m3_s2 / distance_m**2 * fixed @ rotation)

    return pull
