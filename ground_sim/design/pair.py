"""The two orbits of a pair, in the ephemeris model."""

import math

import numpy as np
from scipy.optimize import least_squares

from flight.common.arrays import Floats
from flight.kernels.dynamics.forces import MOON_RADIUS_M
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress
from ground_sim.design.shooting import Chain, NoOrbitError, joined
from ground_sim.design.three_body import TIME_UNIT_S, PeriodicOrbit, in_gcrf
from ground_sim.environment.timescales import DAY_S, SECOND_NS
from ground_sim.propagation.legs import Route

_LEG_S = 2.0 * DAY_S
_LOWEST_M = MOON_RADIUS_M + 500e3
# The pair is widened in stages, each of which adds this share of DRO-A's least distance from the
# Moon, or of the separation so far if that is more.
_WIDENING = 0.5
_SEPARATION_TOLERANCE = 0.01
_SPARE_STAGES = 4


def chief_chain(
    orbit: PeriodicOrbit, start_ns: int, span_s: float, surface_m2_kg: float
) -> tuple[Route, Chain]:
    """DRO-A's orbit, from revolutions of a periodic one laid end to end."""
    period_s = orbit.period * TIME_UNIT_S
    # An odd number leaves the orbit's fast half-way point, such as a perilune, inside a leg.
    per_period = 2 * math.floor(period_s / _LEG_S / 2) + 1
    leg_s = round(period_s / per_period)
    indices = np.arange(math.ceil(span_s / leg_s) + 1)
    route = Route(start_ns + indices * leg_s * SECOND_NS)
    states = orbit.states(indices % per_period * orbit.period / per_period)
    try:
        return route, joined(route, in_gcrf(states, route.epochs_ns), surface_m2_kg)
    except NoOrbitError:
        raise InputError("no such orbit was found at this epoch; try fewer days") from None


def deputy_chain(
    route: Route, chief: Chain, separation_m: float, surface_m2_kg: float, progress: Progress
) -> Chain:
    """Of the orbits beside DRO-A's, the one that keeps its distance best.

    That distance has `separation_m` as its mean over time.
    """
    nearest_m, farthest_m = chief.moon_distances_m.min(), chief.moon_distances_m.max()
    if separation_m > farthest_m:
        raise InputError(
            f"a pair {separation_m / 1e3:,g} km apart does not fit in this orbit, which stays "
            f"within {farthest_m / 1e3:,.0f} km of the Moon"
        )
    stages_m = [min(_WIDENING * nearest_m, separation_m)]
    while stages_m[-1] < separation_m:
        stages_m.append(min(stages_m[-1] + _WIDENING * max(nearest_m, stages_m[-1]), separation_m))
    deputy, reached_m = chief, 0.0
    for done, stage_m in enumerate(stages_m + [separation_m] * _SPARE_STAGES):
        progress("Designing DRO-B", min(done, len(stages_m) - 1), len(stages_m))
        try:
            deputy = joined(route, _moved(chief, deputy, stage_m), surface_m2_kg)
        except NoOrbitError:
            break
        if deputy.moon_distances_m.min() < _LOWEST_M:
            break
        reached_m = np.linalg.norm(deputy.positions_m - chief.positions_m, axis=1).mean()
        if abs(reached_m / separation_m - 1.0) < _SEPARATION_TOLERANCE:
            progress("Designing DRO-B", len(stages_m), len(stages_m))
            return deputy
    raise InputError(
        f"no pair {separation_m / 1e3:,g} km apart stays in this orbit and clear of the Moon; "
        f"the widest found was {reached_m / 1e3:,.0f} km apart"
    )


def _moved(chief: Chain, deputy: Chain, separation_m: float) -> Floats:
    """DRO-B's waypoints, moved so that by the linear model it is steadily this far from DRO-A."""
    ways, moves = deputy.neighbours()
    apart = (deputy.positions_m - chief.positions_m) / separation_m

    def unsteadiness(amounts: Floats) -> Floats:
        """Squared logarithms make a brief excursion count, and the last term holds the mean."""
        distances = np.linalg.norm(apart + moves @ amounts, axis=1)
        return np.append(np.log(distances) ** 2, 10.0 * len(apart) ** 0.5 * (distances.mean() - 1))

    # From DRO-A itself there are several local minima, so set out along each way in turn.
    starts = np.diag(1.0 / np.linalg.norm(moves, axis=1).mean(axis=0))
    starts = starts if deputy is chief else np.zeros((1, 6))
    fits = (least_squares(unsteadiness, start, ftol=1e-4, max_nfev=40) for start in starts)
    return np.asarray(deputy.waypoints + separation_m * ways @ min(fits, key=lambda f: f.cost).x)
