"""Output folders, and the JSON files in them."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ground_sim.common.errors import InputError

SUMMARY, REPORT, SCENARIO = "summary.json", "report.html", "scenario.toml"
PLAN, RUNS = "campaign.json", "runs"  # Of a campaign.
FORMAT_VERSION = 1


def run_path(folder: Path, point: int, seed: int) -> Path:
    return folder / RUNS / f"point-{point}-seed-{seed}.json"


def as_settings(configuration: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `configure`, as a summary holds them."""
    return {key: value for key, value in configuration.items() if key != "table"}


def require_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder; choose another --out")


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Make an output folder. If bad input leaves nothing in it, it goes again."""
    require_unused(folder)
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    try:
        yield
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """In one step, so that an interruption leaves the file whole or absent."""
    unfinished = path.with_suffix(".partial")
    text = json.dumps({"version": FORMAT_VERSION, **content}, indent=2, allow_nan=False)
    unfinished.write_text(text + "\n")
    unfinished.replace(path)


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(content, dict) or content.get("version") != FORMAT_VERSION:
        raise InputError(f"{path} is not of format version {FORMAT_VERSION}")
    return content


def write_summary(folder: Path, summary: dict[str, Any], began_s: float) -> dict[str, Any]:
    """The last file of a folder. `began_s` is when the work began, on the monotonic clock."""
    summary["wall_s"] = time.monotonic() - began_s
    write_json(folder / SUMMARY, summary)
    return summary
