"""The real node process, over loopback."""

import itertools
import os
import resource
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest
import zmq

from flight import messages
from flight.node import link
from flight.node.host import realtime
from flight.node.host.usage import usage
from flight.node.link import Address
from flight.node.pacing import Pacing
from flight.node.server import Node
from flight.node.sockets import Sockets
from flight.recording.state_folder import Storage
from ground_sim.ops.node.client import Commander, NoAnswerError, RejectedError, Target, make_keys
from tests.flights import Published, clean_inputs, cycle
from tests.programs import RunningNode, dronav, wait_until


def expected_frames(count):
    task = clean_inputs().task()
    return {index: cycle(task, *clean_inputs().frames[index]).frame for index in range(count)}


def test_lockstep_loses_nothing_whoever_comes_first(context, tmp_path):
    with RunningNode(context, tmp_path) as node:
        node.solutions.close()
        node.send(clean_inputs().frames[:200])
        node.links[0].send(bytes(2**20))
        node.command("configure", **clean_inputs().configuration)
        node.command("start")
        node.send(clean_inputs().frames[200:210])
        node.solutions = node.connect(zmq.PULL, link.SOLUTION_PORT)
        assert node.take(209) == expected_frames(210)
        assert node.command("status")["fates"]["oversized"] == 1


def test_each_command_is_acknowledged_or_rejected(context, tmp_path):
    with RunningNode(context, tmp_path / "state") as node:
        address = node.address.endpoint()
        assert "not configured" in dronav("command", address, "inhibit", status=2)
        node.command("configure", **clean_inputs().configuration)
        node.command("start")
        with pytest.raises(RejectedError, match="send it `stop` first"):
            node.command("configure", **clean_inputs().configuration)
        dronav("table", "--start", "2023-01-01", "--days", "3", "--out", tmp_path / "table")
        for words in (
            ["measurements", "force"],
            ["reset-covariance", "500", "velocity_sigma_m_s=0.05"],
            ["burn", "DRO-B", "2023-01-01T13:00:00", "-0.05,0,0.01", "1e-3"],
            ["burn", "dro_a", "2023-01-01T14:00:00", "0", "-0.05", "0", "0"],
            ["load_table", tmp_path / "table"],
        ):
            assert "accepted" in dronav("command", address, *words)
        assert '"gate": "force"' in dronav("command", address, "status")
        assert "nearest is status" in dronav("command", address, "stats", status=2)
        assert "burn needs" in dronav("command", address, "burn", "dro_b", status=2)

        raw = node.connect(zmq.REQ, link.COMMAND_PORT)
        for parts in ([b"nonsense"], [clean_inputs().frames[0][0]], [b"two", b"parts"]):
            raw.send_multipart(parts)
            assert not messages.decode(raw.recv()).accepted
        assert node.command("status")["commands_rejected"] == 5
        dronav("command", address, "shutdown")
        assert node.process._process.wait(30) == 0


def test_paced_cycles_run_with_no_input_and_a_silent_peer_is_picked_up_again(context, tmp_path):
    inputs = clean_inputs()
    with RunningNode(context, tmp_path) as node:
        node.command("configure", **inputs.configuration | {"horizon_cycles": 200})
        node.send(inputs.frames[:5])
        node.command("start", speed=6000.0, lead_s=0.5)
        assert Published(node.take(30)[30]).mode == "converging"
        assert node.events().count("peer_lost") == 2
        node.send(inputs.frames[31:40])
        wait_until(lambda: node.command("status")["fates"]["used"] == 28)
        assert node.events().count("peer_found") == 4
        view = dronav("watch", node.address.endpoint(), "--seconds", "1")
    for heading in ("Mode", "Uncertainty", "Innovations", "Links", "missed"):
        assert heading in view


def test_deadlines_are_absolute_and_never_read_the_wall_clock(context, tmp_path, monkeypatch):
    """The node's clock leaps by 100 periods: just those cycles run, and all but one are late."""
    wall_s = itertools.cycle([1e9, 2e9])
    monkeypatch.setattr(time, "time", lambda: next(wall_s))
    monkeypatch.setattr(time, "time_ns", lambda: int(next(wall_s) * 1e9))
    now_ns, sockets, storage = [0], Sockets(Address("127.0.0.1", 0), None), Storage(tmp_path)
    node = Node(sockets, storage, clock_ns=lambda: now_ns[0])
    thread = threading.Thread(target=node.run)
    thread.start()
    try:
        command = Commander(context, Target(sockets.address))
        command("configure", **clean_inputs().configuration)
        command("start", speed=1.0, lead_s=30.0)
        assert command("status")["cycles"] == 0
        now_ns[0] = 100 * 60 * 10**9
        wait_until(lambda: command("status")["cycles"] == 100)
        assert command("status")["deadline_misses"] == 99
    finally:
        node.shut_down()
        thread.join()
        storage.close()
        sockets.close()


