"""Predictions against the truth, over 20 seeds. It prints the figures of the manual's table."""

import numpy as np
import pytest

from ground_sim import api
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.timescales import format_epochs
from ground_sim.common.progress import silent
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.orbits import read_inputs, true_orbit

SEEDS, HOURS = range(1, 21), np.array([1, 6, 24])
WARMUP_DAYS, DAYS = 2, 8
# Half an hour after the last cycle, 5 cm/s with an error of 2 % on each axis.
BURN = {
    "satellite": "dro_b",
    "day": DAYS + 1 / 48,
    "delta_v_m_s": [0.03, -0.04, 0.0],
    "sigma_m_s": 1e-3,
}


def predicted(result, name, seed, burns):
    """The errors and covariances at each horizon, in a world that goes on for a further day.

    The prediction is told of that day's unloadings and station keeping as the filter is in flight:
    of their times and their orders, and not of how they turn out.
    """
    keys = {"seed": seed, "warmup_days": WARMUP_DAYS, "days": DAYS + 1.01, "faults.burns": burns}
    scenario = load_scenario(name, keys)
    table, starts = read_inputs(scenario)
    chief, deputy = (
        true_orbit(scenario, key, starts[key], Propagator(table), scenario.epochs_ns, silent)
        for key in ("dro_a", "dro_b")
    )
    truth, last_cycle = deputy.states - chief.states, scenario.cycle_at(DAYS)
    last_row = scenario.warmup_cycles + last_cycle
    flown_m = result.solution["relative_x_m"][-1] - result.solution["error_x_m"][-1]
    assert truth[last_row, 0] == pytest.approx(flown_m, abs=0.05)  # It is the flight's own world.

    planned = onboard.burn_commands(scenario, last_cycle, chief.keeping + deputy.keeping)
    rows = last_row + np.rint(HOURS * 3600 / scenario.step_s).astype(int)
    states, covariances = result.relative(format_epochs(scenario.epochs_ns[rows]), burns=planned)
    return states - truth[rows], covariances


@pytest.mark.long
@pytest.mark.parametrize("name", ["near-flight", "nrho-flight"])
def test_predictions_are_as_good_as_their_covariances_say(name):
    plans = {"no burn": [], "a burn": [BURN]}
    found = {plan: [] for plan in plans}
    for seed in SEEDS:
        result = api.simulate(name, seed=seed, warmup_days=WARMUP_DAYS, days=DAYS)
        for plan, burns in plans.items():
            found[plan].append(predicted(result, name, seed, burns))

    mean_nees = []
    for plan, by_seed in found.items():
        errors, covariances = map(np.array, zip(*by_seed, strict=True))
        whitened = np.linalg.solve(np.linalg.cholesky(covariances), errors[..., None])[..., 0]
        nees = (whitened**2).sum(axis=2).mean(axis=0)
        squares = (errors**2).mean(axis=0)
        variances = np.diagonal(covariances, axis1=2, axis2=3).mean(axis=0)
        for row, hours in enumerate(HOURS):
            print(
                f"\n{name}, {plan}, {hours} h: RMS {squares[row, :3].sum() ** 0.5:.3g} m and "
                f"{1e3 * squares[row, 3:].sum() ** 0.5:.3g} mm/s, sigma "
                f"{variances[row, :3].sum() ** 0.5:.3g} m, NEES {nees[row]:.2f}",
                end="",
            )
        mean_nees += nees.tolist()
    assert all(3 <= each <= 9 for each in mean_nees), mean_nees
