"""Takes a caller's values in the forms that Python and numpy give them."""

import os
from collections.abc import Mapping
from datetime import UTC, datetime
from enum import Enum
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ground_sim.common.argument_types import Choice, Number
from ground_sim.common.errors import InputError
from ground_sim.common.text.paths import expanded

PathLike: TypeAlias = str | os.PathLike[str]
Epoch: TypeAlias = str | datetime | np.datetime64  # In UTC, unless it has a time zone.


def plain(value: Any) -> Any:
    """Converts numpy's values, tuples and paths to the plain types that TOML would give."""
    if isinstance(value, np.ndarray | np.generic):
        is_time = value.dtype.kind in "mM"  # In a list, nanoseconds would become bare integers.
        return (_as_text(np.asarray(value)) if is_time else value).tolist()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fsdecode(value) if isinstance(value, os.PathLike | bytes) else value


def _as_text(times: NDArray[Any]) -> NDArray[np.str_]:
    """A `datetime64` in ISO 8601, to the second or finer. A `timedelta64` keeps its unit."""
    if times.dtype.kind == "M":
        times = times.astype(np.promote_types(times.dtype, "datetime64[s]"))
    return times.astype(str)


def as_path(path: PathLike) -> Path:
    """A `Result` stands for its folder."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(f"expected a path, not {path!r:.60}")
    return expanded(Path(os.fsdecode(path)))


def optional_path(path: PathLike | None) -> Path | None:
    return None if path is None else as_path(path)


def checked(declared: Number | Choice, value: object) -> Any:
    """A caller's value, once it has passed the check that its declaration gives."""
    return declared.checked(plain(value))


def utc_text(utc: Epoch) -> str:
    if not isinstance(utc, datetime):
        return str(plain(utc))
    return (utc.astimezone(UTC) if utc.tzinfo else utc).replace(tzinfo=None).isoformat()
