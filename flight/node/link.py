"""The node's five ZeroMQ sockets, on consecutive ports, and who may connect to them."""

import errno
import ipaddress
import os
import random
import re
import socket
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import zmq

from flight.core.table import MAX_TABLE_BYTES

Socket: TypeAlias = "zmq.Socket[bytes]"

# Each socket's port, counted from the node's address.
COMMAND_PORT, LEO_PORT, DRO_A_PORT, SOLUTION_PORT, MONITOR_PORT = PORTS = range(5)
DEFAULT_PORT = 5570
NODE_SECRET_KEY, ALLOWED_KEYS = "node.key_secret", "allowed"
DEFAULT_COMMAND_BYTES = MAX_TABLE_BYTES
# A link may be cut, or a node away, for this long without harm to a run in lockstep.
LONGEST_CUT_S = 30

# Socket type; the longest frame before ZeroMQ drops the connection; and the lengths of each
# connection's queues, in and out. Those count messages, so where frames can be long they are short.
# With keys, one place in each inward queue is lost for good, to the peer's credentials.
_SOCKETS = (
    (zmq.ROUTER, None, 2, 4),
    (zmq.PULL, 4 * 2**20, 4, 1),
    (zmq.PULL, 4 * 2**20, 4, 1),
    (zmq.PUSH, 1024, 2, 4096),
    (zmq.PUB, 1024, 2, 1000),
)
_RECEIVE_BUFFER_BYTES = 2**17
_PROBE_S = 2
_PROBES = LONGEST_CUT_S // _PROBE_S + 2
DEAD_PEER_MS = 1000 * (_PROBE_S + _PROBES * _PROBE_S)
_TCP_RTO_MAX_MS = 44  # Linux's number for this socket option, which Python does not name.
_LONGEST_RETRY_MS = 3000
# Below the ports that the system hands to outgoing connections, which could take ours during a
# restart.
_FREE_PORTS = range(20_000, 32_000, len(_SOCKETS))
_DOMAIN = "dronav"
_ADDRESS = re.compile(
    r"(?:tcp://)?(?:([\w.*-]+)|\[([\w.]*:[\w:.]*(?:%[\w.-]+)?)\])(?::(\d{1,5}))?", re.ASCII
)


class LinkError(ValueError):
    """An address or a key folder cannot be used."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip())
        if not match or int(match[3] or 0) > 65_536 - len(_SOCKETS):
            raise LinkError(
                f"{text!r} is not an address; write tcp://HOST:PORT, or tcp://[IPV6]:PORT"
            )
        return cls(match[1] or match[2], int(match[3] or DEFAULT_PORT))

    def endpoint(self, offset: int = COMMAND_PORT) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"tcp://{host}:{self.port + offset}"


def keep_alive(link: Socket) -> None:
    """Have TCP notice a dead connection, so that ZeroMQ makes a new one.

    TCP gives up `idle + count * interval` after it last heard anything. A cut can begin an idle
    time after that, and must be over before the last probe leaves. Only an idle connection is
    probed. One with data on its way would be retried for a quarter of an hour, were it not for
    the limit on retransmission.
    """
    link.tcp_maxrt = DEAD_PEER_MS
    link.tcp_keepalive, link.tcp_keepalive_cnt = 1, _PROBES
    link.tcp_keepalive_idle = link.tcp_keepalive_intvl = _PROBE_S


class Sockets:
    """Port 0 asks for any free run of ports.

    The listening sockets are ours, and only lent to ZeroMQ. So it can be made to forget a port's
    peers, and all that they have queued, while the port stays bound and newcomers wait their turn.
    """

    def __init__(
        self, address: Address, keys: Path | None, command_bytes: int = DEFAULT_COMMAND_BYTES
    ) -> None:
        host = resolve(address.host)
        if keys is None and not ipaddress.ip_address(host).is_loopback:
            raise LinkError(
                f"binding to {address.host}, beyond loopback, needs CURVE keys: make them with "
                "`dronav keys DIR` and pass --keys DIR"
            )
        self._secret, self.command_bytes = _load_secret(keys) if keys else None, command_bytes
        self._listeners = _listen_somewhere(host, address.port)
        self.address = Address(host, self._listeners[0].getsockname()[1])
        self._context = zmq.Context()
        self._authenticator = _Authenticator(self._context, keys / ALLOWED_KEYS) if keys else None
        self._all = [self._make(port) for port in PORTS]
        self.command, *self.links, self.solutions, self.monitor = self._all
        self.barred = frozenset(PORTS)
        self.broadcast_frame: bytes | None = None

    def broadcast(self, frame: bytes) -> None:
        """ZeroMQ reads subscriptions within this call, for as long as they keep coming. So the
        frame is left where another thread can see that it is being held up."""
        self.broadcast_frame = frame
        self.monitor.send(frame)
        self.broadcast_frame = None

    def bar(self, ports: frozenset[int]) -> None:
        """Have just these ports closed to peers. At first all are."""
        for port in ports - self.barred:
            self._all[port].close(linger=0)
            self._all[port] = self._make(port)
        for port in self.barred - ports:
            self._all[port].setsockopt(zmq.USE_FD, os.dup(self._listeners[port].fileno()))
            self._all[port].bind(self.address.endpoint(port))
        self.command, *self.links, self.solutions, self.monitor = self._all
        self.barred = ports

    def forget(self, ports: Iterable[int]) -> None:
        """Drop these ports' connections, and whatever they had queued."""
        barred = self.barred
        self.bar(barred.union(ports))
        self.bar(barred)

    def _make(self, port: int) -> Socket:
        kind, longest_bytes, inward_length, outward_length = _SOCKETS[port]
        link = self._context.socket(kind)
        link.maxmsgsize, link.ipv6 = longest_bytes or self.command_bytes, ":" in self.address.host
        link.rcvhwm, link.sndhwm = inward_length, outward_length
        keep_alive(link)
        if self._secret:
            link.curve_server, link.curve_secretkey = 1, self._secret
            link.zap_domain = _DOMAIN.encode()
        return link

    def close(self) -> None:
        for link in self._all:
            link.close(linger=1000)
        for listener in self._listeners:
            listener.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()


