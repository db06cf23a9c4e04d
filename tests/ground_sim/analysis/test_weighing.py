import numpy as np

from ground_sim.analysis.weighing import weighed_squares


def test_it_agrees_with_a_solver_whatever_the_units():
    random, units = np.random.default_rng(1), np.logspace(4, -8, 6)[:, None]
    roots, vectors = random.normal(size=(50, 6, 8)), random.normal(size=(50, 6, 3))
    expected = (vectors * np.linalg.solve(roots @ roots.mT, vectors)).sum(axis=1)
    lower = ((units * roots) @ (units * roots).mT)[:, *np.tril_indices(6)]
    found = weighed_squares(lower.T, (units * vectors).transpose(1, 2, 0))
    np.testing.assert_allclose(found.T, expected, rtol=1e-11)
