"""A node on loopback, and peers that frame their messages badly or send too many."""

import socket
import time
import zlib
from contextlib import ExitStack, suppress
from itertools import repeat

import msgpack
import pytest
import zmq

from flight import messages, recording
from flight.messages import GROUND, Command
from flight.node import link
from flight.node.link import Address, LinkError
from flight.node.sockets import Sockets
from ground_sim.ops.node.client import Commander, NoAnswerError, Target, make_keys
from tests.flights import clean_inputs
from tests.programs import RunningNode, dronav, summary, wait_until

STATUS = messages.encode(Command(GROUND, 1, 0, "status", {}))
PEER_TYPES = (b"DEALER", b"PUSH", b"PUSH", b"PULL", b"SUB")


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    context = zmq.Context()
    with RunningNode(context, tmp_path_factory.mktemp("state")) as running:
        running.command("configure", **clean_inputs().configuration)
        running.command("start", speed=1200.0)
        yield running
    context.destroy(linger=0)


def framed(body):
    return body + b"\xce" + zlib.crc32(body).to_bytes(4, "big")


def part(data, flags=0):
    """One frame of ZeroMQ's wire protocol. Flag 1 says that more follow, and 4 a command."""
    if len(data) < 256:
        return bytes([flags, len(data)]) + data
    return bytes([flags | 2]) + len(data).to_bytes(8, "big") + data


def dial(node, port):
    """A bare connection, for what the library would not send."""
    peer, kind = (
        socket.create_connection(("127.0.0.1", node.address.port + port), 5),
        PEER_TYPES[port],
    )
    with suppress(OSError):
        peer.sendall(b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0"))
        peer.recv(64, socket.MSG_WAITALL)
        peer.sendall(part(b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4, "big") + kind, 4))
    return peer


def flood(node, port, pieces, connections, seconds):
    until_s = time.monotonic() + seconds
    with ExitStack() as stack:
        peers, unsent = [None] * connections, [b""] * connections
        while time.monotonic() < until_s:
            for index, peer in enumerate(peers):
                try:
                    if peer is None:
                        peer = peers[index] = stack.enter_context(dial(node, port))
                        peer.setblocking(False)
                    data = unsent[index] = unsent[index] or memoryview(next(pieces))
                    unsent[index] = data[peer.send(data) :]
                except BlockingIOError:
                    time.sleep(1e-4)
                except OSError:
                    peers[index], unsent[index] = None, b""
                    if peer:
                        peer.close()


def subscriptions():
    for start in range(0, 10**8, 50):
        topics = (count.to_bytes(4, "little") * 250 for count in range(start, start + 50))
        yield b"".join(part(b"\x01" + topic) for topic in topics)


def command_of(value):
    return part(b"", 1) + part(framed(msgpack.packb([1, 7, 3, 1, 0, "status", {}, value])))


FICKLE = part(b"\x01" + bytes(1000)) + part(b"\x00" + bytes(1000))
FLOODS = {
    "endless parts": (link.LEO_PORT, lambda: repeat(part(bytes(10**6), 1)), 1),
    "subscriptions": (link.MONITOR_PORT, subscriptions, 4),
    "fickle subscriptions": (link.MONITOR_PORT, lambda: repeat(FICKLE * 50), 60),
    "endless empty parts": (link.COMMAND_PORT, lambda: repeat(part(b"", 1) * 10**5), 4),
    "endless parts to a sender": (link.SOLUTION_PORT, lambda: repeat(part(b"x", 1) * 10**5), 2),
    "very many parts": (link.COMMAND_PORT, lambda: repeat(part(b"", 1) * 10**5 + part(b"")), 1),
    "long frames": (link.DRO_A_PORT, lambda: repeat(part(bytes(4 * 10**6))), 40),
    "long commands": (link.COMMAND_PORT, lambda: repeat(command_of(bytes(16 * 10**6))), 4),
    "commands of many objects": (link.COMMAND_PORT, lambda: repeat(command_of([{}] * 10**7)), 1),
    "commands whose answers are never read": (
        link.COMMAND_PORT,
        lambda: repeat(part(STATUS) * 99),
        8,
    ),
    "garbage": (link.LEO_PORT, lambda: repeat(part(bytes(4000)) * 99), 2),
    "connections": (link.LEO_PORT, lambda: repeat(part(b"")), 900),
}
QUICK = ("endless parts", "subscriptions", "commands of many objects")


def status_after_a_flood(node):
    """The guard can still be at work just after a flood, and may cut an innocent connection or
    close the command port. That loses the command that is on it, so the command is sent again."""
    for _ in range(10):
        with suppress(NoAnswerError):
            return node.command("status", timeout_s=2.0)
    return node.command("status")


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        *((name, 1) for name in QUICK),
        *(pytest.param(name, 5, marks=pytest.mark.long) for name in FLOODS),
    ],
)
def test_no_flood_stops_the_cycles_or_fills_the_memory(node, name, seconds):
    port, pieces, connections = FLOODS[name]
    before = node.command("status")
    flood(node, port, pieces(), connections, seconds)
    after = status_after_a_flood(node)
    cycles, misses = (after[key] - before[key] for key in ("cycles", "deadline_misses"))
    print(f"{name}: {after['process']['peak_rss_mb']:.0f} MB, {misses} of {cycles} cycles late")
    assert cycles > 10 * seconds
    assert after["process"]["peak_rss_mb"] < 256