def test_after_a_reboot_the_next_cycle_is_due_at_once():
    stored = Pacing(1e9, None, origin_ns=5).stored()
    assert Pacing.resumed(stored, 7, now_ns=99).deadline_ns(7) == 7 * 10**9 + 5
    assert Pacing.resumed(stored | {"boot_id": "earlier"}, 7, now_ns=99).deadline_ns(7) == 99


def test_a_disk_that_takes_no_more_does_not_stop_navigation(context, tmp_path):
    with RunningNode(context, tmp_path) as node:
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (10_000, resource.RLIM_INFINITY))
        with pytest.warns(UserWarning, match="`configure`, but it is not stored"):
            node.command("configure", **clean_inputs().configuration)
        with pytest.warns(UserWarning, match="`start`, but it is not stored"):
            node.command("start")
        node.send(clean_inputs().frames[:100])
        assert node.take(99) == expected_frames(100)
        wait_until(lambda: "recording_lost" in node.events())
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_until(lambda: "recording_resumed" in node.events())

        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (10_000, resource.RLIM_INFINITY))
        for name in ("stop", "shutdown"):
            with pytest.warns(UserWarning, match=f"`{name}`, but it is not stored"):
                node.command(name)
        assert node.process._process.wait(30) == 1


def test_a_peer_without_a_listed_key_can_neither_feed_command_nor_listen(context, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    dronav("keys", ours)
    make_keys(theirs)
    (theirs / "node.key").write_bytes((ours / "node.key").read_bytes())
    assert (ours / "node.key_secret").stat().st_mode & 0o077 == 0
    assert "never overwritten" in dronav("keys", ours, status=2)
    with RunningNode(context, tmp_path / "state", ours) as node:
        node.command("configure", **clean_inputs().configuration)
        node.command("start")
        listeners = []
        for stranger in (Target(node.address), Target(node.address, theirs)):
            with suppress(zmq.Again):  # It may have been refused already.
                node.connect(zmq.PUSH, link.LEO_PORT, stranger).send(b"a stranger's", zmq.NOBLOCK)
            listeners.append(node.connect(zmq.PULL, link.SOLUTION_PORT, stranger))
            listeners.append(node.connect(zmq.SUB, link.MONITOR_PORT, stranger))
            listeners[-1].subscribe(b"")
            with pytest.raises(NoAnswerError):
                Commander(context, stranger)("shutdown", 0.7)
        node.send(clean_inputs().frames[:20])
        assert node.take(19) == expected_frames(20)
        assert node.command("status")["links"]["leo"]["messages"] == 20
        assert not any(listener.poll(50) for listener in listeners)


def test_a_command_that_cannot_be_sent_is_given_up(context):
    class Refused(Target):
        """A socket whose keys were refused has no peer left to queue for."""

        def connect(self, context, kind, port):
            socket = context.socket(kind)
            socket.sndtimeo = 5000
            return socket

    with pytest.raises(NoAnswerError):
        Commander(context, Refused(link.Address("127.0.0.1", 1)))("status", 0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--bind", "tcp://*:0"], "needs CURVE keys"),
        (["--bind", "tcp://[::]:0"], "needs CURVE keys"),
        (["--bind", "ipc:///somewhere"], "not an address"),
        (["--bind", "127.0.0.1:0", "--keys", "absent"], "lists no keys"),
        (["--priority", "100"], "from 1 to 99"),
    ],
)
def test_bad_options_are_refused_before_anything_is_made(tmp_path, arguments, cause):
    command = [sys.executable, "-m", "flight.node.main", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in done.stderr


def test_systemd_hears_that_the_node_is_ready_and_alive(context, tmp_path):
    name = f"dronav-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        with RunningNode(context, tmp_path, NOTIFY_SOCKET=f"@{name}"):
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]


def test_a_refused_real_time_step_is_reported_and_stops_nothing():
    code = "from flight.node.host import realtime; print(realtime.prepare(4000, None, False))"
    output = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60)
    assert "'core': 'not permitted" in output
    assert usage()["peak_rss_mb"] > 10


def test_idle_states_are_forbidden_by_a_request_that_stays_open(tmp_path):
    device = tmp_path / "latency"
    assert realtime.forbid_idle_states(device)["idle_states"].startswith("not permitted")
    assert not device.exists()

    os.mkfifo(device)
    with os.fdopen(os.open(device, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as kernel:
        assert realtime.forbid_idle_states(device) == {"idle_states": "forbidden"}
        assert kernel.read(8) == bytes(4)
        assert kernel.read(8) is None  # Were the request closed, this would be an end of file.
