"""Runs kernels as plain Python under NUMBA_DISABLE_JIT=1, for debuggers and coverage.

A kernel's source is Python already, but it relies on two things that numba gives it: integers made
from bytes wrap at 64 bits, and a division by zero is silent. The call that enters the first kernel
provides those, and kernels then call each other directly.
"""

import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)


def _as_argument(value: Any) -> Any:
    if isinstance(value, bytes):
        # Python's integers never overflow, so shifting one could not extend a byte's sign.
        return np.frombuffer(value, np.uint8).astype(np.int64)
    return value


def _as_result(value: Any) -> Any:
    """A compiled kernel returns Python's numbers, and msgpack cannot pack numpy's."""
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_result, value))
    return value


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
