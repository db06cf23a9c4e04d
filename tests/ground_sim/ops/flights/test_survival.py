"""Runs whose node restarts, whose link breaks, whose disk fills, or that someone interrupts."""

import errno
import os
import pty
import random
import select
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import zmq

from flight.files import whole_file
from flight.node import link
from flight.node.link import Address
from flight.node.sockets import Sockets
from flight.recording import CYCLE, Reader
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.errors import RunError
from ground_sim.ops.flights.losses import PacedLosses
from ground_sim.ops.flights.uplink import ReliableUplink
from ground_sim.ops.node.children import FlightProcess
from ground_sim.ops.node.client import Commander, RejectedError, Target
from ground_sim.report.page import Page
from ground_sim.sim.scenario.loading import load_scenario
from tests.flights import clean_inputs
from tests.programs import DRONAV, SHORT, dronav, started, summary, wait_until

LOSSY = ["faults", "--warmup-days", "0.1", "--set", "faults.restarts=[]"]
long = pytest.mark.long


class Board:
    """A node that is not the run's child, and an operator who watches it."""

    def __init__(self, context, state, *options):
        self._state, self._options, self.address = state, options, Address("127.0.0.1", 0)
        self.boot()
        self.command = Commander(context, Target(self.address))

    def boot(self):
        self.process = FlightProcess(self._state, self.address.port, self._options)
        self.address = self.process.await_address()

    def reach(self, cycles):
        wait_until(lambda: self.command("status").get("cycles", -1) >= cycles)

    def run(self, out, *arguments, address=None, **options):
        target = "--target", (address or self.address).endpoint()
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
        return started([*DRONAV, "run", *arguments, *target, "--out", out], **options)


@pytest.fixture
def board(context, tmp_path):
    made = Board(context, tmp_path / "state")
    yield made
    made.process.kill()


def assert_undisturbed(run, out, *arguments):
    dronav("run", *arguments, "--transport", "direct", "--out", out / "../direct")
    printed = run.communicate(timeout=240)[1]
    assert run.returncode == 0, printed
    assert summary(out)["solution_sha256"] == summary(out / "../direct")["solution_sha256"]


def assert_incomplete(run, out, cause, status=1):
    printed = run.communicate(timeout=80)[1]
    assert (run.returncode, "Traceback" in printed) == (status, False), printed
    assert (summary(out)["complete"], summary(out)["cycles"] > 0) == (False, True)
    assert cause in summary(out)["cut_short_by"]


def test_in_lockstep_a_killed_target_changes_nothing_and_admits_no_second_run(board, tmp_path):
    flight = *LOSSY, "--days", 3
    with board.run(tmp_path / "out", *flight) as run:
        board.reach(200)
        board.process.kill()
        board.boot()
        second = "--target", board.address.endpoint(), "--out", tmp_path / "second"
        assert "another run" in dronav("run", "near", *second, status=2)
        assert_undisturbed(run, tmp_path / "out", *flight)
    over_zmq, direct = summary(tmp_path / "out"), summary(tmp_path / "direct")
    assert (over_zmq["messages"], over_zmq["events"]["resumed"]) == (direct["messages"], 1)


@long
def test_kills_may_fall_anywhere_and_strangers_may_speak(board, context, tmp_path):
    flight, chance = (*LOSSY, "--days", 10, "--set", "faults.duplicates=0.2"), random.Random(1)
    stranger = Target(board.address).connect(context, zmq.PUSH, link.LEO_PORT)
    with board.run(tmp_path / "out", *flight) as run:
        for cycles in (0, 0, 1, *sorted(chance.sample(range(14_000), 5)), 14_401):
            board.reach(cycles)
            board.process.kill()
            board.boot()
            stranger.send(b"noise")
        assert_undisturbed(run, tmp_path / "out", *flight)


@contextmanager
def relay(address):
    """Five ports that lead to a node's. Yields them, and an event that cuts the link while set."""
    listeners, is_cut, is_over = (
        link._listen_somewhere("127.0.0.1", 0),
        *(threading.Event() for _ in range(2)),
    )

    def carry(near, port):
        with near, suppress(OSError), socket.create_connection((address.host, port)) as far:
            while not (is_cut.is_set() or is_over.is_set()):
                for source in select.select([near, far], [], [], 0.05)[0]:
                    if not (data := source.recv(2**16)):
                        return
                    (far if source is near else near).sendall(data)

    def accept():
        while not is_over.is_set():
            for listener in select.select(listeners, [], [], 0.05)[0]:
                ends = listener.accept()[0], address.port + listeners.index(listener)
                threading.Thread(target=carry, args=ends, daemon=True).start()

    (thread := threading.Thread(target=accept)).start()
    try:
        yield Address(*listeners[0].getsockname()), is_cut
    finally:
        is_over.set()
        thread.join()
        for listener in listeners:
            listener.close()


