"""Keeps the recording of a result that has no folder, for as long as the result lives."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from flight import recording

# A month's recording is ten times the size of its tables, which is too much to hold in memory for
# each result of a study. But a process may open only so many files, often 1024, so short
# recordings are held in memory, and so is any beyond a quarter of that number.
_MOST_BYTES_IN_MEMORY = 4 * 2**20
_MOST_FILES = 256
_PIECE_BYTES = 2**20
_IN_FILES: "weakref.WeakSet[KeptRecording]" = weakref.WeakSet()


class KeptRecording:
    """A long one is in a temporary file with no name, which even a killed process cannot leave."""

    def __init__(self, sizes: dict[str, int], content: bytes = b"") -> None:
        """`sizes` has the bytes of each segment by its file's name, in the order of `content`."""
        self._sizes, self._content = sizes, content
        self._descriptor: int | None = None

    @classmethod
    def of(cls, folder: Path) -> Self:
        """Of a result's folder, which may hold none."""
        paths = sorted((folder / recording.FOLDER).glob("*.rec"))
        sizes = {path.name: path.stat().st_size for path in paths}
        if sum(sizes.values()) > _MOST_BYTES_IN_MEMORY and len(_IN_FILES) < _MOST_FILES:
            with suppress(OSError):  # A full disk must not cost the result.
                kept = cls(sizes)
                kept._copy_to_file(paths)
                return kept
        return cls(sizes, b"".join(path.read_bytes() for path in paths))

    def _copy_to_file(self, paths: list[Path]) -> None:
        with tempfile.TemporaryFile(prefix="dronav-") as file:
            for path in paths:
                with path.open("rb") as segment:
                    shutil.copyfileobj(segment, file, _PIECE_BYTES)
            file.flush()
            self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)
        _IN_FILES.add(self)

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """A folder that holds the recording until the block ends."""
        with tempfile.TemporaryDirectory(prefix="dronav-") as folder:
            start = 0
            for name, size in self._sizes.items():
                with Path(folder, name).open("wb") as segment:
                    segment.writelines(self._pieces(start, start + size))
                start += size
            yield Path(folder)

    def _pieces(self, start: int, stop: int) -> Iterator[bytes]:
        for offset in range(start, stop, _PIECE_BYTES):
            size = min(_PIECE_BYTES, stop - offset)
            if self._descriptor is None:
                yield self._content[offset : offset + size]
            else:  # Threads and forked processes share the file's position, so it is not used.
                yield os.pread(self._descriptor, size, offset)

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot be pickled, so a copy holds the content."""
        return type(self), (self._sizes, b"".join(self._pieces(0, sum(self._sizes.values()))))
