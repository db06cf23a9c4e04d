"""The command or call in progress: what it was, which files it read, and what it warned of.

Readers deep in the work note these here, so that a result can say what made it.
"""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]


@dataclass
class _Invocation:
    command: str
    is_quiet: bool
    sha256: dict[str, str] = field(default_factory=dict)  # By path.
    warnings: list[str] = field(default_factory=list)


_CURRENT: ContextVar[_Invocation | None] = ContextVar("invocation", default=None)


@contextmanager
def invoked_as(command: str, is_quiet: bool = False) -> Iterator[None]:
    """Begins an invocation. Within another, as when a command calls `api`, the outer one stays."""
    token = _CURRENT.set(_CURRENT.get() or _Invocation(command, is_quiet))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def note_input(path: Path, content: bytes | None = None) -> None:
    """Records the SHA-256 of a file that was read, unless it is one that dronav ships.

    Give `content` if the file may be a pipe, which cannot be read a second time.
    """
    if (current := _CURRENT.get()) is None or path.is_relative_to(_PACKAGE):
        return
    if content is None:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    else:
        digest = hashlib.sha256(content)
    current.sha256[str(path.absolute())] = digest.hexdigest()


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Keep a warning for the result, and unless the call is quiet, issue it now."""
    if current := _CURRENT.get():
        if text in current.warnings:
            return
        current.warnings.append(text)
    if not (current and current.is_quiet):
        warnings.warn(text, category, stacklevel=2)


def warnings_so_far() -> list[str]:
    current = _CURRENT.get()
    return list(current.warnings) if current else []


def source_of_settings() -> str:
    """What an error message calls the place from which the caller's settings came."""
    current = _CURRENT.get()
    return (
        "settings" if current and not current.command.startswith("dronav ") else "the command line"
    )


def made_by(seed: int | None = None) -> dict[str, Any]:
    """The `made_by` entry of a summary. Call it once all inputs have been read."""
    current = _CURRENT.get() or _Invocation("", is_quiet=True)
    inputs = [{"path": path, "sha256": sha256} for path, sha256 in current.sha256.items()]
    return {"version": release(), "command": current.command, "seed": seed, "inputs": inputs}


def release() -> str:
    try:
        return version("dronav")
    except PackageNotFoundError:  # As when it runs from a checkout that is not installed.
        return "unknown"
