"""Lets kernels use the arithmetic operators that a named tuple defines.

numba compiles a named tuple's fields but ignores its methods. `with_operators` hands it those
methods through its public `overload`, so one definition serves plain Python and both compilers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from numba import types
from numba.extending import overload

_Class = TypeVar("_Class", bound=type)
# The function that numba is to compile for some types of operand, or None if they are not ours.
_Implementation: TypeAlias = Callable[..., Any] | None

_CLASSES: set[type] = set()
# An operator takes its other options, such as fast-math, from the kernel that uses it.
_OPTIONS = {"forceinline": True, "error_model": "numpy"}


def with_operators(named_tuple: _Class) -> _Class:
    """Make a named tuple's `a + b`, `a - b`, `-a`, `k * a`, `a * k` and `a / k` work in kernels.

    The class must define them all, in Python that numba can compile. Here k is a number.
    """
    _CLASSES.add(named_tuple)
    # Without this, a numpy scalar on the left of an operator would turn the tuple into an array.
    named_tuple.__array_priority__ = 0.0  # type: ignore[attr-defined]
    return named_tuple


def _is_ours(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and kind.instance_class in _CLASSES


def _add(left: Any, right: Any) -> _Implementation:
    return left.instance_class.__add__ if _is_ours(left) and left == right else None


def _subtract(left: Any, right: Any) -> _Implementation:
    return left.instance_class.__sub__ if _is_ours(left) and left == right else None


def _negate(operand: Any) -> _Implementation:
    return operand.instance_class.__neg__ if _is_ours(operand) else None


def _multiply(left: Any, right: Any) -> _Implementation:
    if isinstance(left, types.Number) and _is_ours(right):
        return lambda factor, operand: operand * factor
    is_scaled = _is_ours(left) and isinstance(right, types.Number)
    return left.instance_class.__mul__ if is_scaled else None


def _divide(left: Any, right: Any) -> _Implementation:
    is_scaled = _is_ours(left) and isinstance(right, types.Number)
    return left.instance_class.__truediv__ if is_scaled else None


for _operation, _choose in (
    (operator.add, _add),
    (operator.iadd, _add),
    (operator.sub, _subtract),
    (operator.isub, _subtract),
    (operator.neg, _negate),
    (operator.mul, _multiply),
    (operator.imul, _multiply),
    (operator.truediv, _divide),
    (operator.itruediv, _divide),
):
    # It is not strict, because the methods give their arguments other names than these do.
    overload(_operation, jit_options=_OPTIONS, strict=False)(_choose)
