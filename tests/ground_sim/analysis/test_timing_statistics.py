"""Statistics of timings, on made-up samples whose answers are known."""

import numpy as np
import pytest

from ground_sim.analysis.timing_statistics import clock_drift, distribution, sustained_rate_hz


@pytest.mark.parametrize(
    ("count", "expected"),
    [
        (1, [None, None, None, 1]),
        (99, [50, None, None, 99]),
        (100, [51, 100, None, 100]),
        (999, [500, 990, None, 999]),
        (2000, [1001, 1981, 1999, 2000]),
    ],
)
def test_a_percentile_needs_enough_samples(count, expected):
    assert list(distribution(np.arange(1.0, count + 1)).values()) == expected


def test_no_samples_give_no_distribution():
    assert distribution(np.empty(0)) is None


def test_a_sustained_rate_needs_a_second():
    assert (sustained_rate_hz(500, 0.99), sustained_rate_hz(500, 2.0)) == (None, 250)


@pytest.mark.parametrize("ppm", [-80, 0, 30])
def test_drift_is_found_through_any_offset_and_through_stalls(ppm):
    true_ns = np.arange(10_000) * 10**6
    delays_ns = 200e3 + np.random.default_rng(1).exponential(300e3, len(true_ns))
    delays_ns[7000:7300] += np.linspace(300e6, 0, 300)  # A stall, from which the queue drains.
    sent_ns = 10**17 + (true_ns * (1 + ppm / 1e6)).astype(np.int64)
    drift = clock_drift(sent_ns, true_ns + delays_ns.astype(np.int64))
    assert drift.ppm == pytest.approx(ppm, abs=0.5)
    assert drift.sigma_ppm < 0.5
    assert clock_drift(sent_ns[:20], true_ns[:20]) is None