@long
def test_in_lockstep_a_cut_that_loses_frames_changes_nothing(board, tmp_path):
    flight = *LOSSY, "--days", 10
    with (
        relay(board.address) as (address, is_cut),
        board.run(tmp_path / "out", *flight, address=address) as run,
    ):
        for cycles, cut_s in ((500, 0.2), (6000, link.LONGEST_CUT_S - 1), (14_401, 1)):
            board.reach(cycles)
            is_cut.set()
            time.sleep(cut_s)
            is_cut.clear()
        assert_undisturbed(run, tmp_path / "out", *flight)


@pytest.mark.parametrize(
    ("heard", "resent"),
    [
        ((2, 5), [b"c", b"dddd"]),
        ((0, 0), [b"aaa", b"bb", b"c", b"dddd"]),
        ((3, 9), [b"bb", b"c", b"dddd"]),
    ],
)
@pytest.mark.parametrize("is_local", [False, True])
def test_a_peer_goes_on_from_what_was_heard_or_if_in_doubt_from_earlier(
    context, heard, resent, is_local
):
    sockets = Sockets(Address("127.0.0.1", 0), None)
    try:
        sockets.bar(frozenset())
        uplink = ReliableUplink(context, Target(sockets.address), link.LEO_PORT, is_local)
        uplink.send([[], [b"aaa"], [b"bb", b"c"]])
        uplink.send([[b"dddd"]])
        assert uplink.resume(2, *heard)
        assert [sockets.links[0].poll(10_000) and sockets.links[0].recv() for _ in resent] == resent
    finally:
        sockets.close()


@long
@pytest.mark.parametrize("name", ["stop", "shutdown", "configure"])
@pytest.mark.parametrize("pace", [["--days", 20], ["--days", 1, "--speed", 2000]])
def test_an_operators_command_ends_the_run_as_incomplete(board, tmp_path, name, pace):
    configuration = clean_inputs().configuration
    with board.run(tmp_path / "out", "near", "--warmup-days", 0.1, *pace) as run:
        board.reach(50 if "--speed" in pace else 2000)
        board.command("shutdown" if name == "shutdown" else "stop")
        if name == "configure":
            board.command("configure", **configuration)
            board.command("start", speed=1e5)
        assert_incomplete(run, tmp_path / "out", "an operator sent")
    if name == "shutdown":
        board.process.stop()
        board.boot()
    assert board.command("status")["running"] == (name == "configure")


@long
@pytest.mark.parametrize(
    ("victim", "pace"),
    [
        ("LEO", ["--days", 1, "--speed", 2000]),
        ("DRO-A", ["--days", 20]),
        ("target", ["--days", 20]),
    ],
)
def test_a_stalled_peer_or_a_dead_target_ends_the_run(board, tmp_path, victim, pace):
    with board.run(tmp_path / "out", "near", "--warmup-days", 0.1, *pace) as run:
        board.reach(50)
        children = psutil.Process(run.pid).children()
        if victim == "target":
            os.kill(board.process.pid, signal.SIGKILL)
        else:
            next(child for child in children if victim in child.cmdline()).suspend()
        cause = "has been silent" if victim == "target" else f"the {victim} node has stalled"
        assert_incomplete(run, tmp_path / "out", cause)
    assert not any(child.is_running() for child in children)


@long
def test_a_run_that_was_killed_does_not_hold_its_target_for_ever(board, context, tmp_path):
    with board.run(tmp_path / "first", "near", "--warmup-days", 0.1, "--days", 20):
        board.reach(50)

    def is_free(command=Commander(context, Target(board.address), "probe")):  # noqa: B008
        with suppress(RejectedError):
            return command("claim") == command("release")

    assert not is_free()
    wait_until(is_free, 45)
    with board.run(tmp_path / "out", "far", *SHORT) as run:
        assert_undisturbed(run, tmp_path / "out", "far", *SHORT)


@long
def test_a_target_that_prunes_the_runs_recording_fails_it(context, tmp_path):
    board = Board(context, tmp_path / "state", "--max-recording-mb", "2")
    with board.run(tmp_path / "out", "near", "--warmup-days", 0.1, "--days", 3) as run:
        assert_incomplete(run, tmp_path / "out", "--max-recording-mb")
    board.process.kill()


