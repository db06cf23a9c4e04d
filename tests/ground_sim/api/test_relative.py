"""`Result.relative`, against the Solution frames, the flight task itself and the truth."""

import os
import pickle
import shutil
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from flight import recording
from ground_sim import api
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.api import InputError
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.timescales import SECOND_NS, format_epochs, parse_epochs
from ground_sim.formats.orbits import read_orbit
from ground_sim.ops.recordings import kept
from tests.reference import ROOT

SHORT = {"days": 0.25, "warmup_days": 0.1}
MINUTE_NS, HOUR_NS = 60 * SECOND_NS, 3600 * SECOND_NS
LATE = {"faults.delay": 0.3, "faults.reordering": 0.1}
FLOWN = {"satellite": "dro_b", "day": 0.1, "delta_v_m_s": [0.1, 0, 0], "sigma_m_s": 1e-3}


@pytest.fixture(scope="module", params=["differential", "joint", "subtraction"])
def late(request, tmp_path_factory):
    """A flight in which late data revised many cycles, and DRO-B burned."""
    out = tmp_path_factory.mktemp("late") / "run"
    settings = LATE | {"faults.burns": [FLOWN]}
    return api.simulate("near", **SHORT, filter=request.param, settings=settings, out=out)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    out = tmp_path_factory.mktemp("flight") / "run"
    return api.simulate("near-flight", **SHORT, smooth=True, out=out)


def cycles_ns(result):
    return parse_epochs(result.solution["epoch_utc"].tolist())


def at(result, epochs_ns, *arguments, **named):
    return result.relative(format_epochs(np.atleast_1d(epochs_ns)), *arguments, **named)


def tabulated(columns, prefix="relative"):
    names = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
    return np.column_stack([columns[f"{prefix}_{name}"] for name in names])


def sigmas(covariances):
    return np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))


def assert_same_covariances(found, expected, tolerance):
    scales = sigmas(expected)[:, None] * sigmas(expected)[..., None]
    np.testing.assert_allclose(found / scales, expected / scales, rtol=0, atol=tolerance)


def assert_is_tabulated(result, columns, **named):
    """At the cycles, and a microsecond after each, where the time update is at work."""
    for after_ns in (0, 1000):
        states, covariances = at(result, cycles_ns(result) + after_ns, **named)
        np.testing.assert_allclose(states, tabulated(columns), rtol=0, atol=1e-5)
        np.testing.assert_allclose(sigmas(covariances), tabulated(columns, "sigma"), rtol=1e-4)


def played(folder):
    player = recording.Player()
    frames = [
        frame for entry in recording.Reader(folder / "recording") if (frame := player.play(entry))
    ]
    return player.task, Solutions.from_frames(dict(enumerate(frames)))


def test_a_cycle_has_its_solution_frame_though_late_data_revised_it(late):
    _, solutions = played(late.folder)
    states, covariances = at(late, solutions.state_epochs_ns)
    np.testing.assert_array_equal(states, solutions.states["relative"])
    np.testing.assert_array_equal(covariances, solutions.covariances("relative"))
    assert_is_tabulated(late, late.solution)


def test_a_prediction_is_what_the_task_publishes_when_it_hears_nothing(late):
    task, solutions = played(late.folder)
    epoch_ns = int(solutions.epochs_ns[-1]) + 10 * MINUTE_NS + 17 * SECOND_NS
    burn = {"satellite": "dro_b", "epoch_ns": epoch_ns, "delta_v_m_s": [0, 1, 0], "sigma_m_s": 0.01}
    task.command("burn", burn)
    coasted = Solutions.from_frames({cycle: task.cycle() for cycle in range(30)})
    # A nanosecond short of each cycle, nearly the whole step is taken as a part of one.
    for short_ns in (0, 1):
        states, covariances = at(late, coasted.epochs_ns - short_ns, burns=burn)
        np.testing.assert_allclose(states, coasted.states["relative"], rtol=0, atol=1e-5)
        assert_same_covariances(covariances, coasted.covariances("relative"), 1e-6)


