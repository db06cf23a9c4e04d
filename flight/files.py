"""Writes a file whole or not at all. Every file but a recording goes through here.

The content goes to a hidden file beside the target, reaches the disk, and only then takes the
target's name. So a failure, a kill or a power cut leaves whatever was there before.
"""

import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

UNFINISHED = ".partial"  # This ends the name of a file that is still being written.


@contextmanager
def whole_file(path: Path, *, may_replace: bool = True) -> Iterator[BinaryIO]:
    """A file that appears at `path` once the block has ended without an exception.

    Raises FileExistsError if there is one already, and it may not be replaced.
    """
    if path.exists() and not path.is_file():  # A pipe or a device has no content to keep.
        with path.open("wb") as stream:
            yield stream
        return
    # A symbolic link stays, and what it points to is replaced.
    target = Path(os.path.realpath(path))
    unfinished = target.with_name(f".{target.name[:40]}.{secrets.token_hex(8)}{UNFINISHED}")
    try:
        with unfinished.open("xb") as file:
            if target.exists():
                shutil.copymode(target, unfinished)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if may_replace:
            unfinished.replace(target)
        else:
            _name_if_unused(unfinished, target)
    except OSError as error:
        if error.filename in (None, str(unfinished)):  # The user knows only the target's name.
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise
    finally:
        unfinished.unlink(missing_ok=True)


def _name_if_unused(unfinished: Path, target: Path) -> None:
    """Give the file its name, or raise FileExistsError.

    Two writers could both find the name free, but only one of them can make a hard link to it.
    """
    try:
        target.hardlink_to(unfinished)
    except OSError:  # The name is taken, or the file system has no links, as FAT has none.
        if target.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        unfinished.replace(target)


@contextmanager
def whole_text_file(path: Path, *, may_replace: bool = True) -> Iterator[TextIO]:
    """As `whole_file`, in UTF-8. The bytes of a path that is not UTF-8 are written as escapes."""
    with whole_file(path, may_replace=may_replace) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="\n", write_through=True)
        yield text
        text.detach()


def write_whole(path: Path, content: bytes | str, *, may_replace: bool = True) -> None:
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with whole_file(path, may_replace=may_replace) as file:
        file.write(data)


def sync_folder(folder: Path) -> None:
    """Make the renaming of a folder's files survive a power cut, which could otherwise undo it."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def discard_unfinished(folder: Path, prefix: str = "") -> None:
    """Remove what a killed writer left of the files whose names begin with the prefix.

    Only the one owner of those files may call this.
    """
    for path in folder.glob(f"*{UNFINISHED}"):
        if path.name.removeprefix(".").startswith(prefix):
            path.unlink(missing_ok=True)
