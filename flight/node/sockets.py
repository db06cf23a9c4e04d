"""The node's five ZeroMQ sockets, on consecutive ports, and who may connect to them."""

import errno
import ipaddress
import os
import random
import socket
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import zmq

from flight.node.link import (
    ALLOWED_KEYS,
    DEFAULT_COMMAND_BYTES,
    NODE_SECRET_KEY,
    PORTS,
    Address,
    LinkError,
    Port,
    Socket,
    keep_alive,
    load_key,
    resolve,
)

NO_WAIT = int(zmq.NOBLOCK)  # pyzmq takes a plain integer more quickly than its own enumeration.


class _Settings(NamedTuple):
    kind: int
    # ZeroMQ drops a connection that sends a longer frame. None stands for the longest command.
    longest_frame_bytes: int | None
    # Each connection has a queue in each direction. Their lengths count messages, so they are short
    # where frames can be long. With keys, the peer's credentials take one inward place for good.
    inward_queue: int
    outward_queue: int


_DATA_LINK = _Settings(zmq.PULL, longest_frame_bytes=4 * 2**20, inward_queue=4, outward_queue=1)
_SETTINGS = {
    Port.COMMAND: _Settings(zmq.ROUTER, longest_frame_bytes=None, inward_queue=2, outward_queue=4),
    Port.LEO: _DATA_LINK,
    Port.DRO_A: _DATA_LINK,
    Port.SOLUTION: _Settings(
        zmq.PUSH, longest_frame_bytes=1024, inward_queue=2, outward_queue=4096
    ),
    Port.MONITOR: _Settings(zmq.PUB, longest_frame_bytes=1024, inward_queue=2, outward_queue=1000),
}
_RECEIVE_BUFFER_BYTES = 2**17
_TCP_RTO_MAX_MS = 44  # This is Linux's number for a socket option that Python does not name.
_LONGEST_RETRY_MS = 3000
# Free ports are sought below those that the system hands to outgoing connections, one of which
# could otherwise take ours during a restart.
_FREE_PORTS = range(20_000, 32_000, len(PORTS))
_FREE_PORT_ATTEMPTS = 50
_AUTHENTICATION_DOMAIN = "dronav"


class Sockets:
    """An address with port 0 asks for any free run of ports.

    The listening TCP sockets are ours, and are only lent to ZeroMQ. A port is *barred* while ZeroMQ
    does not have its listener. Barring a port drops its peers and all that they have queued, but
    the port stays bound, and newcomers wait until it is opened again. At first all are barred.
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
        self.command_bytes = command_bytes
        self._secret = _load_secret(keys) if keys else None
        self._listeners = _listen_on_five_ports(host, address.port)
        self.address = Address(host, self._listeners[Port.COMMAND].getsockname()[1])
        self._context = zmq.Context()
        self._authenticator = _Authenticator(self._context, keys / ALLOWED_KEYS) if keys else None
        self._by_port = {port: self._make(port) for port in PORTS}
        self._name_sockets()
        self.barred = frozenset(PORTS)
        self.broadcast_frame: bytes | None = None

    def _name_sockets(self) -> None:
        self.command = self._by_port[Port.COMMAND]
        self.links = [self._by_port[Port.LEO], self._by_port[Port.DRO_A]]  # As `task.LINKS`.
        self.solutions = self._by_port[Port.SOLUTION]
        self.monitor = self._by_port[Port.MONITOR]

    def broadcast(self, frame: bytes) -> None:
        """Send a frame to the listeners.

        ZeroMQ reads subscriptions within this call, for as long as they keep coming. So the frame
        is left in `broadcast_frame`, where the guard's thread can see that it is being held up.
        """
        self.broadcast_frame = frame
        self.monitor.send(frame)
        self.broadcast_frame = None

    def bar(self, ports: frozenset[Port]) -> None:
        """Close these ports to peers, and open all the others."""
        for port in ports - self.barred:
            self._by_port[port].close(linger=0)
            self._by_port[port] = self._make(port)
        for port in self.barred - ports:
            self._by_port[port].setsockopt(zmq.USE_FD, os.dup(self._listeners[port].fileno()))
            self._by_port[port].bind(self.address.endpoint(port))
        self._name_sockets()
        self.barred = ports

    def drop_connections(self, ports: Iterable[Port]) -> None:
        """Drop these ports' connections, and whatever they had queued."""
        barred = self.barred
        self.bar(barred.union(ports))
        self.bar(barred)

    def _make(self, port: Port) -> Socket:
        settings = _SETTINGS[port]
        made = self._context.socket(settings.kind)
        made.maxmsgsize = settings.longest_frame_bytes or self.command_bytes
        made.rcvhwm = settings.inward_queue
        made.sndhwm = settings.outward_queue
        made.ipv6 = ":" in self.address.host
        keep_alive(made)
        if self._secret:
            made.curve_server = 1
            made.curve_secretkey = self._secret
            made.zap_domain = _AUTHENTICATION_DOMAIN.encode()
        return made

    def close(self) -> None:
        for each in self._by_port.values():
            each.close(linger=1000)
        for listener in self._listeners:
            listener.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()


def _listen_on_five_ports(host: str, wanted_port: int) -> list[socket.socket]:
    """Listen on the ports that begin at the wanted one, or on any free run if that is 0."""
    if wanted_port:
        first_ports = [wanted_port]
    else:
        first_ports = random.SystemRandom().sample(_FREE_PORTS, _FREE_PORT_ATTEMPTS)
    for first in first_ports:
        try:
            with ExitStack() as stack:  # If one port fails, this closes those before it.
                listeners = [stack.enter_context(_listen(host, first + each)) for each in PORTS]
                stack.pop_all()
                return listeners
        except OSError as error:
            if wanted_port or error.errno != errno.EADDRINUSE:
                cause = os.strerror(error.errno or errno.EINVAL)
                ports = f"ports {first} to {first + PORTS[-1]}"
                raise LinkError(f"cannot bind {host}, {ports}: {cause}") from None
    raise LinkError("no free ports were found")


def _listen(host: str, port: int) -> socket.socket:
    family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    listener = socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    # TCP doubles its waits, so after a cut of over 25 s it would not try again before
    # DEAD_PEER_MS. Linux 6.15 and later can be given a longest wait, which connections inherit.
    with suppress(OSError):
        if sys.platform == "linux":
            listener.setsockopt(socket.IPPROTO_TCP, _TCP_RTO_MAX_MS, _LONGEST_RETRY_MS)
    listener.setblocking(False)
    return listener


class _Authenticator:
    """A thread that admits only the peers whose public keys are in a folder."""

    def __init__(self, context: "zmq.Context[Socket]", allowed: Path) -> None:
        # This import brings in asyncio, so a node without keys is spared it.
        from zmq.auth.thread import ThreadAuthenticator

        self._thread = ThreadAuthenticator(context)
        self._thread.start()
        self._thread.configure_curve(domain=_AUTHENTICATION_DOMAIN, location=allowed)

    def stop(self) -> None:
        self._thread.stop()


def _load_secret(keys: Path) -> bytes:
    """The node's secret key. The allowed keys are read too, so that a bad one is named now."""
    allowed = [load_key(path) for path in (keys / ALLOWED_KEYS).glob("*.key")]
    if not allowed:
        raise LinkError(f"{keys / ALLOWED_KEYS} lists no keys, so nobody could connect")
    _, secret = load_key(keys / NODE_SECRET_KEY)
    if not secret:
        raise LinkError(f"{keys / NODE_SECRET_KEY} holds no secret key")
    return secret
