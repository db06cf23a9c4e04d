"""Keeps the folders of compiled kernels from piling up.

Several installs may share one root. Each leaves its name in the folder that it uses, and each
process holds a shared lock there, so a folder goes only when nobody has a use for it.
"""

import contextlib
import fcntl
import hashlib
import os
import re
import shutil
import sys
import time
from pathlib import Path

_FOLDER_NAME = re.compile(r"kernels-[0-9a-f]{16}")
_FILE_NAME = re.compile(r"lock|(warm|user)-[0-9a-f]+|\..*\.partial|.*\.nb[ic](\.tmp\..*)?")
# For a folder whose users we cannot trace.
_ABANDONED_S = 30 * 86_400


def adopt(folder: Path, sources: Path) -> None:
    """Mark a folder as that of the install with these sources, and remove those left behind."""
    install = os.fsencode(sources) + b"\0" + os.fsencode(sys.prefix)
    mark = f"user-{hashlib.sha256(install).hexdigest()[:16]}"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_SH)  # Until this process ends.
        if not (folder / mark).exists():
            (folder / mark).write_bytes(install)
        for other in folder.parent.iterdir():
            if other != folder and _FOLDER_NAME.fullmatch(other.name) and not other.is_symlink():
                with contextlib.suppress(OSError):
                    _leave(other, mark)


def _leave(folder: Path, mark: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if _is_needless(folder, mark):
            shutil.rmtree(folder)
        else:
            (folder / mark).unlink(missing_ok=True)
    finally:
        os.close(descriptor)


def _is_needless(folder: Path, mark: str) -> bool:
    others = [path for path in folder.glob("user-*") if path.name != mark]
    if any(all(map(os.path.exists, path.read_bytes().split(b"\0"))) for path in others):
        return False
    files = [path for path in folder.rglob("*") if not path.is_dir()]
    if not all(_FILE_NAME.fullmatch(path.name) for path in files):
        return False  # Somebody keeps something else here.
    if (folder / mark).exists() and not others:
        return True
    touched_s = max(path.stat().st_mtime for path in files or [folder])
    return time.time() - touched_s > _ABANDONED_S