def _listen_somewhere(host: str, port: int) -> list[socket.socket]:
    for first in [port] if port else random.SystemRandom().sample(_FREE_PORTS, 50):
        try:
            with ExitStack() as stack:
                listeners = [stack.enter_context(_listen(host, first + each)) for each in PORTS]
                stack.pop_all()
                return listeners
        except OSError as error:
            if port or error.errno != errno.EADDRINUSE:
                cause = os.strerror(error.errno or errno.EINVAL)
                ports = f"ports {first} to {first + PORTS[-1]}"
                raise LinkError(f"cannot bind {host}, {ports}: {cause}") from None
    raise LinkError("no free ports were found")


def _listen(host: str, port: int) -> socket.socket:
    family, *_, place = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    listener = socket.create_server(place, family=family, dualstack_ipv6=host == "::")
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    # TCP doubles its waits, so after a cut of over 25 s it would not try again before
    # DEAD_PEER_MS. Linux 6.15 and later can be given a longest wait, which connections inherit.
    with suppress(OSError):
        if sys.platform == "linux":
            listener.setsockopt(socket.IPPROTO_TCP, _TCP_RTO_MAX_MS, _LONGEST_RETRY_MS)
    listener.setblocking(False)
    return listener


class _Authenticator:
    def __init__(self, context: "zmq.Context[Socket]", allowed: Path) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # Brings asyncio, so only when needed.

        self._thread = ThreadAuthenticator(context)
        self._thread.start()
        self._thread.configure_curve(domain=_DOMAIN, location=allowed)

    def stop(self) -> None:
        self._thread.stop()


def load_key(path: Path) -> tuple[bytes, bytes | None]:
    """The public key in a ZeroMQ certificate, and its secret key if it has one."""
    from zmq.auth.certs import load_certificate

    try:
        public, secret = load_certificate(path)
        for key in filter(None, (public, secret)):
            zmq.curve_public(key)  # Refuses whatever is not 40 characters of Z85.
    except (OSError, ValueError, zmq.ZMQError):
        raise LinkError(f"{path} is missing, unreadable or not a CURVE key") from None
    return public, secret


def _load_secret(keys: Path) -> bytes:
    if not [load_key(path) for path in (keys / ALLOWED_KEYS).glob("*.key")]:
        raise LinkError(f"{keys / ALLOWED_KEYS} lists no keys, so nobody could connect")
    if not (secret := load_key(keys / NODE_SECRET_KEY)[1]):
        raise LinkError(f"{keys / NODE_SECRET_KEY} holds no secret key")
    return secret


def resolve(host: str) -> str:
    """A host's numeric address. Of a name that has both kinds, the IPv4 one."""
    if host == "*":
        return "0.0.0.0"
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise LinkError(f"{host!r} is not an IP address or a known host name") from None
    place = min(found, key=lambda each: each[0] != socket.AF_INET)[4]
    return str(place[0]).partition("%")[0] + "".join(host.partition("%")[1:])
