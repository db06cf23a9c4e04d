"""Output folders, and the JSON files in them."""

import fcntl
import json
import math
import os
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from flight.files import discard_unfinished, whole_text_file
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warnings_so_far

SUMMARY, REPORT, SCENARIO = "summary.json", "report.html", "scenario.toml"
PLAN, RUNS = "campaign.json", "runs"  # Of a campaign.
FORMAT_VERSION = 1
_MAX_DEPTH = 32  # Of nesting, and far beyond that of any file that we write.

# A folder's owner holds a lock on this file. It cannot be on the folder itself, which the DRO-B
# node locks. The file's content holds back enough of the disk for a summary to say that it filled.
_CLAIM, _RESERVED_BYTES = ".dronav-claim", 2**15


def run_path(folder: Path, point: int, seed: int) -> Path:
    return folder / RUNS / f"point-{point}-seed-{seed}.json"


def run_paths(folder: Path) -> Iterator[Path]:
    return (folder / RUNS).glob("point-*-seed-*.json")


def as_settings(configuration: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `configure`, as a summary holds them."""
    return {key: value for key, value in configuration.items() if key != "table"}


def require_unused(folder: Path) -> None:
    """The hidden files that a killed command leaves behind do not count as a use."""
    if folder.exists() and (not folder.is_dir() or not all(map(_is_leftover, folder.iterdir()))):
        raise InputError(f"{folder} exists and is not an empty folder; choose another --out")


def _is_leftover(path: Path) -> bool:
    return path.name == _CLAIM or path.match(".*.partial")


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """As `owned_folder`, for one that must be new or empty."""
    require_unused(folder)
    with owned_folder(folder):
        require_unused(folder)  # Another command may have come and gone since the first look.
        try:
            yield
        except BaseException as error:
            with suppress(InputError):  # There is no summary, and so no result to point to.
                verdict = "" if read_json(folder / SUMMARY).get("trusted") else "NOT TRUSTED. "
                error.add_note(f"{verdict}The results so far are in {folder}")
            raise


@contextmanager
def owned_folder(folder: Path) -> Iterator[None]:
    """Make an output folder if need be, and keep every other command out until the block ends.

    If bad input leaves nothing in a folder that was made here, it goes again.
    """
    missing = list(takewhile(lambda each: not each.exists(), (folder, *folder.parents)))
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            claim = stack.enter_context((folder / _CLAIM).open("ab", buffering=0))
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}") from None
        if not _locked(claim.fileno(), folder / _CLAIM):
            raise InputError(f"another command is writing into {folder}; choose another --out")
        try:
            discard_unfinished(folder)
            with suppress(OSError):  # A full disk is reported by the first file that matters.
                claim.truncate(0)
                claim.write(os.urandom(_RESERVED_BYTES))  # Zeros might be compressed away.
            yield
        finally:
            with suppress(OSError):
                (folder / _CLAIM).unlink()
                for each in missing:
                    each.rmdir()


def _locked(descriptor: int, path: Path) -> bool:
    """Try to lock an open file. The lock ends with the process, even one that is killed."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # An owner that was just ending has removed the file that we opened.
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:  # Some network file systems have no locks, and must still be usable.
        return True


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with whole_text_file(path) as file:
        json.dump({"version": FORMAT_VERSION, **content}, file, indent=2, allow_nan=False)
        file.write("\n")


def read_json(path: Path) -> dict[str, Any]:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a plain file")
    try:
        content = json.loads(path.read_bytes())
        _require_shallow([content])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except RecursionError:
        raise InputError(f"{path} is damaged: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(content, dict) or content.get("version") != FORMAT_VERSION:
        raise InputError(f"{path} is not of format version {FORMAT_VERSION}")
    return content


def _require_shallow(values: Collection[Any], depth: int = 0) -> None:
    """Nesting that the parser only just accepts would overflow the stack of later code."""
    if depth > _MAX_DEPTH:
        raise RecursionError
    if {dict, list}.isdisjoint(map(type, values)):  # This is quick for a long series of numbers.
        return
    for value in values:
        if isinstance(value, dict | list):
            _require_shallow(value.values() if isinstance(value, dict) else value, depth + 1)


def write_summary(folder: Path, summary: dict[str, Any], began_s: float) -> dict[str, Any]:
    """The last file of a folder. `began_s` is when the work began, on the monotonic clock."""
    summary["wall_s"] = time.monotonic() - began_s
    # Whatever was warned of since the summary was drawn up belongs in it too.
    summary["warnings"] = list(dict.fromkeys([*summary.get("warnings", ()), *warnings_so_far()]))
    _clear_non_finite(summary)
    with suppress(OSError):
        os.truncate(folder / _CLAIM, 0)  # Its room on the disk was kept for this.
    write_json(folder / SUMMARY, summary)
    return summary


def _clear_non_finite(content: dict[Any, Any] | list[Any]) -> None:
    """JSON has no such numbers, and a diverged filter's figures must not cost the whole summary."""
    for key, value in content.items() if isinstance(content, dict) else enumerate(content):
        if isinstance(value, dict | list):
            _clear_non_finite(value)
        elif isinstance(value, float) and not math.isfinite(value):
            content[key] = None
