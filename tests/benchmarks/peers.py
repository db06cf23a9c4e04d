"""Other libraries' filters on like work: a 60 s RK4 step with its transition matrix under the
Earth, the Moon, the Sun and radiation pressure, then one range update.

Each gets the easier job: one orbit where ours integrates two, no harmonics, and no light time.
"""

from collections.abc import Callable
from typing import Any

import brahe
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from flight.compiler.arrays import Floats
from ground_sim.astro import table_fit
from ground_sim.astro.ephemeris import sun_positions_m
from ground_sim.sim.truth.world import World

STEP_S = 60.0
_SIGMA_M = 0.707
_COVARIANCE = np.diag([1e6] * 3 + [1e-2] * 3)
_NOISE = np.kron(np.outer([STEP_S**2 / 2, STEP_S], [STEP_S**2 / 2, STEP_S]), np.eye(3)) * 1e-18
_CR, _AREA_TO_MASS_M2_KG = 1.3, 0.02
_SOLAR_M3_S2 = _CR * _AREA_TO_MASS_M2_KG * 4.56e-6 * 149_597_870_000.0**2

# Prepares a cycle's measurement, untimed, and returns the call that is timed.
Contender = Callable[[int], Callable[[], object]]


def filterpy_ekf(world: World) -> Contender:
    """filterpy does the algebra, and numpy the dynamics, as its users write them."""
    table, leo_m = world.table, world.orbits["leo"].states[:, :3]
    truth, moon_m, sun_m = (
        world.orbits["dro_b"].states,
        world.moon[:, :3],
        sun_positions_m(world.epochs_ns),
    )
    gms = np.array([table.earth.gm_m3_s2, table.moon_gm_m3_s2, table.sun_gm_m3_s2])
    pulls = gms - [0.0, 0.0, _SOLAR_M3_S2]

    def slope(flow: Floats, bodies_m: Floats) -> Floats:
        """Of the state (column 0) and the transition matrix beside it."""
        offsets_m = flow[:3, 0] - bodies_m
        squares_m2 = (offsets_m**2).sum(axis=1)
        strengths = pulls / squares_m2**1.5
        indirect = (gms[1:] / (bodies_m[1:] ** 2).sum(axis=1) ** 1.5) @ bodies_m[1:]
        gradient = (
            offsets_m.T * (3 * strengths / squares_m2)
        ) @ offsets_m - strengths.sum() * np.eye(3)
        lower = gradient @ flow[:3]
        lower[:, 0] = -strengths @ offsets_m - indirect
        return np.vstack([flow[3:], lower])

    ekf = ExtendedKalmanFilter(dim_x=6, dim_z=1)
    ekf.x, ekf.P, ekf.Q, ekf.R = (
        truth[0].copy(),
        _COVARIANCE.copy(),
        _NOISE,
        np.eye(1) * _SIGMA_M**2,
    )
    ekf.predict_x = lambda u=0: None

    def jacobian(state: Floats, station_m: Floats) -> Floats:
        sight_m = state[:3] - station_m
        return np.concatenate([sight_m / np.linalg.norm(sight_m), np.zeros(3)])[None]

    def predicted(state: Floats, station_m: Floats) -> Floats:
        return np.array([np.linalg.norm(state[:3] - station_m)])

    def prepare(cycle: int) -> Callable[[], object]:
        start, end = (np.array([np.zeros(3), moon_m[k], sun_m[k]]) for k in (cycle, cycle + 1))
        station_m, middle = leo_m[cycle + 1], (start + end) / 2
        measured_m = predicted(truth[cycle + 1], station_m)

        def step() -> object:
            flow = np.column_stack([ekf.x, np.eye(6)])
            k1 = slope(flow, start)
            k2 = slope(flow + STEP_S / 2 * k1, middle)
            k3 = slope(flow + STEP_S / 2 * k2, middle)
            k4 = slope(flow + STEP_S * k3, end)
            flow = flow + STEP_S / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            ekf.x, ekf.F = flow[:, 0], flow[:, 1:]
            ekf.predict()
            ekf.update(measured_m, jacobian, predicted, args=(station_m,), hx_args=(station_m,))
            return ekf.x

        return step

    return prepare


class _BraheRange(brahe.MeasurementModel):  # type: ignore[misc]
    station_m = np.zeros(3)

    def predict(self, epoch: Any, state: Floats, params: Any = None) -> Floats:
        return np.array([np.linalg.norm(state[:3] - self.station_m)])

    def jacobian(self, epoch: Any, state: Floats, params: Any = None) -> Floats:
        sight_m = state[:3] - self.station_m
        return np.concatenate([sight_m / np.linalg.norm(sight_m), np.zeros(3)])[None]

    def noise_covariance(self) -> Floats:
        return np.array([[_SIGMA_M**2]])

    def measurement_dim(self) -> int:
        return 1

    def name(self) -> str:
        return "range"


def brahe_ekf(world: World, is_native: bool) -> Contender:
    """With a range model in Python, or natively with its built-in position measurement."""
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    truth, leo_m = world.orbits["dro_b"].states, world.orbits["leo"].states[:, :3]
    epoch = brahe.Epoch.from_datetime(2023, 1, 1, 0, 0, 0.0, 0.0, brahe.TimeSystem.UTC)
    value = brahe.ParameterSource.value
    forces = brahe.ForceModelConfig(
        srp=brahe.SolarRadiationPressureConfiguration(
            value(_AREA_TO_MASS_M2_KG), value(_CR), brahe.EclipseModel.CONICAL
        ),
        third_body=[
            brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
            for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
        ],
        mass=value(1.0),
        frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
    )
    integration = brahe.NumericalPropagationConfig(
        brahe.IntegrationMethod.RK4,
        brahe.IntegratorConfig.fixed_step(STEP_S),
        brahe.VariationalConfig(enable_stm=True),
    )
    model = brahe.InertialPositionMeasurementModel(_SIGMA_M) if is_native else _BraheRange()
    settings = brahe.EKFConfig(process_noise=brahe.ProcessNoiseConfig(_NOISE), store_records=False)
    ekf = brahe.ExtendedKalmanFilter(
        epoch, truth[0], _COVARIANCE, integration, forces, [model], settings
    )

    def prepare(cycle: int) -> Callable[[], object]:
        measured = truth[cycle + 1, :3].copy()
        if not is_native:
            model.station_m = leo_m[cycle + 1]
            measured = model.predict(None, measured)
        observation = brahe.Observation(epoch + STEP_S * (cycle + 1), measured)

        def step() -> object:
            if not is_native:
                model.station_m = leo_m[cycle + 1]
            return ekf.process_observation(observation)

        return step

    return prepare


def brahe_gravity(position_m: Floats) -> Callable[[], Floats]:
    """The 70x70 acceleration, point mass included, from the same coefficients as ours."""
    model, rotation = brahe.GravityModel.from_file(str(table_fit.EARTH_FIELD)), np.eye(3)
    return lambda: brahe.accel_gravity_spherical_harmonics(position_m, rotation, model, 70, 70)
