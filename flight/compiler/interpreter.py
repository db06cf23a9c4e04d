"""Runs kernels as plain Python under NUMBA_DISABLE_JIT=1, for debuggers and coverage.

A kernel's source is Python already, but it relies on three things that numba gives it: a record's
fields are attributes, integers made from bytes wrap at 64 bits, and a division by zero is silent.
The call that enters the first kernel provides those, and kernels then call each other directly.
"""

import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)


class RecordView:
    """One element of a structured array, with its fields as attributes.

    numpy's own `record` would not do, since it hides fields with names such as `size` and `mean`.
    """

    __slots__ = ("_record",)
    _record: np.void

    def __init__(self, record: np.void) -> None:
        object.__setattr__(self, "_record", record)

    def __getattr__(self, name: str) -> Any:
        try:
            return _with_attributes(self._record[name])
        except ValueError:
            raise AttributeError(f"the record has no field {name}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = _as_numpy(value)

    def __dir__(self) -> tuple[str, ...]:
        return self._record.dtype.names or ()

    def __repr__(self) -> str:
        return f"<record of {', '.join(dir(self))}>"


class RecordsView:
    """A structured array whose elements are given as `RecordView`."""

    def __init__(self, records: np.ndarray[Any, Any]) -> None:
        self.records = records

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, index: Any) -> Any:
        return _with_attributes(self.records[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.records[index] = _as_numpy(value)

    def view(self, dtype: Any) -> Any:
        return self.records.view(dtype)


def _with_attributes(value: Any) -> Any:
    if isinstance(value, np.void):
        return RecordView(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return RecordsView(value)
    return value


def _as_numpy(value: Any) -> Any:
    if isinstance(value, RecordView):
        return value._record
    if isinstance(value, RecordsView):
        return value.records
    return value


def _as_argument(value: Any) -> Any:
    if isinstance(value, bytes):
        # Python's integers never overflow, so shifting one could not extend a byte's sign.
        return np.frombuffer(value, np.uint8).astype(np.int64)
    return _with_attributes(value)


def _as_result(value: Any) -> Any:
    """A compiled kernel returns Python's numbers, and msgpack cannot pack numpy's."""
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_result, value))
    return _as_numpy(value)


class _Thread(threading.local):
    is_in_kernel = False


_THREAD = _Thread()


def interpret(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a kernel's Python function, from Python or from another kernel."""
    if _THREAD.is_in_kernel:
        return function(*arguments)
    _THREAD.is_in_kernel = True
    try:
        with np.errstate(all="ignore"):
            return _as_result(function(*map(_as_argument, arguments)))
    finally:
        _THREAD.is_in_kernel = False
