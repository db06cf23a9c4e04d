"""Properties of the filters' algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flight import messages
from flight.core.math import square_root
from flight.core.table import Table
from flight.interface import NavPlace
from flight.messages import NavState, Range
from flight.node.host.selftest import CHIEF, DEPUTY, LOW, circling, light_time_ranges_m
from flight.node.host.warmup import kepler_table
from flight.task import Task
from tests.flight.core.numpy_filter import NumpyFilter
from tests.flights import (
    FILTERS,
    Published,
    altered,
    clean_inputs,
    cycle,
    fates,
    is_positive_definite,
    longer,
    unpacked,
)
from tests.reference import relative_error

NO_COVARIANCE = bytes(messages.NAV_COVARIANCE_BYTES)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@settings(max_examples=12)
@given(
    st.lists(st.floats(-2, 2), min_size=6, max_size=6),
    powers_of_ten(1, 3.5),
    st.lists(powers_of_ten(-10, -5), min_size=3, max_size=3),
    st.lists(st.booleans(), min_size=12, max_size=12),
)
def test_the_compiled_step_equals_the_numpy_one(errors, sigma_m, noise_m_s2, has_ranges):
    inputs, sigmas = clean_inputs(), (sigma_m, sigma_m * 1e-4)
    guess = inputs.relative[0] + np.repeat(sigmas, 3) * errors
    task = inputs.task(
        guess=guess.tolist(),
        position_sigma_m=sigmas[0],
        velocity_sigma_m_s=sigmas[1],
        dro_acceleration_sigma_m_s2=noise_m_s2,
        gate_sigma=1e9,
    )
    table, reference = Table.from_bytes(inputs.configuration["table"]), None
    for (from_leo, from_chief), has_range in zip(inputs.frames, has_ranges, strict=False):
        range_b, nav = messages.decode(from_leo), messages.decode(from_chief)
        time_s, state = (nav.epoch_ns - table.start_ns) / 1e9, np.frombuffer(nav.state)
        if reference is None:
            reference = NumpyFilter(table, state[:6], guess, sigmas, noise_m_s2)
        else:
            reference.predict(time_s - 60, 60)
        reference.chief = state[:6]
        if has_range:
            reference.update(
                time_s,
                state[:6],
                state[NavPlace.LEO_ORBIT :][:6],
                nav.range_m,
                range_b.range_m,
                0.5,
            )
        solution = cycle(
            task, from_leo if has_range else None, altered(from_chief, covariance=NO_COVARIANCE)
        )
        spread = np.sqrt(np.diag(reference.P))
        np.testing.assert_allclose(
            (solution.states["relative"] - reference.x) / spread, 0, atol=1e-4
        )
        np.testing.assert_allclose(
            (solution.covariance() - reference.P) / np.outer(spread, spread), 0, atol=1e-6
        )


@given(st.lists(st.floats(-1e5, 1e5), min_size=10, max_size=10))
def test_an_error_common_to_both_ranges_changes_nothing(errors_m):
    inputs = clean_inputs()
    clean, biased = inputs.task(), inputs.task()
    for frames, error_m in zip(inputs.frames, errors_m, strict=False):
        expected, found = (
            cycle(clean, *frames),
            cycle(biased, *(longer(f, error_m) for f in frames)),
        )
        # Adding to a range of 3e8 m rounds it by 6e-8 m.
        assert abs(found.innovations["value_m"] - expected.innovations["value_m"]) < 1e-6
        np.testing.assert_allclose(
            found.states["relative"], expected.states["relative"], atol=1e-3, rtol=0
        )
        assert relative_error(found.covariance(), expected.covariance()) < 1e-9


@settings(max_examples=25)
@given(
    st.sampled_from((*FILTERS, "subtraction")),
    powers_of_ten(-3, 6),
    powers_of_ten(-3, 2),
    st.lists(st.booleans(), min_size=40, max_size=40),
)
def test_the_covariance_stays_positive_definite(name, sigma_m, range_sigma_m, has_ranges):
    inputs = clean_inputs()
    task = inputs.task(name, position_sigma_m=sigma_m, range_sigma_m=range_sigma_m)
    for (from_leo, from_chief), has_range in zip(inputs.frames, has_ranges, strict=False):
        solution = cycle(task, from_leo if has_range else None, from_chief)
        assert is_positive_definite(solution.covariance("relative"))
        assert is_positive_definite(solution.covariance("absolute"))


@given(
    st.integers(0, 2**32),
    st.integers(1, square_root.MAX_STATES),
    st.integers(1, square_root.MAX_COLUMNS),
)
def test_the_square_root_algebra_equals_the_textbooks(seed, size, columns):
    sizes = square_root.estimate_sizes(square_root.MAX_STATES)
    random, estimate = np.random.default_rng(seed), square_root.Estimate.allocate(sizes)
    root, partials = random.standard_normal((size, columns)), random.standard_normal(size)
    estimate.size, estimate.columns, estimate.root[:size, :columns] = size, columns, root
    square_root.compress(estimate)
    assert not np.triu(estimate.root, 1).any()
    square_root.begin_measurement(estimate)
    for row, partial in enumerate(partials):
        square_root.add_partial(estimate, row, partial)
    square_root.fuse(estimate, 2.0, 0.25)

    prior, packed = root @ root.T, np.zeros(size * (size + 1) // 2)
    gain = prior @ partials / (partials @ prior @ partials + 0.25)
    square_root.pack_covariance(estimate.root, size, estimate.columns, packed)
    np.testing.assert_allclose(estimate.state[:size], 2.0 * gain, atol=1e-10)
    np.testing.assert_allclose(
        unpacked(packed), prior - np.outer(gain, partials @ prior), atol=1e-10
    )


@pytest.mark.parametrize("name", ["differential", pytest.param("joint", marks=pytest.mark.long)])
def test_a_hundred_thousand_millimetre_ranges_from_1000_km_keep_it_definite(name):
    task, random, state, step_s = Task(), np.random.default_rng(1), np.zeros(17), 8.0
    error = np.repeat([1e6, 1.0], 3) * random.standard_normal(6)
    guess = (circling(DEPUTY, np.zeros(1)) - circling(CHIEF, np.zeros(1)))[0] + error
    task.command(
        "configure",
        {
            "table": kepler_table().to_bytes(),
            "first_epoch_ns": 0,
            "step_ns": round(step_s * 1e9),
            "filter": name,
            "guess": guess.tolist(),
            "position_sigma_m": 1e6,
            "velocity_sigma_m_s": 1.0,
            "range_sigma_m": 1e-3,
            "area_to_mass_m2_kg": [0.0] * 3,
        },
    )
    times_s = step_s * np.arange(100_500)
    chief, deputy, leo = (circling(orbit, times_s) for orbit in (CHIEF, DEPUTY, LOW))
    noise_m = random.normal(0, 1e-3, (2, len(times_s)))
    a_m, b_m = (noise_m + [light_time_ranges_m(o, times_s) for o in (CHIEF, DEPUTY)]).tolist()
    for index in range(len(times_s)):
        state[:6], state[NavPlace.LEO_ORBIT :][:6], epoch_ns = (
            chief[index],
            leo[index],
            index * 8 * 10**9,
        )
        nav_state = NavState(
            1, index, epoch_ns, state.tobytes(), NO_COVARIANCE, epoch_ns, a_m[index]
        )
        task.receive(0, messages.encode(Range(0, index, epoch_ns, b_m[index])))
        task.receive(1, messages.encode(nav_state))
        frame = task.cycle()
        if index < 200 or index % 100 == 99:
            solution = Published(frame)
            assert is_positive_definite(solution.covariance())
    expected = deputy[-1] - chief[-1]
    assert fates(task)["used"] > 200_000
    assert task.housekeeping()["incidents"]["rollback"] == 0
    assert np.linalg.norm((solution.states["relative"] - expected)[:3]) < 1.0


def test_the_joint_filter_takes_nav_states_only_to_start():
    inputs = clean_inputs()
    honest, misled = inputs.task("joint"), inputs.task("joint")
    for task in (honest, misled):
        inputs.fly(task, 0, 1)
    first_state = messages.decode(inputs.frames[0][1]).state
    for from_leo, from_chief in inputs.frames[1:30]:
        stale = altered(from_chief, state=first_state)
        assert cycle(misled, from_leo, stale).frame == cycle(honest, from_leo, from_chief).frame