def test_a_terminal_that_closes_leaves_the_results_so_far(tmp_path):
    arguments = "run", "near", "--days", 1, "--warmup-days", 0, "--speed", 1500, "--out", tmp_path
    terminal, line = pty.openpty()
    with started(
        [*DRONAV, *arguments],
        stdout=line,
        stderr=line,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as run:
        os.close(line)

        def has_flown():
            while select.select([terminal], [], [], 0)[0]:
                os.read(terminal, 2**16)
            return any(entry.kind == CYCLE for entry in Reader(tmp_path / "recording"))

        wait_until(has_flown)
        os.close(terminal)
        for _ in range(2):
            run.send_signal(signal.SIGHUP)
            time.sleep(0.05)
        assert run.wait(60) == 130
    assert summary(tmp_path)["cut_short_by"] == "an interruption"
    assert (tmp_path / "report.html").exists()


def test_a_full_disk_is_named_and_leaves_a_summary_but_no_torn_file(tmp_path, monkeypatch):
    opened = Path.open

    def no_room_to_record(path, mode="r", *arguments, **options):
        if mode == "r+b":
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *arguments, **options)

    def no_room_to_report(_, path):
        with whole_file(path) as file:
            file.write(b"<html>")
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "open", no_room_to_record)
    monkeypatch.setattr(Page, "write", no_room_to_report)
    printed = dronav("run", "near", *SHORT, "--transport", "direct", "--out", tmp_path, status=1)
    result = summary(tmp_path)
    assert (result["complete"], result["recording_complete"], result["cycles"]) == (
        False,
        False,
        361,
    )
    assert "the recording lacks 361 cycles" in result["cut_short_by"]
    assert "the disk is full" in printed
    assert (tmp_path / "solution.csv").exists()
    assert not (tmp_path / "report.html").exists()
    assert not list(tmp_path.glob(".*"))


def status(heard=2000, unsent=0, **fates):
    fates = {"too_old": 0, "too_early": 0, "pending": 0} | fates
    return {"fates": fates | {"used": heard - sum(fates.values())}, "unsent": unsent}


@pytest.mark.parametrize(
    ("last", "channel", "delay_cycles", "cause"),
    [
        (status(pending=2), {"lost": 400, "delayed": 50}, 5, None),
        (status(too_old=30), {"delayed": 50}, 40, None),
        (status(too_old=1), {"delayed": 50}, 5, "1 messages came too late"),
        (status(too_old=60), {"delayed": 50}, 40, "10 messages came too late"),
        (status(too_early=3), {}, 5, "3 messages came too early"),
        (status(unsent=4), {}, 5, "4 solutions and events"),
        (status(heard=1995), {}, 5, "5 messages never reached"),
        (status(), {"overflowed": 6}, 5, "6 messages overflowed"),
    ],
)
def test_only_losses_that_nobody_ordered_fail_a_paced_run(last, channel, delay_cycles, cause):
    losses = PacedLosses(load_scenario("near", {"faults.max_delay_cycles": delay_cycles}))
    losses.count_from(status())
    telemetry = Telemetry(status=last, channels={"leo": {"sent": 2000} | channel})
    if cause is None:
        assert losses.require_none(telemetry) is None
    else:
        with pytest.raises(RunError, match=cause):
            losses.require_none(telemetry)


@pytest.mark.parametrize(
    ("pending", "last_solution_ns", "is_lost"),
    [(13, 100, False), (13, 86, True), (100, 100, True)],
    ids=["in a slow network", "sent after the end", "none came in time"],
)
def test_messages_still_on_their_way_at_the_end_are_no_loss(pending, last_solution_ns, is_lost):
    losses = PacedLosses(load_scenario("near"))
    telemetry = Telemetry(status=status(100, pending=pending), channels={"leo": {"sent": 100}})
    telemetry.ground_times.sent_ns[0].update({cycle: cycle for cycle in range(100)})
    telemetry.ground_times.received_ns[99] = last_solution_ns
    if is_lost:
        with pytest.raises(RunError, match=f"{pending} messages came after the last cycle"):
            losses.require_none(telemetry)
    else:
        assert losses.require_none(telemetry) is None


@long
@pytest.mark.parametrize("restarts", ["[]", '[{node = "dro_b", day = 0.01}]'])
def test_a_run_paced_beyond_its_machine_is_incomplete(tmp_path, restarts):
    flight = "near", "--days", 2, "--warmup-days", 0, "--set", f"faults.restarts={restarts}"
    assert "lost data" in dronav("run", *flight, "--speed", 1e8, "--out", tmp_path, status=1)
    assert (summary(tmp_path)["complete"], summary(tmp_path)["cycles"]) == (False, 2881)
