"""Takes commands from the command port, in bounded time and memory however they are framed.

A ZeroMQ message on this port has several parts. The first ones are its envelope, which routes the
answer back to the sender. The rest are its body, which should be one frame.
"""

from typing import Any, NamedTuple

import msgpack
import zmq

from flight import messages
from flight.commands import CommandError
from flight.messages import MAX_DATA_BYTES, TRAILER_BYTES, Command, MessageError, trailer_of
from flight.node.link import Socket
from flight.node.sockets import Sockets

_MOST_PARTS_KEPT = 8
# This leaves room for two parts of a body, which are enough to show that it is not one frame.
_MOST_ENVELOPE_PARTS = _MOST_PARTS_KEPT - 2
_PARTS_AT_ONCE = 256
_LONGEST_ROUTING_ID_BYTES = 255

# These bound a long command. Only its binary arguments, such as a table, can really be long.
_MOST_CONTAINERS = 64
_MOST_ITEMS = 128
_MOST_BYTES_BESIDE_BINARIES = 16 * MAX_DATA_BYTES
_COMMAND_ELEMENTS = 2 + len(Command._fields)  # The version and the code come first.


class Request(NamedTuple):
    socket: Socket
    envelope: list[bytes]
    body: list[memoryview]

    def command(self) -> Command:
        """Decode the body, or raise CommandError or MessageError.

        The frame is taken out of the request, so that a table in it is freed as soon as it can be.
        """
        if len(self.body) != 1:
            raise CommandError("a command is one frame")
        frame = self.body.pop()
        is_short = len(frame) <= MAX_DATA_BYTES
        message = messages.decode(bytes(frame)) if is_short else _decode_long(frame)
        if not isinstance(message, Command):
            raise CommandError("the frame is not a command")
        return message

    def answer(self, frame: bytes) -> None:
        """This never waits, since a ROUTER socket drops what a sender has no room for."""
        if not self.socket.closed:  # Under a flood, the port may have been closed meanwhile.
            self.socket.send_multipart([*self.envelope, frame])


class Requests:
    def __init__(self, sockets: Sockets) -> None:
        self._sockets = sockets
        self._socket = sockets.command
        self._parts: list[memoryview] = []  # These are of a message that is only partly read.

    def take(self) -> Request | None:
        """The next request, if it can be had at once. One of very many parts takes many calls."""
        if self._socket is not self._sockets.command:  # The port was barred, so it has a new one.
            self._socket = self._sockets.command
            self._parts = []
        for _ in range(_PARTS_AT_ONCE):
            try:
                part = self._socket.recv(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                break
            if len(self._parts) < _MOST_PARTS_KEPT:
                self._parts.append(part.buffer)
            if not part.more:
                parts, self._parts = self._parts, []
                length = _envelope_length(parts)
                return Request(self._socket, list(map(bytes, parts[:length])), parts[length:])
        return None


def _envelope_length(parts: list[memoryview]) -> int:
    """An envelope is some routing ids and then an empty part.

    A DEALER may leave the empty part out. Its envelope is then the one id that our socket added.
    """
    for index, part in enumerate(parts[:_MOST_ENVELOPE_PARTS]):
        if len(part) == 0:
            return index + 1
        if len(part) > _LONGEST_ROUTING_ID_BYTES:
            break
    return 1


def _decode_long(frame: memoryview) -> messages.Message:
    """Decode a long command within a bounded amount of memory.

    `messages.decode` would copy the frame twice, and would let each of its bytes become an object.
    So the binary arguments are set aside, and it is given the short command that remains.
    """
    body = frame[:-TRAILER_BYTES]
    if frame[-TRAILER_BYTES:] != trailer_of(body):
        raise MessageError("malformed")
    try:
        *header, name, arguments = _unpack_bounded(body)[:_COMMAND_ELEMENTS]
        binaries = {key: value for key, value in arguments.items() if type(value) is bytes}
        short_body = msgpack.packb([*header, name, arguments | dict.fromkeys(binaries)])
    except (AttributeError, LookupError, TypeError, ValueError):
        raise MessageError("malformed") from None
    message = messages.decode(short_body + trailer_of(short_body), _MOST_BYTES_BESIDE_BINARIES)
    if isinstance(message, Command):
        message.arguments.update(binaries)
    return message


def _unpack_bounded(body: memoryview) -> Any:
    """Unpack msgpack, or raise ValueError if that would make too many objects."""
    containers = 0

    def count(container: object) -> object:
        nonlocal containers
        containers += 1
        if containers > _MOST_CONTAINERS:
            raise ValueError("too many lists and maps")
        return container

    return msgpack.unpackb(
        body,
        list_hook=count,
        object_hook=count,
        max_array_len=_MOST_ITEMS,
        max_map_len=_MOST_ITEMS,
        max_str_len=MAX_DATA_BYTES,
        max_ext_len=0,
    )
