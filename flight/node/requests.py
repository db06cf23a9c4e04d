"""Takes commands from the command port, in bounded time and memory however they are framed."""

import zlib
from typing import Any, NamedTuple

import msgpack
import zmq

from flight import messages
from flight.commands import CommandError
from flight.messages import MAX_DATA_BYTES, Command, MessageError
from flight.node.link import Socket, Sockets

_MOST_PARTS, _PARTS_AT_ONCE, _LONGEST_NAME_BYTES = 8, 256, 255
_MOST_CONTAINERS, _MOST_ITEMS = 64, 128
_TRAILER_BYTES = 5


class Request(NamedTuple):
    socket: Socket
    envelope: list[bytes]  # The way back to the sender.
    body: list[memoryview]

    def command(self) -> Command:
        """Raises CommandError or MessageError. Frees the frame, which may hold a table."""
        if len(self.body) != 1:
            raise CommandError("a command is one frame")
        message = _decode(self.body.pop())
        if not isinstance(message, Command):
            raise CommandError("the frame is not a command")
        return message

    def answer(self, frame: bytes) -> None:
        """A ROUTER socket drops what a sender has no room for, so this never waits."""
        if not self.socket.closed:  # Under a flood, the port may have been closed meanwhile.
            self.socket.send_multipart([*self.envelope, frame])


class Requests:
    def __init__(self, sockets: Sockets) -> None:
        self._sockets, self._socket = sockets, sockets.command
        self._parts: list[memoryview] = []

    def take(self) -> Request | None:
        """The next request, if it can be had at once. One of very many parts takes many calls."""
        if self._socket is not self._sockets.command:
            self._socket, self._parts = self._sockets.command, []
        for _ in range(_PARTS_AT_ONCE):
            try:
                part = self._socket.recv(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                break
            if len(self._parts) < _MOST_PARTS:
                self._parts.append(part.buffer)
            if not part.more:
                parts, self._parts = self._parts, []
                return self._split(parts)
        return None

    def _split(self, parts: list[memoryview]) -> Request:
        """The envelope ends at an empty part. A DEALER may leave that out, and is answered so."""
        length = 1
        for index, part in enumerate(parts[: _MOST_PARTS - 2]):
            if not 0 < len(part) <= _LONGEST_NAME_BYTES:
                length = 1 if len(part) else index + 1
                break
        return Request(self._socket, list(map(bytes, parts[:length])), parts[length:])


def _decode(frame: memoryview) -> messages.Message:
    """As `messages.decode`, which would copy a long frame twice, and let each of its bytes
    become an object."""
    if len(frame) <= MAX_DATA_BYTES:
        return messages.decode(bytes(frame))
    body = frame[:-_TRAILER_BYTES]
    if frame[-_TRAILER_BYTES:] != _trailer(body):
        raise MessageError("malformed")
    try:
        *header, name, arguments = _unpack_few(body)[:7]
        long = {key: value for key, value in arguments.items() if type(value) is bytes}
        rest = msgpack.packb([*header, name, arguments | dict.fromkeys(long)])
    except (AttributeError, LookupError, TypeError, ValueError):
        raise MessageError("malformed") from None
    message = messages.decode(rest + _trailer(rest), 16 * MAX_DATA_BYTES)
    if isinstance(message, Command):
        message.arguments.update(long)
    return message


def _trailer(body: bytes | memoryview) -> bytes:
    return b"\xce" + zlib.crc32(body).to_bytes(4, "big")


def _unpack_few(body: memoryview) -> Any:
    count = 0

    def counted(container: object) -> object:
        nonlocal count
        if (count := count + 1) > _MOST_CONTAINERS:
            raise ValueError("too many lists and maps")
        return container

    return msgpack.unpackb(
        body,
        list_hook=counted,
        object_hook=counted,
        max_array_len=_MOST_ITEMS,
        max_map_len=_MOST_ITEMS,
        max_str_len=MAX_DATA_BYTES,
        max_ext_len=0,
    )