@pytest.mark.parametrize(
    ("parts", "envelope", "is_accepted"),
    [
        ([STATUS], [], True),
        ([b"", STATUS], [b""], True),
        ([b"request 7", b"", STATUS], [b"request 7", b""], True),
        ([b""], [b""], False),
        ([STATUS, STATUS], [], False),
        ([b"", *[STATUS] * 1000], [b""], False),
    ],
)
def test_a_request_is_answered_however_it_is_framed(node, parts, envelope, is_accepted):
    with node.connect(zmq.DEALER, link.COMMAND_PORT) as dealer:
        dealer.send_multipart(parts)
        *way_back, answer = dealer.recv_multipart()
    assert (way_back, messages.decode(answer).accepted) == (envelope, is_accepted)


def test_oversized_frames_and_rejected_commands_are_counted_but_not_recorded(context, tmp_path):
    with RunningNode(context, tmp_path / "state") as node:
        node.command("configure", **clean_inputs().configuration)
        node.command("start")
        for _ in range(20):
            node.links[0].send(bytes(10**6))
        (tmp_path / "table").write_bytes(bytes(3 * 10**6))
        dronav("command", node.address.endpoint(), "load_table", tmp_path / "table", status=2)
        node.send(clean_inputs().frames[:10])
        node.take(9)
        status = node.command("status")
    (segment,) = (tmp_path / "state" / recording.FOLDER).iterdir()
    assert segment.stat().st_size < 10**6
    dronav("replay", tmp_path / "state", "--out", tmp_path / "replay")
    replayed = summary(tmp_path / "replay")
    assert status["fates"]["oversized"] == 20
    assert (replayed["messages"]["fates"], replayed["cycles_that_differ"]) == (status["fates"], 0)


@pytest.mark.long
def test_keys_still_guard_a_port_that_was_closed_and_opened_again(context, tmp_path):
    make_keys(tmp_path / "keys")
    with RunningNode(context, tmp_path / "state", tmp_path / "keys") as node:
        command = Commander(context, node.target, "run")
        command("claim")
        command("configure", **clean_inputs().configuration)
        command("start")
        command("drop_links")
        node.connect(zmq.PUSH, link.LEO_PORT, Target(node.address)).send(b"from a stranger")
        node.links = [node.connect(zmq.PUSH, port) for port in (link.LEO_PORT, link.DRO_A_PORT)]
        node.send(clean_inputs().frames[:5])
        wait_until(lambda: command("status")["cycles"] == 5)
        assert command("status")["links"]["leo"]["messages"] == 5


def test_keepalive_outlasts_the_longest_cut(context):
    with context.socket(zmq.PUSH) as peer:
        link.keep_alive(peer)
        last_probe_s = (peer.tcp_keepalive_cnt - 1) * peer.tcp_keepalive_intvl
        assert peer.tcp_maxrt == 36_000
    assert last_probe_s > link.LONGEST_CUT_S == 30


@pytest.mark.long
def test_in_lockstep_a_live_consumer_may_pause_for_longer_than_a_dead_one_is_kept(
    context, tmp_path
):
    frames = clean_inputs().frames
    with RunningNode(context, tmp_path) as node:
        node.solutions.close()
        node.solutions = node.target.connect(
            context, zmq.PULL, link.SOLUTION_PORT, rcvhwm=1, rcvbuf=4096, rcvtimeo=20_000
        )
        node.command("configure", **clean_inputs().configuration)
        node.command("start")
        node.send(frames)
        time.sleep(link.DEAD_PEER_MS / 1000 + 20)
        assert list(node.take(len(frames) - 1)) == list(range(len(frames)))


def test_ipv6_addresses_are_written_in_brackets():
    assert Address.parse("tcp://[::1]:6000").endpoint(2) == "tcp://[::1]:6002"
    assert Address.parse("[fe80::1%eth0]") == ("fe80::1%eth0", link.DEFAULT_PORT)
    with pytest.raises(LinkError, match=r"\[IPV6\]:PORT"):
        Address.parse("tcp://::1:6000")


@pytest.mark.parametrize("host", ["::1", "localhost"])
def test_the_ground_reaches_a_node_by_ipv6_or_by_name(context, host):
    try:
        sockets = Sockets(Address(host, 0), None)
    except LinkError:
        pytest.skip(f"this machine has no {host}")
    try:
        sockets.bar(frozenset())
        peer = Target(Address(host, sockets.address.port)).connect(context, zmq.PUSH, link.LEO_PORT)
        peer.send(b"range")
        assert sockets.links[0].poll(10_000)
    finally:
        sockets.close()
