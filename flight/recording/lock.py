"""Keeps a state folder to one node."""

import fcntl
import os
from pathlib import Path


class StorageError(OSError):
    """The state folder cannot be used."""


class FolderLock:
    """The lock is on the folder itself, so it needs no room on the disk and ends with a kill."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._descriptor: int | None = None

    def hold(self) -> None:
        """Make and lock the folder, unless it is ours already. Raises OSError.

        Call this before each write. A full disk may have kept the folder from being made, or
        someone may have moved it away, and by now the name may be another node's.
        """
        if self._is_held():
            return
        self.release()
        self._folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise StorageError(f"{self._folder} is in use by another node or command") from None
        self._descriptor = descriptor

    def _is_held(self) -> bool:
        """Whether the folder that we locked is still the one that has its name."""
        if self._descriptor is None:
            return False
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._folder.stat())
        except FileNotFoundError:
            return False

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
