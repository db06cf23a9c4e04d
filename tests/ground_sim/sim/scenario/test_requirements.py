"""Requirements and windows, as people type them."""

import pytest

from ground_sim import api
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.loading import load_scenario, write_scenario
from ground_sim.sim.scenario.requirements import Window, parse_requirements


def bounds(*arguments, **named):
    return {each.key: each.bound for each in parse_requirements(*arguments, **named).limits}


@pytest.mark.parametrize(
    ("typed", "key", "bound"),
    [
        (" Position_Error_M.P99 = 10 m ", "position_error_m.p99", 10),
        ("position_error_m.p99.9<=0.01km,", "position_error_m.p999", 10),
        ("position_error_m.median \N{LESS-THAN OR EQUAL TO} 1D1", "position_error_m.p50", 10),
        ("radial_error_m.max=0,5", "radial_error_m.max", 0.5),
        ("velocity_error_m_s.rms=.2 mm/s", "velocity_error_m_s.rms", 2e-4),
        ("clock_error_ns.max=1\N{MICRO SIGN}s", "clock_error_ns.max", 1000),
        ("cycle_us.p99<2ms", "cycle_us.p99", 2000),
        ("tracking_share>=99.9 %", "tracking_share", 0.999),
        ({"position_error_m": {"p99": "10m"}}, "position_error_m.p99", 10),
    ],
)
def test_a_limit_is_read_in_the_unit_of_its_key(typed, key, bound):
    assert bounds(typed) == {key: bound}


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("postion_error_m.p99=1", "nearest is position_error_m.p99"),
        ("position_error_m=1", "needs a statistic"),
        ("position_error_m.p99", "no limit"),
        ("position_error_m.p99=nan", "not a number"),
        ("position_error_m.p99=1e999", "not a number"),
        ("position_error_m.p99=10s", "may be in km, m"),
        ("position_error_m.p99=1,000", "could mean 1000 or 1.000"),
        ("position_error_m.p99=-1", "magnitudes"),
        ("position_error_m.p99=2x", "ratio"),
        ("position_error_m.p99>=1", "ceiling"),
        ("tracking_share<0.5", "floor"),
        ("tracking_share=99", "99%"),
        ("", "KEY=LIMIT"),
        ({"cycles": True}, "not a number"),
        ({"missed": {"max": 0}, "missed.max": 1}, "twice"),
        (10, "maps keys to limits"),
    ],
)
def test_a_limit_that_is_unclear_is_refused(typed, cause):
    with pytest.raises(InputError, match=cause):
        parse_requirements(typed)


@pytest.mark.parametrize(
    ("typed", "ends"),
    [("1:2.5", (1, 2.5)), (" 1d : ", (1, None)), ("0:2", (None, 2)), ((None, 2), (None, 2))],
)
def test_a_window_may_be_open_at_either_end(typed, ends):
    assert parse_requirements(None, typed).window == Window(*ends)


@pytest.mark.parametrize("typed", ["2:1", "-1:2", "1", "1:2:3", "a:b", "nan:", "", (1,), 5])
def test_a_window_that_is_reversed_or_unclear_is_refused(typed):
    with pytest.raises(InputError, match="--window"):
        parse_requirements(None, typed)


TABLE = """days = 0.1
warmup_days = 0.05
[requirements]
position_error_m.p99 = "1 km"
"position_error_m.max" = 0
tracking_share = 0
window = [0.05, inf]
"""


def test_a_scenarios_table_is_inherited_stored_and_set_however_its_keys_nest(tmp_path):
    (tmp_path / "base.toml").write_text(TABLE)
    (path := tmp_path / "mine.toml").write_text(
        'extends = "base.toml"\n[requirements.position_error_m]\nMAX = 7'
    )
    scenario = load_scenario(str(path), {"requirements.tracking_share": "none"})
    write_scenario(tmp_path / "resolved.toml", scenario)
    assert load_scenario(str(tmp_path / "resolved.toml")) == scenario
    assert bounds(None, table=scenario.requirements) == {
        "position_error_m.p99": 1000,
        "position_error_m.max": 7,
    }
    (tmp_path / "base.toml").write_text(TABLE.replace("p99", "p98"))
    with pytest.raises(InputError, match=r"base\.toml: .* nearest is position_error_m\.p9"):
        load_scenario(str(path))


def test_runs_campaigns_and_budgets_evaluate_a_scenarios_table(tmp_path):
    def outcome(result):
        return [each["met"] for each in result.summary["requirements"]]

    (path := tmp_path / "mine.toml").write_text(TABLE)
    assert outcome(api.simulate(path)) == [True, False, True]
    assert outcome(api.simulate(path, require="position_error_m.max=1km")) == [True] * 3
    expected = api.budget(path)
    assert (outcome(expected), len(expected.warnings)) == ([True], 2)
    study = {"runs": 1, "workers": 1, "out": tmp_path / "study"}
    assert outcome(api.campaign(path, **study)) == [True, False, True]
    path.write_text(TABLE.replace("1 km", "1 mm"))
    again = api.campaign(path, **study)
    assert (outcome(again), again.summary["resumed"]) == ([False, False, True], 1)


def test_a_flag_replaces_or_lifts_the_same_key_of_a_table():
    table = {"position_error_m": {"p99": 10, "max": 20}, "nees_mean": 9, "window": "1:"}
    flags = ["position_error_m.p99=5,nees_mean=none"]
    assert bounds(flags, table=table) == {"position_error_m.max": 20, "position_error_m.p99": 5}
    windows = [parse_requirements(flags, given, table).window for given in (None, ":3")]
    assert windows == [(1, None), (None, 3)]
