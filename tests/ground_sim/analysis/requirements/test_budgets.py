"""What a budget expects of a requirement."""

import numpy as np
import pytest

from ground_sim import api
from ground_sim.analysis.requirements.budgets import gaussian_percentile
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.ops.flights.direct import fly_direct
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.requirements import RTN_ERRORS
from ground_sim.sim.truth.world import generate

FLIGHT = {"days": 0.25, "warmup_days": 0.1}


@pytest.mark.parametrize("shape", [[1], [1, 1, 1], [9, 0.1, 0], [9, 7, 0.2]])
def test_a_percentile_is_that_of_drawn_errors(shape):
    sigmas = np.outer([1, 1.5, 4], shape)
    drawn = np.random.default_rng(1).normal(size=(200_000, *sigmas.shape)) * sigmas
    for percent in (50, 99, 99.9):
        expected = np.percentile(np.linalg.norm(drawn, axis=2), percent)
        assert gaussian_percentile(sigmas, percent) == pytest.approx(expected, rel=0.015)


def test_a_budget_expects_the_axes_of_a_consistent_filters_own_covariance():
    expected = api.budget(**FLIGHT, require="position_error_m.p99=1,normal_error_m.p95=1km")
    assert [each["met"] for each in expected.summary["requirements"]] == [False, True]
    assert api.check(expected).summary["requirements"][0]["value"] == pytest.approx(
        expected.summary["position_error_m"]["p99"], rel=1e-3
    )
    with pytest.raises(api.InputError, match="no greatest value"):
        api.check(expected, "position_error_m.max=1")

    scenario, heard = load_scenario("near", FLIGHT), Telemetry()
    fly_direct([(scenario, heard)], generate(scenario))
    solutions = Solutions.from_frames(heard.solutions)
    (axes,) = rtn_axes(solutions.states["absolute"][-1:])
    covariance = axes @ solutions.covariances("relative")[-1, :3, :3] @ axes.T
    last = {name: column[-1] for name, column in expected.budget.items()}
    along_m = [last[name] for name in RTN_ERRORS]
    # The filter is cautious along the radial, where its sigma is a fifth above its error.
    assert along_m == pytest.approx(np.sqrt(covariance.diagonal()).tolist(), rel=0.3)
    principal_m = [last[f"position_{axis}_m"] for axis in ("major", "middle", "minor")]
    assert principal_m == pytest.approx(
        np.sqrt(np.linalg.eigvalsh(covariance))[::-1].tolist(), rel=0.3
    )
