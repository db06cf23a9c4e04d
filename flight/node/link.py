"""What the node and its peers must agree on: ports, addresses, keep-alive and key files."""

import re
import socket
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple, TypeAlias

import zmq

from flight.core.table import MAX_TABLE_BYTES

Socket: TypeAlias = "zmq.Socket[bytes]"


class Port(IntEnum):
    """The node's five ports, counted from the one in its address."""

    COMMAND = 0  # Commands come in, and their acknowledgements go out.
    LEO = 1  # This is the data link from the LEO.
    DRO_A = 2  # This is the data link from DRO-A.
    SOLUTION = 3  # Solutions, events and estimates go to one consumer.
    MONITOR = 4  # Those and the housekeeping go to any number of listeners.


PORTS = tuple(Port)
COMMAND_PORT, LEO_PORT, DRO_A_PORT, SOLUTION_PORT, MONITOR_PORT = PORTS
DEFAULT_PORT = 5570
DEFAULT_COMMAND_BYTES = MAX_TABLE_BYTES

# A key folder holds the node's secret key, and a folder of the public keys that may connect.
NODE_SECRET_KEY = "node.key_secret"
ALLOWED_KEYS = "allowed"

# A link may be cut, or a node away, for this long without harm to a run in lockstep.
LONGEST_CUT_S = 30
_PROBE_INTERVAL_S = 2
_PROBES = LONGEST_CUT_S // _PROBE_INTERVAL_S + 2
DEAD_PEER_MS = 1000 * (_PROBE_INTERVAL_S + _PROBES * _PROBE_INTERVAL_S)

_ADDRESS = re.compile(
    r"""
    (?:tcp://)?
    (?: (?P<name>[\w.*-]+) | \[ (?P<ipv6>[\w.]*:[\w:.]*(?:%[\w.-]+)?) \] )
    (?: : (?P<port>\d{1,5}) )?
    """,
    re.ASCII | re.VERBOSE,
)
_HIGHEST_FIRST_PORT = 65_536 - len(PORTS)


class LinkError(ValueError):
    """An address or a key folder cannot be used."""


class Address(NamedTuple):
    """A node's host, and the first of its five ports."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip())
        if not match or int(match["port"] or 0) > _HIGHEST_FIRST_PORT:
            raise LinkError(
                f"{text!r} is not an address; write tcp://HOST:PORT, or tcp://[IPV6]:PORT"
            )
        return cls(match["name"] or match["ipv6"], int(match["port"] or DEFAULT_PORT))

    def endpoint(self, offset: int = Port.COMMAND) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"tcp://{host}:{self.port + offset}"


def resolve(host: str) -> str:
    """A host's numeric address. For a name that has both kinds, this is the IPv4 one."""
    if host == "*":
        return "0.0.0.0"
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise LinkError(f"{host!r} is not an IP address or a known host name") from None
    addresses = [str(address[0]) for _, _, _, _, address in found]
    ipv4_addresses = [address for address in addresses if ":" not in address]
    number, _, _ = (ipv4_addresses or addresses)[0].partition("%")
    # An IPv6 zone, as in fe80::1%eth0, is kept as the user wrote it.
    _, separator, zone = host.partition("%")
    return number + separator + zone


def keep_alive(link: Socket) -> None:
    """Have TCP notice a dead connection, so that ZeroMQ makes a new one.

    TCP probes a connection once it has been idle for one interval, and gives it up when all the
    probes have gone unanswered. There are enough of them that the last leaves after the longest
    cut is over. A connection with data on its way is not probed. TCP would retry that one for a
    quarter of an hour, so its retransmission is limited to the same time.
    """
    link.tcp_maxrt = DEAD_PEER_MS
    link.tcp_keepalive = 1
    link.tcp_keepalive_cnt = _PROBES
    link.tcp_keepalive_idle = _PROBE_INTERVAL_S
    link.tcp_keepalive_intvl = _PROBE_INTERVAL_S


def load_key(path: Path) -> tuple[bytes, bytes | None]:
    """The public key in a ZeroMQ certificate, and its secret key if it has one."""
    from zmq.auth.certs import load_certificate

    try:
        public, secret = load_certificate(path)
        for key in filter(None, (public, secret)):
            zmq.curve_public(key)  # This refuses whatever is not 40 characters of Z85.
    except (OSError, ValueError, zmq.ZMQError):
        raise LinkError(f"{path} is missing, unreadable or not a CURVE key") from None
    return public, secret
