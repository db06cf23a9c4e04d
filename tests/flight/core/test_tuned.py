"""Each kernel that is written for speed, against plain numpy or scipy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from flight.core.dynamics import forces
from flight.core.dynamics.arc import Arc, open_arc, place_arc, seed_arc
from flight.core.dynamics.four_points import SeriesByOrder, fill_by_order, harmonics_of_four
from flight.core.dynamics.gravity import Field, fill_field, harmonics
from flight.core.dynamics.model import locate_bodies, make_model
from flight.core.dynamics.orbit import advance, coast
from flight.core.math import reflections, square_root
from flight.core.table import MAX_DEGREE, GravityField
from tests.flights import cycle, real_inputs
from tests.reference import (
    DRO_STATE,
    LEO_STATE,
    SURFACE,
    covered_motion,
    motion,
    table_time_s,
    vector,
)


def potential(field, position_m):
    """From degree 2 up, by the textbook's recursion. It takes complex positions."""
    distance_m = np.sqrt(position_m @ position_m)
    x, y, z = position_m / distance_m
    total, sectoral, cos, sin = 0.0, 1.0, 1.0, 0.0
    for m in range(field.degree + 1):
        before, legendre = 0.0, sectoral
        for n in range(m, field.degree + 1):
            wave = field.cosine[n, m] * cos + field.sine[n, m] * sin
            total += (n >= 2) * (field.radius_m / distance_m) ** n * legendre * wave
            up = math.sqrt((4 * (n + 1) ** 2 - 1) / ((n + 1) ** 2 - m * m))
            down = math.sqrt((n * n - m * m) / (4 * n * n - 1)) if n else 0.0
            before, legendre = legendre, up * (z * legendre - down * before)
        sectoral *= math.sqrt((2 * m + 3) / (2 * m + 2) * (2 if m == 0 else 1))
        cos, sin = x * cos - y * sin, x * sin + y * cos
    return field.gm_m3_s2 / distance_m * total


@pytest.mark.parametrize("degree", [0, 2, 3, 20, 71, MAX_DEGREE])
def test_both_gravity_kernels_give_the_gradient_of_the_potential(degree):
    random = np.random.default_rng(degree)
    cosine, sine = np.tril(1e-6 * random.standard_normal((2, degree + 1, degree + 1)))
    source = GravityField(4e14, 6.4e6, cosine, sine)
    field, series = Field.allocate(), SeriesByOrder.allocate()
    fill_field(field, source, 1e-30)
    fill_by_order(series, source)
    points_m = np.array([[0, 0, 6.6e6], [6.5e6, 0, 0], [-3e6, 4e6, -5e6], [2e7, 1e7, 1e6]])
    expected = [
        [potential(source, each + 1j * axis).imag for axis in np.eye(3)] for each in points_m
    ]
    rows = points_m.T.flatten()
    harmonics_of_four(field, series, MAX_DEGREE, rows)
    np.testing.assert_allclose(rows.reshape(3, 4).T, expected, 1e-9, 1e-13)
    np.testing.assert_allclose(
        [harmonics(field, vector(each)) for each in points_m], expected, 1e-9, 1e-13
    )


def test_collocation_follows_an_adaptive_integrator_into_the_shadow_and_out(table):
    model, start_s, lightings = make_model(table), table_time_s(table, 0.0), set()
    bright = SURFACE._replace(radiation_m2_kg=100 * SURFACE[0])  # So that a shadow's edge counts.

    def slope(time_s, state):
        locate_bodies(model, time_s)
        pull = forces.acceleration(model, *motion(state), bright)
        lightings.add(round(model.lighting))
        return np.concatenate([state[3:], pull])

    state = np.array([6.9e6, 0, 0, 0, 7e3, 3e3])
    span_s = start_s, start_s + 6000.0
    expected = solve_ivp(slope, span_s, state, "DOP853", rtol=1e-13, atol=1e-9, max_step=4).y[:, -1]
    found = coast(model, start_s, 6000.0, motion(state), bright)
    assert lightings == {0, 1}
    # The adaptive steps round differently on each processor, which moves them by some 0.3 mm.
    assert np.linalg.norm(found.position - vector(expected[:3])) < 4e-3


