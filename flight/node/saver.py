"""Decides when a running node takes a snapshot, and reports what becomes of its recording."""

from flight.events import EventName
from flight.node.cycler import Cycler
from flight.recording.state_folder import Storage

_LEAST_INTERVAL_NS = 2 * 10**9
_LONGEST_RETRY_NS = 600 * 10**9


class Saver:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._was_recording = True
        self._pruned_segments = 0
        self._due_ns = 0
        self._retry_ns = _LEAST_INTERVAL_NS

    def save(self, now_ns: int, cycler: Cycler) -> bool:
        """Take a snapshot if one is due, and return whether it was. Call `cycler.record` first."""
        storage, task = self._storage, cycler.task
        pruned_segments = storage.housekeeping()["pruned_segments"]
        if pruned_segments != self._pruned_segments:
            self._pruned_segments = pruned_segments
            task.tell(EventName.RECORDING_PRUNED, f"{pruned_segments} old segments so far")

        if storage.is_recording and storage.wants_segment:
            storage.begin_segment(now_ns, task, cycler.stored_pacing())
            return True
        if now_ns < self._due_ns:
            return False
        if not storage.is_recording:
            self._try_to_record_again(now_ns, cycler)
            return True

        if not self._was_recording:
            task.tell(EventName.RECORDING_RESUMED, "")
        self._was_recording = True
        self._retry_ns = _LEAST_INTERVAL_NS
        self._due_ns = now_ns + _LEAST_INTERVAL_NS
        if not storage.wants_checkpoint:
            return False
        storage.checkpoint(task, cycler.stored_pacing())
        return True

    def _try_to_record_again(self, now_ns: int, cycler: Cycler) -> None:
        """The wait doubles after each attempt, so that a failing disk is not worn out further."""
        if self._was_recording:
            cycler.task.tell(EventName.RECORDING_LOST, self._storage.housekeeping()["last_error"])
        self._was_recording = False
        self._due_ns = now_ns + self._retry_ns
        self._retry_ns = min(2 * self._retry_ns, _LONGEST_RETRY_NS)
        self._storage.begin_segment(now_ns, cycler.task, cycler.stored_pacing())
