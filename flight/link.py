"""The node's five ZeroMQ sockets, on consecutive ports, and who may connect to them."""

import errno
import ipaddress
import random
import re
import socket
from pathlib import Path
from typing import NamedTuple, TypeAlias

import zmq

from flight.table import MAX_TABLE_BYTES

Socket: TypeAlias = "zmq.Socket[bytes]"

# Each socket's port, counted from the node's address.
COMMAND_PORT, LEO_PORT, DRO_A_PORT, SOLUTION_PORT, MONITOR_PORT = range(5)
DEFAULT_PORT = 5570
NODE_SECRET_KEY, ALLOWED_KEYS = "node.key_secret", "allowed"

# Socket type, the longest frame before ZeroMQ drops the connection, and the queue's length.
_SOCKETS = (
    (zmq.REP, MAX_TABLE_BYTES, 2),
    (zmq.PULL, 4 * 2**20, 64),
    (zmq.PULL, 4 * 2**20, 64),
    (zmq.PUSH, 1024, 4096),
    (zmq.PUB, 1024, 1000),
)
# Below the ports that the system hands to outgoing connections, which could take ours during a
# restart.
_FREE_PORTS = range(20_000, 32_000, len(_SOCKETS))
_DOMAIN = "dronav"
_ADDRESS = re.compile(r"(?:tcp://)?([\w.*-]+)(?::(\d{1,5}))?", re.ASCII)


class LinkError(ValueError):
    """An address or a key folder cannot be used."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip())
        if not match or int(match[2] or 0) > 65_536 - len(_SOCKETS):
            raise LinkError(f"{text!r} is not an address; write tcp://HOST:PORT")
        return cls(match[1], int(match[2] or DEFAULT_PORT))

    def endpoint(self, offset: int = COMMAND_PORT) -> str:
        return f"tcp://{self.host}:{self.port + offset}"


def keep_alive(link: Socket) -> None:
    """Have TCP notice a dead connection, so that ZeroMQ makes a new one."""
    link.tcp_keepalive, link.tcp_keepalive_cnt = 1, 5
    link.tcp_keepalive_idle = link.tcp_keepalive_intvl = 2


class Sockets:
    """Bound sockets. Port 0 asks for any free run of ports."""

    def __init__(self, address: Address, keys: Path | None) -> None:
        host = _resolve(address.host)
        if keys is None and not ipaddress.ip_address(host).is_loopback:
            raise LinkError(
                f"binding to {address.host}, beyond loopback, needs CURVE keys: make them with "
                "`dronav keys DIR` and pass --keys DIR"
            )
        self._secret = _load_secret(keys) if keys else None
        self._context = zmq.Context()
        self._authenticator = _Authenticator(self._context, keys / ALLOWED_KEYS) if keys else None
        self._all: list[Socket] = []
        try:
            self.address = self._bind_somewhere(host, address.port)
        except LinkError:
            self.close()
            raise
        self.command, *self.links, self.solutions, self.monitor = self._all

    def _bind_somewhere(self, host: str, port: int) -> Address:
        for first in [port] if port else random.SystemRandom().sample(_FREE_PORTS, 50):
            try:
                self._bind(Address(host, first))
            except zmq.ZMQError as error:
                while self._all:
                    self._all.pop().close(linger=0)
                if port or error.errno != errno.EADDRINUSE:
                    ports = f"ports {first} to {first + len(_SOCKETS) - 1}"
                    raise LinkError(f"cannot bind {host}, {ports}: {error.strerror}") from None
            else:
                return Address(host, first)
        raise LinkError("no free ports were found")

    def _bind(self, address: Address) -> None:
        for offset, (kind, longest_bytes, queue_length) in enumerate(_SOCKETS):
            self._all.append(link := self._context.socket(kind))
            link.maxmsgsize, link.hwm = longest_bytes, queue_length
            keep_alive(link)
            if self._secret:
                link.curve_server, link.curve_secretkey, link.zap_domain = (
                    1,
                    self._secret,
                    _DOMAIN.encode(),
                )
            link.bind(address.endpoint(offset))

    def close(self) -> None:
        for link in self._all:
            link.close(linger=1000)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()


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


def _resolve(host: str) -> str:
    try:
        return "0.0.0.0" if host == "*" else socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise LinkError(f"{host!r} is not an IPv4 address or a known host name") from None
