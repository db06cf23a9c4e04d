from dataclasses import replace

import numpy as np
import pytest

from flight.commands import CommandError
from flight.core.table import Table, TableError
from flight.interface import MAX_BURNS
from flight.task import Task
from tests.flights import FILTERS, clean_inputs, cycle, event_names, fates, longer
from tests.reference import STEP_NS

both_filters = pytest.mark.parametrize("name", FILTERS)


def burn(cycle_number, **more):
    epoch_ns = clean_inputs().configuration["first_epoch_ns"] + round(cycle_number * STEP_NS)
    plan = {"satellite": "dro_b", "delta_v_m_s": [0.1, 0, 0], "sigma_m_s": 0.01}
    return plan | {"epoch_ns": epoch_ns} | more


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("reinitialize", {}, "nearest is reinitialise"),
        ("measurements", {}, "needs gate"),
        ("measurements", {"gate": "open"}, "one of accept, inhibit, force"),
        ("reset_covariance", {"position_sigma": 1}, "nearest is position_sigma_m"),
        ("reset_covariance", {"position_sigma_m": float("nan")}, "must be from"),
        ("reset_covariance", {"position_sigma_m": True}, "type float"),
        ("reinitialise", {"guess": [1, 2, 3]}, "list of 6"),
        ("burn", {"cycle_number": 5}, "older than the horizon"),
        ("load_table", {"table": b"DRONAVTB" + bytes(99)}, "checksum"),
        ("status", {}, "of the node"),
    ],
)
def test_a_bad_command_is_rejected_by_name_and_changes_nothing(name, arguments, cause):
    inputs = clean_inputs()
    task = inputs.task()
    inputs.fly(task, 0, 30)
    before = task.snapshot()
    with pytest.raises(CommandError, match=cause):
        task.command(name, burn(**arguments) if name == "burn" else arguments)
    assert task.snapshot() == before


def test_nothing_but_configure_is_taken_before_it():
    with pytest.raises(CommandError, match="not configured"):
        Task().command("reset_covariance", {})
    with pytest.raises(CommandError, match="does not cover"):
        clean_inputs().task(first_epoch_ns=0)


@both_filters
@pytest.mark.parametrize("command", ["reset_covariance", "reinitialise"])
def test_a_reset_keeps_the_estimate_and_converges_again(name, command):
    inputs = clean_inputs()
    task = inputs.task(name)
    before = inputs.fly(task, 0, 600)
    task.command(command, {"position_sigma_m": 500})
    after = cycle(task, None, inputs.frames[600][1])
    assert after.mode == "converging"
    assert after.sigma_m == pytest.approx(500 * np.sqrt(3), rel=0.02)
    assert inputs.error_m(after) == pytest.approx(inputs.error_m(before), abs=1)
    assert inputs.fly(task, 601, None).mode == "tracking"


@both_filters
def test_measurements_can_be_inhibited_forced_and_accepted(name):
    inputs = clean_inputs()
    task = inputs.task(name)
    inputs.fly(task, 0, 600)
    task.command("measurements", {"gate": "inhibit"})
    assert inputs.fly(task, 600, 660).mode == "coasting"
    assert fates(task)["inhibited"] == (60 if name == "differential" else 120)
    for index, (gate, gated) in enumerate([("force", 0), ("accept", 1)], start=660):
        task.command("measurements", {"gate": gate})
        cycle(task, longer(inputs.frames[index][0], 20.0), inputs.frames[index][1])
        assert fates(task).get("gated", 0) == gated


@both_filters
@pytest.mark.parametrize(("satellite", "sign"), [("dro_b", 1), ("dro_a", -1)])
def test_a_burn_is_applied_with_its_uncertainty_even_if_announced_late(name, satellite, sign):
    inputs = clean_inputs()
    tasks = coasting, early, late = [inputs.task(name) for _ in range(3)]
    for _ in range(2):  # A repeated command does no harm.
        early.command("burn", burn(301.5, satellite=satellite))
    for task in tasks:
        inputs.fly(task, 0, 300)
        for _ in range(5):
            cycle(task)
    late.command("burn", burn(301.5, satellite=satellite))
    plain, burned = cycle(coasting), cycle(early)
    assert cycle(late).state_bytes == burned.state_bytes
    change = burned.states["relative"] - plain.states["relative"]
    np.testing.assert_allclose(sign * change, [21, 0, 0, 0.1, 0, 0], atol=1e-4)
    added = np.diag(burned.covariance() - plain.covariance())
    np.testing.assert_allclose(added, np.repeat([2.1**2, 0.01**2], 3), rtol=1e-3)