@pytest.mark.parametrize(("satellite", "sign"), [("dro_a", -1), ("DRO-B", 1)])
def test_a_planned_burn_and_its_error_count_from_its_epoch(late, satellite, sign):
    epoch_ns = cycles_ns(late)[-1] + 100 * SECOND_NS
    burn = satellite, format_epochs(np.array([epoch_ns]))[0], np.array([0.1, 0.2, 0.3]), 0.05
    offsets_s = np.array([-1, 0, 5, 600])
    with_it, without = (at(late, epoch_ns + offsets_s * SECOND_NS, burns=b) for b in ([burn], None))
    for row, since_s in enumerate(offsets_s):
        effect = np.vstack([since_s * np.eye(3), np.eye(3)]) * (since_s >= 0)
        np.testing.assert_allclose(
            (with_it[0] - without[0])[row], sign * effect @ burn[2], atol=1e-2
        )
        added = np.diag((with_it[1] - without[1])[row])
        np.testing.assert_allclose(
            added, 0.05**2 * np.diag(effect @ effect.T), rtol=1e-3, atol=1e-6
        )


def test_a_waiting_burn_is_flown_and_a_planned_one_corrects_it():
    settings = {"faults.burns": [FLOWN | {"day": 0.3}]}
    result, quiet = (api.simulate("near", **SHORT, settings=each) for each in (settings, {}))
    epoch = np.datetime64("2023-01-01") + np.timedelta64(576, "m")

    def change_m_s(**named):
        return (result.relative(epoch, **named)[0] - quiet.relative(epoch)[0])[0, 3:]

    np.testing.assert_allclose(change_m_s(), [0.1, 0, 0], atol=1e-6)
    correction = {"satellite": "dro_b", "epoch": epoch, "delta_v_m_s": (0, 0.2, 0), "sigma_m_s": 0}
    np.testing.assert_allclose(change_m_s(burns=[correction]), [0, 0.2, 0], atol=1e-6)


def test_a_file_may_list_flown_burns_but_no_other_in_the_past(late):
    ahead_ns = cycles_ns(late)[-1] + HOUR_NS
    listed = at(late, ahead_ns, burns=late.folder / "tracking" / "burns.csv")
    np.testing.assert_array_equal(listed[0], at(late, ahead_ns)[0])
    with pytest.raises(InputError, match="must come after the last cycle"):
        at(late, ahead_ns, burns=[("dro_b", "2023-01-01T05:00:00", [1, 0, 0], 0.0)])


def test_a_prediction_goes_past_the_table_and_stays_near_the_truth(tmp_path):
    longer = api.simulate("near", days=3, warmup_days=0.1, out=tmp_path)
    result = api.simulate("near", **SHORT)
    epochs_ns = cycles_ns(longer)[-1:] - 7 * SECOND_NS
    deputy, chief = (
        read_orbit(tmp_path / "tracking" / n) for n in ("dro_b_truth.oem", "dro_a.oem")
    )
    (state,), (covariance,) = at(result, epochs_ns)
    error = state - (deputy.states_at(epochs_ns) - chief.states_at(epochs_ns))[0]
    assert (np.abs(error) < 4 * np.sqrt(np.diag(covariance))).all()
    assert np.isfinite(at(result, epochs_ns, "rtn")[1]).all()


