"""What an operator is told, and can do, with a node in this process."""

import errno
import json
import shutil
import threading
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

from flight.core.table import Table
from flight.node import answers
from flight.node.link import Address
from flight.node.server import Node
from flight.node.sockets import Sockets
from flight.recording import writer
from flight.recording.state_folder import Storage
from ground_sim.ops.flights.ground import Ground
from ground_sim.ops.node.client import Commander, Target
from tests.flights import clean_inputs
from tests.programs import dronav, summary, wait_until


@contextmanager
def node_in_a_thread(context, state):
    sockets, storage = Sockets(Address("127.0.0.1", 0), None), Storage(state)
    node = Node(sockets, storage)
    node.state.start_report = {"start_s": 1.0}
    (thread := threading.Thread(target=node.run)).start()
    address = sockets.address.endpoint()
    try:
        yield SimpleNamespace(
            address=address,
            command=Commander(context, Target(sockets.address)),
            typed=lambda *words, **options: dronav("command", address, *words, **options),
        )
    finally:
        node.shut_down()
        thread.join()
        storage.close()
        sockets.close()


@pytest.fixture
def node(context, tmp_path):
    with node_in_a_thread(context, tmp_path / "state") as made:
        made.command("configure", **clean_inputs().configuration)
        yield made


def test_burns_are_listed_and_a_cancelled_one_stays_so_after_a_kill(context, node, tmp_path):
    for hour in (15, 13, 14):
        assert "warning" not in node.typed("burn", "dro_b", f"2023-01-01T{hour}:00", "0.1,0,0", 0)
    burns = json.loads(node.typed("status"))["burns"]
    assert [each["epoch_utc"][11:16] for each in burns] == ["13:00", "14:00", "15:00"]
    assert "no burn of dro_a" in node.typed("cancel_burn", "dro_a", burns[1]["epoch_utc"], status=2)
    node.typed("cancel-burn", "dro_b", burns[1]["epoch_utc"])
    left = node.command("status")["burns"]
    assert [each["epoch_ns"] for each in left] == [burns[0]["epoch_ns"], burns[2]["epoch_ns"]]

    with node_in_a_thread(context, shutil.copytree(tmp_path / "state", tmp_path / "kill")) as again:
        assert again.command("status")["burns"] == left


def test_a_burn_beyond_the_table_and_a_shorter_table_are_warned_of(node, tmp_path):
    assert "beyond the table's end" in node.typed("burn", "dro_b", "2024-01-01", "0.1,0,0", 0)
    whole = Table.from_bytes(clean_inputs().configuration["table"])
    (path := tmp_path / "table").write_bytes(replace(whole, sky=whole.sky[:-2]).to_bytes())
    printed = node.typed("load_table", path)
    assert f"ends {2 * whole.segment_ns / 86_400e9:g} days sooner" in printed
    assert "before 1 of the burns" in printed


@pytest.mark.parametrize("words", [["inhibit"], ["start", 1], ["shutdown"]])
def test_a_command_that_could_not_be_stored_says_so(node, monkeypatch, words):
    def fail(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    assert "warning" not in node.typed("reset_covariance")
    monkeypatch.setattr(writer.Writer, "_write", fail)
    assert "warning" not in node.typed("status")
    assert "not stored, so a restart may undo it (Read-only" in node.typed("force")
    assert "not stored" in node.typed(*words)


def test_cycles_go_on_while_an_answer_waits_for_the_disk(node, monkeypatch):
    node.command("start", speed=6000.0)
    is_released = threading.Event()
    monkeypatch.setattr(answers, "_LONGEST_HOLD_NS", 300_000_000)
    monkeypatch.setattr(writer.Writer, "_write", lambda *_: is_released.wait(60))
    try:
        assert "the disk has not answered yet" in node.typed("inhibit")
        cycles = node.command("status")["cycles"]
        wait_until(lambda: node.command("status")["cycles"] > cycles + 5)
    finally:
        is_released.set()


@pytest.mark.parametrize("pace", [[], ["--speed", 2000]], ids=["lockstep", "paced"])
def test_a_run_that_an_operator_steered_is_not_trusted(node, tmp_path, monkeypatch, pace):
    launch = Ground.launch

    def launch_and_meddle(*arguments):
        launch(*arguments)
        node.command("measurements", gate="force")

    monkeypatch.setattr(Ground, "launch", launch_and_meddle)
    flight = "near", "--days", 0.01, "--warmup-days", 0, *pace, "--target", node.address
    dronav("run", *flight, "--out", out := tmp_path / "out", status=1)
    assert not summary(out)["trusted"]
    assert "an operator sent DRO-B `measurements` at 2023-01-01" in summary(out)["doubts"][0]
