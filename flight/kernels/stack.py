"""Working space on the stack. Unlike a record's field, the compiler can see that nothing else
overlaps it, so loops over it vectorise with no check at run time."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _stack_floats(_: Any, count: Any) -> Any:
    """A pointer to index like an array, valid until the calling kernel returns. `count` is constant."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        double = context.get_data_type(types.float64)
        pointer = cgutils.alloca_once(builder, double, size=count.literal_value)
        pointer.align = 64
        return pointer

    return types.CPointer(types.float64)(count), generate


stack_floats = intrinsic(prefer_literal=True)(_stack_floats)