def test_epochs_come_in_any_order_and_form(flight):
    texts = [
        "2023-01-01T09:00:00",
        "2023-01-01T05:00:30.5",
        "2023-01-01T09:00:00",
        "2023-001T04:00",
    ]
    states, covariances = flight.relative(texts, "rtn")
    assert (states.shape, covariances.shape) == ((4, 6), (4, 6, 6))
    for row, text in enumerate(texts):
        np.testing.assert_allclose(flight.relative(text, "RTN")[0], states[[row]], atol=1e-6)
    zoned = datetime(2023, 1, 1, 11, tzinfo=timezone(timedelta(hours=2)))
    for same in (
        np.array(texts[:2], "datetime64[ns]"),
        np.array(texts[:2]),
        (zoned, np.datetime64(texts[1])),
        iter(texts[:2]),
    ):
        np.testing.assert_allclose(flight.relative(same, "rtn")[0], states[:2], atol=1e-6)
    assert [each.shape for each in flight.relative([], "rtn")] == [(0, 6), (0, 6, 6)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"epochs": "2023-01-01T02:00:00"}, "before the first, at 2023-01-01T02:24"),
        ({"epochs": "2032-01-01"}, "more than 100 days after the last cycle"),
        ({"epochs": [1.5]}, "not an epoch"),
        ({"epochs": np.datetime64("NaT")}, "not an epoch"),
        ({"frame": "lvlh"}, "one of gcrf, rtn, rotating"),
        ({"burns": 3}, "a file or a list"),
        ({"burns": "missing.csv"}, "missing.csv"),
        ({"burns": [("leo", "2023-01-02", [0, 0, 0], 0)]}, r"burns\[0\]: satellite"),
        ({"burns": [("dro_b", "2023-01-02", [0, np.nan, 0], 0)]}, "delta_v_m_s"),
        ({"burns": [("dro_b", "2023-01-02", [0, 0, 1], 0)] * 2}, "repeats"),
        ({"burns": {"satellite": "dro_b", "epoch": "2023-01-02", "delta_v_m_s": [0] * 3}}, "sigma"),
    ],
)
def test_bad_input_is_refused_with_its_cause(flight, arguments, cause):
    with pytest.raises(InputError, match=cause):
        flight.relative(**{"epochs": "2023-01-02"} | arguments)


def axes_of(orbit):
    radial = orbit[:, :3] / np.linalg.norm(orbit[:, :3], axis=1, keepdims=True)
    normal = np.cross(orbit[:, :3], orbit[:, 3:])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    return np.stack([radial, np.cross(normal, radial), normal], axis=1)


@pytest.mark.parametrize("scenario", ["far", "nrho"])
@pytest.mark.parametrize("frame", ["rtn", "rotating"])
def test_frames_agree_with_finite_differences_and_a_monte_carlo(scenario, frame, tmp_path):
    """With no measurements the task coasts, and gives DRO-A's smooth path too."""
    result = api.simulate(scenario, **SHORT, out=tmp_path)
    task, _ = played(tmp_path)
    coasted = Solutions.from_frames({cycle: task.cycle() for cycle in range(5)})
    epochs_ns, states = coasted.epochs_ns, coasted.states
    orbit = (
        moon_states(epochs_ns) if frame == "rotating" else states["absolute"] - states["relative"]
    )
    axes = axes_of(orbit)
    stencil_per_s = np.array([1, -8, 0, 8, -1]) / (12 * 60.0)

    def turned(paths_m):
        positions_m = np.einsum("tij,ntj->nti", axes, paths_m)
        return np.hstack([positions_m[:, 2], np.einsum("t,nti->ni", stencil_per_s, positions_m)])

    (state,), (covariance,) = at(result, epochs_ns[2], frame)
    (expected,) = turned(states["relative"][None, :, :3])
    distance_m = np.linalg.norm(expected[:3])
    np.testing.assert_allclose(state[:3], expected[:3], rtol=0, atol=1e-8 * distance_m)
    np.testing.assert_allclose(state[3:], expected[3:], rtol=0, atol=1e-11 * distance_m)

    root = np.linalg.cholesky(coasted.covariances("relative")[2])
    errors = np.random.default_rng(1).standard_normal((100_000, 6)) @ root.T
    times_s = 60.0 * np.arange(-2, 3)[:, None]
    samples = turned(errors[:, None, :3] + times_s * errors[:, None, 3:])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), samples.T)
    np.testing.assert_allclose(np.cov(whitened), np.eye(6), atol=0.02)


def test_smoothed_states_are_those_of_the_table_and_join_up(flight):
    assert_is_tabulated(flight, flight.smoothed, smoothed=True)
    states, _ = at(flight, cycles_ns(flight)[1:] - 1000, smoothed=True)
    misses = np.abs(states - tabulated(flight.smoothed)[1:])
    assert (misses < 0.01 * tabulated(flight.smoothed, "sigma")[1:]).all()
    ahead_ns = cycles_ns(flight)[[0, -1]] + HOUR_NS
    both = [at(flight, ahead_ns, smoothed=each)[0][1] for each in (True, False)]
    np.testing.assert_array_equal(*both)


