"""Decides when a running node takes a snapshot, and tells what becomes of its recording."""

from flight.node.cycler import MS, Cycler
from flight.recording.state_folder import Storage

_LEAST_INTERVAL_NS, _LONGEST_RETRY_NS = 2000 * MS, 600_000 * MS


class Saver:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._was_recording, self._pruned_segments = True, 0
        self._due_ns, self._retry_ns = 0, _LEAST_INTERVAL_NS

    def save(self, now_ns: int, cycler: Cycler) -> bool:
        """Take a snapshot if one is due, and return whether it was. All must have been recorded."""
        storage, task, health = self._storage, cycler.task, self._storage.housekeeping()
        if health["pruned_segments"] != self._pruned_segments:
            self._pruned_segments = health["pruned_segments"]
            task.tell("recording_pruned", f"{self._pruned_segments} old segments so far")
        if storage.is_recording and storage.wants_segment:
            storage.begin_segment(now_ns, task, cycler.stored_pacing())
            return True
        if now_ns < self._due_ns:
            return False
        self._due_ns = now_ns + _LEAST_INTERVAL_NS
        if not storage.is_recording:
            if self._was_recording:
                task.tell("recording_lost", health["last_error"])
            self._was_recording, self._due_ns = False, now_ns + self._retry_ns
            self._retry_ns = min(2 * self._retry_ns, _LONGEST_RETRY_NS)
            storage.begin_segment(now_ns, task, cycler.stored_pacing())
            return True
        if not self._was_recording:
            task.tell("recording_resumed", "")
        self._was_recording, self._retry_ns = True, _LEAST_INTERVAL_NS
        if is_due := storage.wants_checkpoint:
            storage.checkpoint(task, cycler.stored_pacing())
        return is_due
