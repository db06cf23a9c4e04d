"""Four numbers that move together through the processor's vector unit, inside kernels.

They take `+`, `-`, `*` and `/` with each other and with floats, so code that uses them reads as it
would for one number. These are the definitions, which the fallback compiles and the interpreter
runs. `tuned/vectors.py` has the instructions that normally run.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from flight.compiler.arrays import Floats
from flight.compiler.definition import LANES as LANES
from flight.compiler.jit import intrinsic


class Lanes(NamedTuple):
    a: float
    b: float
    c: float
    d: float

    # These operators serve the interpreter.
    def __add__(self, other: "Lanes | float") -> "Lanes":  # type: ignore[override]
        return _lane_by_lane(operator.add, self, other)

    def __radd__(self, other: float) -> "Lanes":
        return _lane_by_lane(operator.add, other, self)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return _lane_by_lane(operator.sub, self, other)

    def __rsub__(self, other: float) -> "Lanes":
        return _lane_by_lane(operator.sub, other, self)

    def __mul__(self, other: "Lanes | float") -> "Lanes":  # type: ignore[override]
        return _lane_by_lane(operator.mul, self, other)

    def __rmul__(self, other: float) -> "Lanes":  # type: ignore[override]
        return _lane_by_lane(operator.mul, other, self)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return _lane_by_lane(operator.truediv, self, other)

    def __rtruediv__(self, other: float) -> "Lanes":
        return _lane_by_lane(operator.truediv, other, self)


# Without this, a numpy float on the left of an operator would turn the lanes into an array.
Lanes.__array_ufunc__ = None  # type: ignore[attr-defined]


def _lane_by_lane(
    operation: Callable[[float, float], float], x: Lanes | float, y: Lanes | float
) -> Lanes:
    """A single number acts on every lane."""
    left = x if isinstance(x, Lanes) else (x,) * LANES
    right = y if isinstance(y, Lanes) else (y,) * LANES
    return Lanes(*map(operation, left, right))


@intrinsic
def all_lanes(value: float) -> Lanes:
    """One number in every lane."""
    number = float(value)
    return Lanes(number, number, number, number)


@intrinsic
def root_of_lanes(vector: Lanes) -> Lanes:
    """The square root of each lane."""
    return Lanes(math.sqrt(vector.a), math.sqrt(vector.b), math.sqrt(vector.c), math.sqrt(vector.d))


@intrinsic
def lane(vector: Lanes, index: int) -> float:
    """The number in one lane."""
    return vector[index]


@intrinsic
def sum_lanes(vector: Lanes) -> float:
    """The sum of the four, in the order in which the tuned instructions add them."""
    return (vector.a + vector.c) + (vector.b + vector.d)


@intrinsic
def any_lane(vector: Lanes) -> bool:
    """Whether any is other than zero."""
    return vector.a != 0.0 or vector.b != 0.0 or vector.c != 0.0 or vector.d != 0.0


@intrinsic
def load_lanes(row: Floats, index: int) -> Lanes:
    """Read four numbers of a row, from `index` on."""
    return Lanes(row[index], row[index + 1], row[index + 2], row[index + 3])


@intrinsic
def store_lanes(row: Floats, index: int, vector: Lanes) -> None:
    """Write four numbers into a row, from `index` on."""
    row[index], row[index + 1], row[index + 2], row[index + 3] = vector


def _is_lanes(numba_type: Any) -> bool:
    return getattr(numba_type, "instance_class", None) is Lanes


def _define_for_fallback(operation: Callable[[Any, Any], Any]) -> None:
    """numba ignores a named tuple's methods, so it is given each operator separately."""

    def choose(x: Any, y: Any) -> Any:
        def both(x: Any, y: Any) -> Any:
            return Lanes(
                operation(x.a, y.a), operation(x.b, y.b), operation(x.c, y.c), operation(x.d, y.d)
            )

        def left(x: Any, y: Any) -> Any:
            return operation(x, all_lanes(y))

        def right(x: Any, y: Any) -> Any:
            return operation(all_lanes(x), y)

        if not (_is_lanes(x) or _is_lanes(y)):
            return None
        chosen = (both if _is_lanes(y) else left) if _is_lanes(x) else right
        # Cached machine code is linked by name, so no two operations may share one.
        chosen.__qualname__ += f"_{operation.__name__}"
        return chosen

    overload(operation, strict=False, jit_options={"error_model": "numpy"})(choose)


for _operation in (operator.add, operator.iadd, operator.sub, operator.mul, operator.truediv):
    _define_for_fallback(_operation)
