"""Serves the command port: checks who sent each command, has it carried out, and answers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from flight.commands import TASK_COMMANDS, CommandError, checked_arguments
from flight.events import EventName
from flight.messages import DRO_B, Acknowledgement, Command, MessageError
from flight.node import handlers
from flight.node.answers import Answers, with_warning
from flight.node.claim import checked_run
from flight.node.events import command_data
from flight.node.requests import Request, Requests
from flight.node.state import TRANSIENT_TABLE_COPIES, NodeState

# These change nothing, so their answers need not wait for the disk.
_QUERIES = ("status", "read_recording")
# Only a run can send these.
_NEEDING_A_RUN = ("claim", "release", "drop_links")
# A run may still send these after its claim has ended, to fetch what it flew.
_ALLOWED_AFTER_A_CLAIM = ("status", "read_recording", "release")
# From an operator, these take the flight away from a run.
_TAKEOVERS = ("configure", "start", "stop", "shutdown")


class _Outcome(NamedTuple):
    """What an accepted command gives back to its sender."""

    data: Mapping[str, Any]
    warnings: list[str]


class Dispatcher:
    def __init__(self, state: NodeState) -> None:
        self.answers = Answers(state.clock_ns)
        self._state = state
        self._requests = Requests(state.sockets)

    def serve_one(self) -> None:
        """Serve the next command, if one has come."""
        if request := self._requests.take():
            self._state.cycler.record()  # The recording must have the earlier frames first.
            self._serve(request)

    def _serve(self, request: Request) -> None:
        state = self._state
        earlier_failures = state.storage.failures
        sequence = 0  # This answers a frame that is not a command.
        receipt = None
        try:
            state.transient_bytes = len(request.body[0]) if request.body else 0
            command = request.command()
            state.transient_bytes = TRANSIENT_TABLE_COPIES * handlers.table_bytes(command)
            sequence = command.sequence
            outcome = self._carry_out(command)
        except (CommandError, MessageError) as error:
            state.commands_rejected += 1
            epoch_ns = state.task.next_epoch_ns
            reply = Acknowledgement(DRO_B, sequence, epoch_ns, False, str(error), {})
        else:
            state.commands_accepted += 1
            epoch_ns = state.task.next_epoch_ns
            reply = Acknowledgement(DRO_B, sequence, epoch_ns, True, "", dict(outcome.data))
            for warning in outcome.warnings:
                reply = with_warning(reply, warning)
            if command.name not in _QUERIES:
                receipt = state.storage.receipt(earlier_failures)
        state.transient_bytes = 0
        self.answers.add(request, reply, receipt)

    def _carry_out(self, command: Command) -> _Outcome:
        """Raises CommandError if the command is rejected."""
        state, name = self._state, command.name
        earlier_claim = state.claim.stored()
        run = checked_run(command.arguments.pop("run", None))
        self._authorise(command, run)
        outcome = self._call_handler(command)

        if run is None and name in _TAKEOVERS:
            if name == "shutdown" and state.claim.is_held:
                # Otherwise the flight would resume at the next start, with no run to feed it.
                state.cycler.pace(None)
            state.claim.end(name)
        state.cycler.reads_after_the_end = state.claim.is_held
        if name in TASK_COMMANDS:
            # The event is published now, so that a kill cannot leave the command in the recording
            # without it.
            state.cycler.event_data[EventName.COMMAND] = command_data(command.arguments)
            state.cycler.publish_events()
        if state.claim.stored() != earlier_claim:
            state.storage.save_claim(state.claim.stored())
            state.publish_housekeeping()
        if name not in _QUERIES:
            state.flush_recording()
        return outcome

    def _authorise(self, command: Command, run: str | None) -> None:
        """An operator needs no claim. A run must hold the claim, or be making it."""
        claim = self._state.claim
        if run is None:
            if command.name in _NEEDING_A_RUN:
                raise CommandError(f"{command.name} needs run")
        elif command.name == "claim" and run != claim.run:
            checked_arguments(command.name, command.arguments)
            handlers.hand_over(self._state, run)
        else:
            claim.admit(run, is_allowed_after_end=command.name in _ALLOWED_AFTER_A_CLAIM)

    def _call_handler(self, command: Command) -> _Outcome:
        if command.name == "claim":  # `_authorise` has done all that it asks.
            return _Outcome({}, [])
        if command.name == "configure":
            handlers.configure(self._state, command.arguments)
            return _Outcome({}, [])
        if command.name in TASK_COMMANDS:
            return _Outcome({}, handlers.pass_to_task(self._state, command))
        arguments = checked_arguments(command.name, command.arguments)
        data = handlers.NODE_HANDLERS[command.name](self._state, **arguments)
        return _Outcome(data or {}, [])