@both_filters
@pytest.mark.parametrize("cancelled_at", [20, 35])
def test_a_cancelled_burn_leaves_no_trace_even_if_it_had_been_applied(name, cancelled_at):
    inputs, planned = clean_inputs(), burn(30.5)
    task = inputs.task(name)
    task.command("burn", planned)
    inputs.fly(task, 0, cancelled_at)
    assert task.navigator.waiting_burns() == ([planned] if cancelled_at < 30 else [])
    task.command("cancel_burn", {"satellite": "dro_b", "epoch_ns": planned["epoch_ns"]})
    assert inputs.fly(task, cancelled_at, 50).frame == inputs.fly(inputs.task(name), 0, 50).frame


def test_a_burn_older_than_the_horizon_cannot_be_cancelled():
    task, planned = clean_inputs().task(), burn(2)
    task.command("burn", planned)
    clean_inputs().fly(task, 0, 30)
    with pytest.raises(CommandError, match="older than the horizon"):
        task.command("cancel_burn", {"satellite": "dro_b", "epoch_ns": planned["epoch_ns"]})


def test_the_list_of_burns_is_bounded_and_frees_itself():
    inputs = clean_inputs()
    task = inputs.task()
    for index in range(MAX_BURNS):
        task.command("burn", burn(1 + index / 64, delta_v_m_s=[0, 0, 0]))
    with pytest.raises(CommandError, match="already waiting"):
        task.command("burn", burn(99))
    inputs.fly(task, 0, 40)
    task.command("burn", burn(99))
    assert task.housekeeping()["incidents"]["burn_applied"] == MAX_BURNS


@both_filters
def test_a_table_that_runs_out_is_a_fault_until_the_next_is_loaded(name):
    inputs = clean_inputs()
    whole = Table.from_bytes(inputs.configuration["table"])
    task = inputs.task(name, table=replace(whole, sky=whole.sky[:4]).to_bytes())
    solution = inputs.fly(task, 0, 800)
    assert (solution.mode, solution.states) == ("fault", None)
    assert "table_expired" in event_names(task)

    def tail(first):
        start_ns = whole.start_ns + first * whole.segment_ns
        return {"table": replace(whole, sky=whole.sky[first:], start_ns=start_ns).to_bytes()}

    with pytest.raises(CommandError, match="s sooner"):
        task.command("load_table", tail(5))
    task.command("load_table", tail(3))
    solution = inputs.fly(task, 800, 810)
    assert solution.mode == "tracking"
    assert inputs.error_m(solution) < 3 * solution.sigma_m


def test_a_table_loaded_ahead_of_time_takes_over_when_the_flight_reaches_it():
    inputs = clean_inputs()
    whole = Table.from_bytes(inputs.configuration["table"])
    task = inputs.task(table=replace(whole, sky=whole.sky[:4]).to_bytes())
    inputs.fly(task, 0, 10)
    later = replace(whole, sky=whole.sky[4:], start_ns=whole.start_ns + 4 * whole.segment_ns)
    task.command("load_table", {"table": later.to_bytes()})
    task = Task.restore(task.snapshot())
    found, expected = inputs.fly(task, 10, 900), inputs.fly(inputs.task(), 0, 900)
    assert found.states["relative"] == pytest.approx(expected.states["relative"], abs=1e-6)


def test_a_table_with_impossible_values_is_refused(table):
    with pytest.raises(TableError, match="not finite"):
        Table.from_bytes(replace(table, sky=table.sky * np.nan).to_bytes())
    with pytest.raises(TableError, match="span is empty"):
        Table.from_bytes(replace(table, segment_ns=0).to_bytes())
