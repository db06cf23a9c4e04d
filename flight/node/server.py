"""The node's main loop. Between cycles it serves commands, saves its state and reports."""

import time
from collections.abc import Callable

from flight.events import EventName
from flight.node.cycler import LONGEST_TURN_NS, NS_PER_MS
from flight.node.dispatch import Dispatcher
from flight.node.guard import Guard
from flight.node.host import realtime, watchdog
from flight.node.saver import Saver
from flight.node.sockets import Sockets
from flight.node.state import KEPT_TABLE_COPIES, TRANSIENT_TABLE_COPIES, NodeState
from flight.recording.state_folder import Storage

_HOUSEKEEPING_PERIOD_NS = 500 * NS_PER_MS
_SHORT_TURN_NS = 1 * NS_PER_MS  # A turn is this short while an answer waits for the disk.
_EXIT_WAIT_S = 2.0


class Node:
    def __init__(
        self, sockets: Sockets, storage: Storage, clock_ns: Callable[[], int] = time.monotonic_ns
    ) -> None:
        self.state = NodeState(sockets, storage, clock_ns)
        self._dispatcher = Dispatcher(self.state)
        self._saver = Saver(storage)
        self._background_due_ns = 0
        self._housekeeping_due_ns = 0

    def needed_bytes(self) -> int:
        """How much more memory than when idle the node's own work may be taking just now."""
        storage = self.state.storage
        table_bytes = KEPT_TABLE_COPIES * storage.snapshot_bytes
        return table_bytes + storage.backlog_bytes + self.state.transient_bytes

    def shut_down(self) -> None:
        """Ask `run` to return. This is safe to call from a signal handler or another thread."""
        self.state.is_shutting_down = True

    def run(self, guard: Guard | None = None) -> str | None:
        """Run until shut down. Returns None, or the reason why the state could not be stored."""
        state, answers = self.state, self._dispatcher.answers
        state.sockets.bar(frozenset())  # Open every port to the peers.
        state.cycler.await_peers()
        while not state.is_shutting_down:
            if guard and guard.barred != state.sockets.barred:
                state.sockets.bar(guard.barred)
            has_command = state.cycler.turn(_SHORT_TURN_NS if answers.are_held else LONGEST_TURN_NS)
            if has_command:
                self._dispatcher.serve_one()
            answers.send_due()
            now_ns = state.clock_ns()
            if now_ns >= self._background_due_ns:
                self._background_due_ns = now_ns + LONGEST_TURN_NS
                self._do_background_work(now_ns, guard)
        return self._store_for_exit()

    def _do_background_work(self, now_ns: int, guard: Guard | None) -> None:
        """Do the short jobs, and only one of the long ones, so that all fits between two cycles."""
        self.state.cycler.publish_events()
        # A cycler that never has to wait does not look at the command port, so look here too.
        self._dispatcher.serve_one()
        self.state.flush_recording()

        if self._save_if_due(now_ns):
            return
        if now_ns >= self._housekeeping_due_ns:
            self._housekeeping_due_ns = now_ns + _HOUSEKEEPING_PERIOD_NS
            self._report_health(guard)
        else:
            realtime.collect_garbage()

    def _save_if_due(self, now_ns: int) -> bool:
        """Returns whether a snapshot was taken."""
        state = self.state
        state.transient_bytes = TRANSIENT_TABLE_COPIES * state.storage.snapshot_bytes
        has_saved = state.is_configured and self._saver.save(now_ns, state.cycler)
        state.transient_bytes = 0
        return has_saved

    def _report_health(self, guard: Guard | None) -> None:
        state = self.state
        if guard and guard.connections_cut != state.connections_cut:
            state.connections_cut = guard.connections_cut
            state.task.tell(EventName.CONNECTIONS_CUT, f"{state.connections_cut} so far")
        state.publish_housekeeping()
        watchdog.notify("WATCHDOG=1")

    def _store_for_exit(self) -> str | None:
        """Either a new checkpoint or an unbroken recording is enough to resume from.

        If there is neither, this returns the cause.
        """
        state, storage = self.state, self.state.storage
        state.flush_recording()
        storage.settle(_EXIT_WAIT_S)
        self._dispatcher.answers.send_all()
        if not state.is_configured:
            return None
        earlier_checkpoints = storage.housekeeping()["checkpoints"]
        storage.checkpoint(state.task, state.cycler.stored_pacing())
        storage.settle(_EXIT_WAIT_S)
        health = storage.housekeeping()
        if health["checkpoints"] > earlier_checkpoints or health["recording"]:
            return None
        return health["last_error"]
