"""Stored profiles, checked, compared and held to budgets. The times here are made up."""

import json

import pytest

from tests.programs import dronav
from tests.reference import DATA

STORED = json.loads((DATA / "format-1/profile.json").read_text())


def stored(path, **changes):
    path.write_text(json.dumps(STORED | changes))
    return path


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"latency_us": {"p50": -9.0, "p99": -2.0, "max": 5.0}}, "latency_us.p50 is -9"),
        ({"send_us": {"p50": 9.0, "p99": 2.0}}, "send_us.p50 is above send_us.p99"),
        ({"cycle_us": {"p50": 0, "p99": 0}}, "cycle_us.p50 is 0"),
        ({"step_us": 3}, "step_us is not a table"),
        ({"cpu_percent": -4.0}, "cpu_percent is -4"),
        ({"peak_rss_mb": float("nan")}, "peak_rss_mb is nan"),
        ({"max_rate_hz": float("inf")}, "max_rate_hz is inf"),
        ({"throughput_hz": "fast"}, "throughput_hz is 'fast'"),
        ({"deadline_misses": 4001}, "deadline_misses is 4001, of 4000 cycles"),
    ],
)
def test_a_profile_with_an_impossible_figure_meets_no_budget(tmp_path, changes, cause):
    path = stored(tmp_path / "profile.json", **changes)
    assert cause in dronav("profile", path, "--budget", "jitter_us.p99=1e9", status=2)
