"""The backward step against one solution of the whole problem at once."""

import numpy as np
import pytest

from flight.compiler.records import Records
from flight.interface.kernels import Estimate, estimate_sizes
from ground_sim.analysis.smoother import kernels

STEPS, NOISES, MEASUREMENTS = 6, 5, 3


def system(size):
    """State 0 is known exactly, state 2 is tied to state 1, and the last forgets its past."""
    random = np.random.default_rng(size)
    transition = np.eye(size) + 0.1 * random.standard_normal((size, size))
    noise, root = (random.standard_normal((size, columns)) for columns in (NOISES, size))
    transition[0], transition[-1], noise[0], root[0] = np.eye(size)[0], 0.0, 0.0, 0.0
    for matrix in (transition, noise, root):
        matrix[2] = matrix[1]
    partials = random.standard_normal((STEPS, MEASUREMENTS, size))
    return transition, noise, root, partials, random.standard_normal((STEPS, MEASUREMENTS))


def batch(transition, noise, root, partials, values, known_steps):
    """Each step's state and root, by least squares on the first error and every noise."""
    size = len(root)
    maps = [np.hstack([root, np.zeros((size, NOISES * STEPS))])]
    for step in range(1, STEPS):
        maps.append(transition @ maps[-1])
        maps[-1][:, size + NOISES * step :][:, :NOISES] = noise
    design = np.vstack(partials[:known_steps] @ np.array(maps[:known_steps]))
    q, r = np.linalg.qr(np.vstack([design, np.eye(design.shape[1])]))
    spread = np.linalg.inv(r)
    sources = spread @ q[: len(design)].T @ values[:known_steps].ravel()
    return [(each @ sources, each @ spread) for each in maps]


def fill(estimate, state, root):
    estimate.size, estimate.columns = root.shape
    estimate.state[: len(state)], estimate.root[: len(root), : root.shape[1]] = state, root


def filtered(problem, scales):
    """The arrays of the backward step, with each state in a unit of its own."""
    transition, noise = problem[:2]
    sizes = estimate_sizes(len(scales))
    estimates, predictions = (Records.allocate(Estimate, STEPS, sizes) for _ in range(2))
    for step in range(STEPS):
        state, wide = batch(*problem, step + 1)[step]
        root = np.linalg.qr(wide.T, "r").T
        fill(estimates[step], scales * state, scales[:, None] * root)
        if step + 1 < STEPS:
            predicted = scales[:, None] * np.hstack([transition @ root, noise])
            fill(predictions[step + 1], scales * (transition @ state), predicted)
    smoothed = kernels.new_smoother(len(scales))
    kernels.begin(smoothed, estimates[STEPS - 1])
    return smoothed, estimates, predictions


def step_back(smoothed, estimates, predictions, step):
    return kernels.step_back(smoothed, estimates[step - 1], predictions[step])


@pytest.mark.parametrize("size", [6, 26, 49, 128])
def test_it_matches_batch_least_squares_with_known_tied_and_badly_scaled_states(size):
    problem, scales = system(size), np.logspace(-12, 6, size)
    arrays, expected = filtered(problem, scales), batch(*problem, STEPS)
    for step in range(STEPS - 1, 0, -1):
        assert step_back(*arrays, step)
        smoothed, (state, root) = arrays[0].estimate, expected[step - 1]
        found = smoothed.root[:size] / scales[:, None]
        np.testing.assert_allclose(smoothed.state[:size] / scales, state, atol=1e-9)
        np.testing.assert_allclose(found @ found.T, root @ root.T, atol=1e-9)


@pytest.mark.parametrize(("field", "factor"), [("state", np.nan), ("root", np.nan), ("root", 1e2)])
def test_it_tells_of_nonsense_and_is_none_the_worse_for_it(field, factor):
    smoothed, estimates, predictions = filtered(system(6), np.ones(6))
    smoothed.estimate.array[field] *= factor
    assert not step_back(smoothed, estimates, predictions, STEPS - 1)
    kernels.begin(smoothed, estimates[STEPS - 2])
    assert step_back(smoothed, estimates, predictions, STEPS - 2)
