"""The operations of `lanes`, as LLVM's instructions on a vector.

LLVM makes of them whatever the processor has: AVX, or pairs of NEON.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from flight.compiler.definition import LANES

_ir = cgutils.ir
VECTOR = _ir.VectorType(_ir.DoubleType(), LANES)
FUSABLE = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def spread(builder: Any, value: Any) -> Any:
    vector = VECTOR([0.0] * LANES)
    for index in range(LANES):
        vector = builder.insert_element(vector, value, _ir.IntType(32)(index))
    return vector


def summed(builder: Any, vector: Any) -> Any:
    each = [builder.extract_element(vector, _ir.IntType(32)(index)) for index in range(LANES)]
    return builder.fadd(builder.fadd(*each[::2]), builder.fadd(*each[1::2]))


def _define(operation: Any, instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        both = (x if x.type == VECTOR else spread(builder, x) for x in arguments)
        return getattr(builder, instruction)(*both, flags=FUSABLE)

    type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(generate)


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_operation, _instruction)


def _all_lanes(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _, builder, __, arguments: spread(builder, arguments[0])


def _root_of_lanes(_: Any, vector: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        kind = _ir.FunctionType(VECTOR, [VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(root, arguments)

    return _LANES(_LANES), generate


def _lane(_: Any, vector: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, arguments[1], arguments[1].type(LANES))
        return builder.extract_element(*arguments)

    return types.float64(_LANES, types.int64), generate


def _sum_lanes(_: Any, vector: Any) -> Any:
    return types.float64(_LANES), lambda _, builder, __, arguments: summed(builder, arguments[0])


def _any_lane(_: Any, vector: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        each = builder.fcmp_unordered("!=", arguments[0], VECTOR([0.0] * LANES))
        bits = builder.bitcast(each, _ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES), generate


def vector_at(context: Any, builder: Any, kind: Any, row: Any, index: Any) -> Any:
    """A pointer to row[index : index + 4]. Under NUMBA_BOUNDSCHECK both its ends are checked."""
    array = context.make_array(kind)(context, builder, row)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [index]), VECTOR.as_pointer())


def _load_lanes(_: Any, row: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(vector_at(context, builder, row, *arguments), align=8)

    return _LANES(row, types.int64), generate


def _store_lanes(_: Any, row: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], vector_at(context, builder, row, *arguments[:2]), align=8)

    return types.none(row, types.int64, _LANES), generate


INTRINSICS = {
    "all_lanes": intrinsic(_all_lanes),
    "root_of_lanes": intrinsic(_root_of_lanes),
    "lane": intrinsic(_lane),
    "sum_lanes": intrinsic(_sum_lanes),
    "any_lane": intrinsic(_any_lane),
    "load_lanes": intrinsic(_load_lanes),
    "store_lanes": intrinsic(_store_lanes),
}
