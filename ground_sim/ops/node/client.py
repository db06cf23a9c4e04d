"""The ground's end of the DRO-B node's sockets, and the keys that open them."""

import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from flight import messages
from flight.commands import WARNING_PREFIX
from flight.files import whole_file, write_whole
from flight.messages import GROUND, Acknowledgement, Command
from flight.node import link
from flight.node.link import Address, Socket
from ground_sim.common.errors import InputError, RunError
from ground_sim.common.invocation import warn

_GROUND_SECRET_KEY, _NODE_PUBLIC_KEY = "ground.key_secret", "node.key"
_GROUND_PUBLIC_KEY = "ground.key"
_QUEUE_LENGTH = 4096
_POLL_MS = 100


def make_keys(folder: Path) -> None:
    """A key pair for the node and one for the ground, which is put on the node's allowed list."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; keys are never overwritten")
    (folder / link.ALLOWED_KEYS).mkdir(parents=True)  # Of two commands at once, one fails here.
    folder.chmod(0o700)
    node_public, node_secret = _certificates()
    ground_public, ground_secret = _certificates()
    contents = {
        _NODE_PUBLIC_KEY: node_public,
        link.NODE_SECRET_KEY: node_secret,
        _GROUND_PUBLIC_KEY: ground_public,
        _GROUND_SECRET_KEY: ground_secret,
        f"{link.ALLOWED_KEYS}/{_GROUND_PUBLIC_KEY}": ground_public,
    }
    try:
        for name, content in contents.items():
            write_whole(folder / name, content)
        for name in (link.NODE_SECRET_KEY, _GROUND_SECRET_KEY):
            (folder / name).chmod(0o600)
    except BaseException:  # Part of a set is of no use, and would bar the next attempt.
        for name in contents:
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / link.ALLOWED_KEYS)
        raise


def _certificates() -> tuple[str, str]:
    """The public and the secret file of a new key pair, in ZeroMQ's format."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\ncurve\n    public-key = "{public}"\n'
    return (
        f"# A public CURVE key of dronav.\n{body}",
        f'# A secret CURVE key of dronav. Give it to nobody.\n{body}    secret-key = "{secret}"\n',
    )


@dataclass(frozen=True)
class Target:
    """Where a DRO-B node is, and the folder of CURVE keys if it asks for them."""

    address: Address
    keys: Path | None = None

    def connect(
        self, context: "zmq.Context[Socket]", kind: int, port: int, **options: int
    ) -> Socket:
        """`options` are ZeroMQ's, in place of our usual ones."""
        curve = self._curve_keys()
        socket = context.socket(kind)
        socket.linger, socket.hwm, socket.reconnect_ivl = 0, _QUEUE_LENGTH, 20
        link.keep_alive(socket)
        with suppress(link.LinkError):  # ZeroMQ goes on trying a name that is not known yet.
            socket.ipv6 = ":" in link.resolve(self.address.host)
        for name, value in options.items():
            setattr(socket, name, value)
        if curve:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = curve
        try:
            socket.connect(self.address.endpoint(port))
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"{self.address.endpoint()}: {error.strerror}") from None
        return socket

    def _curve_keys(self) -> tuple[bytes, bytes, bytes] | None:
        if self.keys is None:
            return None
        public, secret = link.load_key(self.keys / _GROUND_SECRET_KEY)
        if secret is None:
            raise InputError(f"{self.keys / _GROUND_SECRET_KEY} holds no secret key")
        return public, secret, link.load_key(self.keys / _NODE_PUBLIC_KEY)[0]


class NoAnswerError(RunError):
    """The node did not acknowledge a command in time. It may yet have carried it out."""


class RejectedError(InputError):
    """The node refused a command."""


class Commander:
    """Sends commands and waits for their acknowledgements."""

    def __init__(
        self, context: "zmq.Context[Socket]", target: Target, run: str | None = None
    ) -> None:
        """A run gives its name, to go with every command. An operator gives none."""
        self._context, self._target, self._sequence = context, target, 0
        self._signature = {"run": run} if run else {}
        self._socket = target.connect(context, zmq.REQ, link.COMMAND_PORT)

    def frame(self, name: str, **arguments: Any) -> bytes:
        self._sequence += 1
        return messages.encode(
            Command(GROUND, self._sequence, 0, name, arguments | self._signature)
        )

    def __call__(
        self,
        name: str,
        timeout_s: float = 20.0,
        should_wait: Callable[[], bool] = lambda: True,
        **arguments: Any,
    ) -> dict[str, Any]:
        """Sends a command and returns the data of its acknowledgement.

        `should_wait` is called during the wait, and can end it early. Any warnings from the node
        are issued here.
        """
        frame, address = self.frame(name, **arguments), self._target.address.endpoint()
        if (answer := self._exchange(frame, timeout_s, should_wait)) is None:
            raise NoAnswerError(
                f"DRO-B at {address} did not answer `{name}` in {timeout_s:g} s; "
                f"is it running, and {self._hint(frame)}?"
            )
        try:
            reply = messages.decode(answer)
        except messages.MessageError:
            reply = None
        if not isinstance(reply, Acknowledgement):
            raise RunError(f"{address} is not a DRO-B node that uses this version of the messages")
        if not reply.accepted:
            raise RejectedError(f"DRO-B rejected `{name}`: {reply.detail}")
        for line in reply.detail.splitlines():
            if line.startswith(WARNING_PREFIX):
                warn(f"DRO-B accepted `{name}`, but {line.removeprefix(WARNING_PREFIX)}")
        return reply.data

    def _exchange(
        self, frame: bytes, timeout_s: float, should_wait: Callable[[], bool]
    ) -> bytes | None:
        answer, is_sent, until_s = None, False, time.monotonic() + timeout_s
        try:
            while answer is None and (left_s := until_s - time.monotonic()) > 0:
                if not is_sent:
                    with suppress(zmq.Again):  # This goes on for ever if our keys were refused.
                        self._socket.send(frame, zmq.NOBLOCK)
                        is_sent = True
                if self._socket.poll(min(_POLL_MS, round(left_s * 1000))):
                    answer = self._socket.recv()
                elif not should_wait():
                    break
        finally:
            if answer is None:
                self._socket.close()  # Withdraws the command, if it has not gone yet.
                self._socket = self._target.connect(self._context, zmq.REQ, link.COMMAND_PORT)
        return answer

    def _hint(self, frame: bytes) -> str:
        if len(frame) > link.DEFAULT_COMMAND_BYTES:
            return f"is its --max-command-mib at least {len(frame) // 2**20 + 1}"
        return "are these keys on its allowed list" if self._target.keys else "does it need keys"


def copy_segments(
    command: Callable[..., dict[str, Any]], segments: Iterable[int], folder: Path
) -> None:
    """Each file appears only once it is whole, so a copy that is cut short leaves none torn."""
    from flight.recording.segments import segment_path  # Loads numba, which commands do without.

    folder.mkdir(parents=True, exist_ok=True)
    for segment in segments:
        with whole_file(segment_path(folder, 1, segment)) as file:
            offset = 0
            while piece := command("read_recording", segment=segment, offset=offset)["bytes"]:
                offset += file.write(piece)
