"""Which run has the use of the node, so that two cannot share it unawares."""

from collections.abc import Callable

import msgpack

from flight.commands import MAX_RUN_CHARACTERS, RUN, CommandError
from flight.housekeeping import ClaimReport
from flight.node.link import LONGEST_CUT_S

# A run that has been silent for this long has died, or has itself given up.
LEASE_S = LONGEST_CUT_S + 10


def checked_run(run: object) -> str | None:
    """Check the `run` argument, which any command may carry. It is None from an operator."""
    if run is None:
        return None
    name: str = RUN.checked("run", run)
    if not 0 < len(name) <= MAX_RUN_CHARACTERS:
        raise CommandError(f"run must have 1 to {MAX_RUN_CHARACTERS} characters")
    return name


class Claim:
    """A lease on the node, which a run renews by putting its name on each of its commands.

    Commands with no name are an operator's. They are always obeyed, and those that take the flight
    away from the run end its claim.
    """

    def __init__(self, stored: bytes, clock_ns: Callable[[], int]) -> None:
        self.run: str | None = None
        self.ended_by: str | None = None  # This is `release`, or an operator's command.
        self._clock_ns = clock_ns
        self._heard_ns = clock_ns()
        try:
            run, ended_by = msgpack.unpackb(stored)
            self.run, self.ended_by = checked_run(run), checked_run(ended_by)
        except (TypeError, ValueError):
            pass  # No claim was stored, or a power cut has torn it.

    @property
    def is_held(self) -> bool:
        return self.run is not None and self.ended_by is None

    def stored(self) -> bytes:
        data: bytes = msgpack.packb([self.run, self.ended_by])
        return data

    def housekeeping(self) -> ClaimReport:
        return {"run": self.run, "ended_by": self.ended_by}

    def take(self, run: str, is_running: bool) -> None:
        """Give the claim to a new run, or raise CommandError if the node is in use."""
        silence_s = (self._clock_ns() - self._heard_ns) / 1e9
        if self.is_held and silence_s < LEASE_S:
            raise CommandError(
                f"another run is using the node, and was last heard {silence_s:.0f} s ago; wait "
                f"until it ends or has been silent for {LEASE_S} s, or send the node `stop`"
            )
        if is_running and not self.is_held:
            raise CommandError("the node is in the middle of a flight; send it `stop` first")
        self.run = run
        self.ended_by = None
        self._heard_ns = self._clock_ns()

    def admit(self, run: str, is_allowed_after_end: bool) -> None:
        """Renew the lease for a run's command, or refuse the command."""
        if run != self.run:
            raise CommandError("the node is not this run's")
        # After an operator's `configure`, even the recording is no longer the run's.
        if self.ended_by == "configure" or (self.ended_by and not is_allowed_after_end):
            raise CommandError(f"this run's use of the node was ended by `{self.ended_by}`")
        self._heard_ns = self._clock_ns()

    def end(self, command: str) -> None:
        """The first command to end a claim is the one noted, unless `configure` follows it."""
        if self.is_held or (self.run and command == "configure"):
            self.ended_by = command
