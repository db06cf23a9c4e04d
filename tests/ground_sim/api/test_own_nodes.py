"""A LEO or a DRO-A that is the user's process, here a thread that knows only docs/messages.md."""

import socket
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from flight.commands import checked_arguments
from flight.core.table import Table
from flight.messages import DRO_A, LEO, Command, Mark, NavState, Range, Ranges, decode, encode
from flight.navigation.navigator import Navigator
from ground_sim.api import InputError, RunError, load, simulate
from ground_sim.sim.peers import outsider
from tests.programs import SHORT, dronav, free_address, summary

BRIEF = {"days": 0.25, "warmup_days": 0.1}
TAGGED = np.dtype([("epoch_ns", "<i8"), ("range_m", "<f8"), ("measurement", "<i8")])


@contextmanager
def playing(source, answer):
    """Gives the address to listen on. The node leaves when `answer` returns None."""
    address = free_address()

    def play():
        with (
            zmq.Context() as context,
            context.socket(zmq.PULL) as feed,
            context.socket(zmq.PUSH) as link,
        ):
            feed.rcvtimeo, link.linger = 60_000, 1000
            feed.connect(address.endpoint(3 + source))
            link.connect(address.endpoint(1 + source))
            while getattr(message := decode(feed.recv()), "name", "") != "shutdown":
                if (frames := answer(message)) is None:
                    return
                for frame in frames:
                    link.send(frame)

    (thread := threading.Thread(target=play, daemon=True)).start()
    yield address.endpoint()
    thread.join(20)
    assert not thread.is_alive()


class OwnChief:
    def __call__(self, message):
        if type(message) is Command:
            self.told = message.arguments
        elif type(message) is NavState:
            unused = {"table": b"", "guess": [0] * 6, "first_epoch_ns": message.epoch_ns}
            settings = checked_arguments("configure", self.told["settings"] | unused)
            table = Table.from_bytes(self.told["table"])
            self.filter = Navigator(table, settings | {"filter": "liaison"})
            self.filter.put(message)
        else:
            self.filter.put(message._replace(source=LEO))
            self.filter.run()
            header = DRO_A, message.sequence, message.epoch_ns
            own = [each[:2] for each in np.frombuffer(message.ranges, TAGGED).tolist()]
            return [encode(NavState(*header, *self.filter.nav_state(), *(own or [()])[0]))]
        return []


def test_a_dro_a_that_is_given_what_ours_is_finds_what_ours_does(tmp_path):
    restart = 'faults.restarts=[{node="dro_a", day=0.1}]'
    with playing(DRO_A, OwnChief()) as address:
        flags = "--external", "dro_a", "--listen", address, "--out", tmp_path / "theirs"
        assert "Waiting for your DRO-A node" in dronav(
            "run", "near", *SHORT, "--set", restart, *flags
        )
    dronav(
        "run", "near", *SHORT, "--set", restart, "--transport", "direct", "--out", tmp_path / "ours"
    )
    theirs, ours = (summary(tmp_path / name) for name in ("theirs", "ours"))
    assert theirs["solution_sha256"] == ours["solution_sha256"]


def test_a_users_node_is_given_the_warm_ups_step_and_its_frames_are_delayed():
    told, epochs_ns = {}, []

    def answer(message):
        if type(message) is Command:
            told.update(message.arguments)
        if type(message) is not Ranges:
            return []
        epochs_ns.append(message.epoch_ns)
        return [encode(Mark(DRO_A, message.sequence, message.epoch_ns))]

    settings = {"warmup_days": 0.01, "warmup_step_s": 60, "step_s": 1, "days": 20 / 86_400}
    settings["network.dro_a_delay_s"] = 3
    with playing(DRO_A, answer) as address:
        result = simulate(settings=settings, transport="direct", external="dro_a", listen=address)
    assert np.diff(epochs_ns).tolist() == [told["warmup_step_ns"]] * 14 + [told["step_ns"]] * 20
    assert (told["warmup_step_ns"], epochs_ns[14]) == (60 * 10**9, told["first_epoch_ns"])
    assert result.summary["messages"]["channel"] == {"in_transit": 3}


def marks_until(count, then):
    def answer(message):
        if type(message) is not Ranges:
            return []
        mark = Mark(LEO, message.sequence, message.epoch_ns)
        return [encode(mark)] if message.sequence < count else then(mark)

    return answer


@pytest.mark.parametrize(
    ("transport", "then", "cause"),
    [
        ("zmq", lambda _: None, "your LEO node has gone, in cycle 18"),
        ("direct", lambda _: [], "has not ended cycle 18 in 0.5 s; .* needs a Mark"),
        ("direct", lambda mark: [encode(mark)[:-1]], "cycle 18, but the frame is malformed"),
        ("direct", lambda mark: [encode(mark._replace(source=DRO_A))], "a Mark from source 1"),
        ("direct", lambda mark: [encode(mark._replace(epoch_ns=2**61))], "with the epoch of cycle"),
    ],
)
def test_a_node_that_breaks_the_protocol_is_told_how(tmp_path, monkeypatch, transport, then, cause):
    monkeypatch.setattr(outsider, "SILENCE_S", 0.5)
    with playing(LEO, marks_until(20, then)) as address, pytest.raises(RunError, match=cause):
        simulate(**BRIEF, transport=transport, external="leo", listen=address, out=tmp_path)
    result = load(tmp_path)
    assert not result.trusted
    assert "your LEO node" in result.summary["cut_short_by"]


def test_a_node_whose_numbers_cannot_be_right_is_not_trusted():
    with playing(LEO, marks_until(0, lambda mark: [encode(Range(*mark[:3], np.nan))])) as address:
        result = simulate(**BRIEF, external="leo", listen=address)
    assert "DRO-B refused 361 frames as implausible." in result.summary["doubts"]


def test_ports_that_are_taken_or_beyond_loopback_are_refused_at_once():
    address = free_address()
    with (
        socket.create_server((address.host, address.port + 3)),
        pytest.raises(InputError, match="in use"),
    ):
        simulate(external="leo", listen=address.endpoint())
    with pytest.raises(InputError, match="must be a fixed port on loopback"):
        simulate(external="leo", listen="tcp://*:5580")