def test_a_result_can_be_smoothed_afterwards_with_its_doubt_of_an_alarm():
    settings = LATE | {"faults.burns": [FLOWN | {"day": 0.2, "announced": False}]}
    plain, smoothed = (
        api.simulate("near", **SHORT, settings=settings, smooth=s) for s in (False, True)
    )
    assert smoothed.summary["events"]["innovation_alarm"] == 1
    assert_is_tabulated(plain, smoothed.smoothed, smoothed=True)


def test_a_navigation_is_served(flight):
    names = ("ranges.tdm", "leo.oem", "dro_a.oem", "dro_b_initial.oem")
    result = api.navigate(*(flight.folder / "tracking" / name for name in names))
    assert_is_tabulated(result, result.solution)


@pytest.mark.parametrize("settings", [{}, {"range_sigma_m": 3, "filter.gate_sigma": 4}])
def test_a_replay_with_no_recording_of_its_own_finds_its_source(late, settings, tmp_path):
    source = shutil.copytree(late.folder, tmp_path / "then" / "source")
    api.replay(source, settings=settings, out=tmp_path / "then" / "replay")
    shutil.rmtree(tmp_path / "then" / "replay" / "recording", ignore_errors=True)
    moved = (tmp_path / "then").rename(tmp_path / "now")
    result = api.load(moved / "replay")
    assert_is_tabulated(result, result.solution)
    shutil.rmtree(moved / "source")
    with pytest.raises(InputError, match="is gone or has changed"):
        api.load(moved / "replay").relative("2023-01-02")


@pytest.mark.parametrize("most_bytes", [0, 2**30])
def test_a_result_with_no_folder_is_served_and_pickles(most_bytes, monkeypatch, tmp_path):
    monkeypatch.setattr(kept, "_MOST_BYTES_IN_MEMORY", most_bytes)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = api.simulate("near", **SHORT)
    assert_is_tabulated(result, result.solution)
    assert_is_tabulated(pickle.loads(pickle.dumps(result)), result.solution)
    assert not list(tmp_path.iterdir())


def test_a_lost_end_or_another_flights_recording_is_not_passed_off(flight, tmp_path):
    folder = shutil.copytree(flight.folder, tmp_path / "torn")
    (segment,) = (folder / "recording").iterdir()
    os.truncate(segment, segment.stat().st_size - 200_000)
    epochs_ns = cycles_ns(flight)
    np.testing.assert_array_equal(
        at(api.load(folder), epochs_ns[5])[0], at(flight, epochs_ns[5])[0]
    )
    with pytest.raises(InputError, match="the recording has lost that part"):
        at(api.load(folder), epochs_ns[-1])
    other = api.simulate("near", **SHORT, seed=2, out=tmp_path / "other")
    shutil.copy(other.folder / "recording" / segment.name, segment)
    with pytest.raises(InputError, match="another flight"):
        at(api.load(folder), epochs_ns[5])


def test_a_budget_has_no_relative_state():
    with pytest.raises(InputError, match="holds no recording"):
        api.budget("near", **SHORT).relative("2023-01-02")


def test_the_manuals_example_runs():
    example = (ROOT / "docs" / "guidance.md").read_text().split("```python")[1].split("```")[0]
    exec(example, names := {})
    assert names["covariances"].shape == (2, 6, 6)
    assert names["result"].solution["epoch_utc"][-1].startswith("2023-01-03T00:00")


@pytest.mark.parametrize("is_kept", [True, False])
def test_a_replay_needs_its_source_no_longer(flight, is_kept, tmp_path):
    source, out = shutil.copytree(flight.folder, tmp_path / "source"), tmp_path / "replay"
    result = api.replay(source, settings={"range_sigma_m": 3}, out=out if is_kept else None)
    shutil.rmtree(source)
    assert_is_tabulated(result, result.solution)
    if is_kept:
        assert api.replay(out).summary["solution_sha256"] == result.summary["solution_sha256"]
