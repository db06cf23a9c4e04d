"""Four numbers that move together through the processor's vector unit, inside kernels.

They take `+`, `-`, `*` and `/` with each other and with floats, so code that uses them reads as it
would for one number. These are the definitions, which the fallback compiles. `tuned/vectors.py`
has the instructions that normally run.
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


@intrinsic
def all_lanes(value: float) -> Lanes:
    number = float(value)
    return Lanes(number, number, number, number)


@intrinsic
def root_of_lanes(vector: Lanes) -> Lanes:
    return Lanes(math.sqrt(vector.a), math.sqrt(vector.b), math.sqrt(vector.c), math.sqrt(vector.d))


@intrinsic
def lane(vector: Lanes, index: int) -> float:
    return vector[index]


@intrinsic
def sum_lanes(vector: Lanes) -> float:
    return (vector.a + vector.c) + (vector.b + vector.d)


@intrinsic
def any_lane(vector: Lanes) -> bool:
    """Whether any is other than zero."""
    return vector.a != 0.0 or vector.b != 0.0 or vector.c != 0.0 or vector.d != 0.0


@intrinsic
def load_lanes(row: Floats, index: int) -> Lanes:
    return Lanes(row[index], row[index + 1], row[index + 2], row[index + 3])


@intrinsic
def store_lanes(row: Floats, index: int, vector: Lanes) -> None:
    row[index], row[index + 1], row[index + 2], row[index + 3] = vector


def _is_lanes(numba_type: Any) -> bool:
    return getattr(numba_type, "instance_class", None) is Lanes


def _define_lane_by_lane(operation: Callable[[Any, Any], Any]) -> None:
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
    _define_lane_by_lane(_operation)