@pytest.mark.parametrize(
    ("state", "correction_m", "is_kept", "tolerance_m"),
    [
        *[(LEO_STATE, size_m, size_m < 100, 1e-4) for size_m in (0.0, 1.0, 1000.0)],
        *[(DRO_STATE, size_m, size_m < 100, 2e-6) for size_m in (0.0, 1.0, 1000.0)],
    ],
)
def test_an_arc_from_the_last_step_is_the_arc_that_would_be_fitted(
    table, state, correction_m, is_kept, tolerance_m
):
    model, start_s = make_model(table), table_time_s(table, 0.0)
    seeded, fresh = Arc.allocate(), Arc.allocate()
    end = advance(model, start_s, 60.0, motion(state), SURFACE)
    seed_arc(model, seeded, start_s, 60.0, motion(state), end)
    found_m = []
    for arc in (seeded, fresh):
        open_arc(arc, start_s + 60.0, -50.0, 0.0, 6)
        place_arc(arc, motion(np.ravel(end) + correction_m * np.repeat([1, 1e-3], 3)), SURFACE)
        assert arc.is_fitted == (arc is seeded and is_kept)
        found_m.append([covered_motion(model, arc, each)[0] for each in (-50.0, -20.0)])
    np.testing.assert_allclose(*found_m, 0, tolerance_m)


def estimate_of(root):
    estimate = square_root.Estimate.allocate(square_root.estimate_sizes(len(root)))
    estimate.size, estimate.columns = size, columns = root.shape
    estimate.root[:size, :columns] = root
    return estimate


@settings(max_examples=25)
@given(
    st.integers(0, 2**32), st.integers(1, square_root.MAX_STATES), st.integers(0, 40), st.booleans()
)
def test_compression_is_a_qr_factoring_even_of_rows_that_nearly_agree(seed, size, noises, is_dense):
    random = np.random.default_rng(seed)
    before = 10 * np.eye(size) + np.tril(random.standard_normal((size, size)), 99 * is_dense)
    before[:, 0] += 1e6
    rows = np.hstack([before, np.eye(size, noises, -3)])
    estimate, expected = estimate_of(rows), np.linalg.qr(rows.T, "r").T
    square_root.compress(estimate)
    found = estimate.root[:size, :size]
    expected *= np.sign(expected.diagonal() * found.diagonal())
    np.testing.assert_allclose(estimate.root, estimate_of(expected).root, 1e-9, 1e-6)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, square_root.MAX_STATES), st.integers(0, 9))
def test_an_update_is_kalmans_and_keeps_a_triangle(seed, size, widenings):
    random = np.random.default_rng(seed)
    root = random.standard_normal((size, size + widenings))
    root[:, :size] = np.tril(root[:, :size])
    root[random.random(size) < 0.1] = 0.0  # States that are known.
    estimate, partials, prior = estimate_of(root), random.standard_normal(size), root @ root.T
    estimate.projection[: size + widenings] = partials @ root
    square_root.fuse(estimate, 2.0, 0.25)
    gain = prior @ partials / (partials @ prior @ partials + 0.25)
    found = estimate.root[:size]
    np.testing.assert_allclose(estimate.state[:size], 2.0 * gain, atol=1e-10)
    np.testing.assert_allclose(
        found @ found.T, prior - np.outer(gain, partials @ prior), atol=1e-10
    )
    assert widenings or not np.triu(found, 1).any()


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(0, 9))
def test_each_unrolled_kernel_does_what_its_textbook_form_does(seed, size, widenings):
    random = np.random.default_rng(seed)
    root = random.standard_normal((size, size + widenings))
    quick, plain = estimate_of(root), estimate_of(root)
    square_root.compress(quick)
    for row in range(size):
        reflections.reflect_by_the_book(plain.root, row, size, size + widenings)
    plain.columns = size
    np.testing.assert_allclose(quick.root, plain.root, atol=1e-9)
    quick.projection[:size] = plain.projection[:size] = random.standard_normal(size)
    square_root.fuse(quick, 2.0, 0.25)
    square_root.fuse_by_the_book(plain, 2.0, 0.25)
    for name in ("root", "state", "variance_removed"):
        np.testing.assert_allclose(getattr(quick, name), getattr(plain, name), atol=1e-9)


def test_the_variance_that_an_update_takes_is_right_even_where_rounding_hides_it():
    estimate = estimate_of(np.array([[1.0, 0.0], [1e-10, 1.0]]))
    estimate.projection[0] = 1.0
    square_root.fuse(estimate, 0.0, 1.0)
    np.testing.assert_allclose(estimate.variance_removed[:2], [0.5, 0.5e-20], 1e-14)


def test_ranges_that_cannot_show_a_force_do_not_steer_its_noise():
    inputs = real_inputs()
    task = inputs.task("joint")
    assert cycle(task, *inputs.frames[0]).innovations.size
    assert set(task.housekeeping()["noise_scales"].values()) == {1.0}
