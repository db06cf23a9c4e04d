"""The operations of `intrinsics`, as LLVM's instructions on four numbers at a time."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from flight.compiler.definition import LANES
from flight.compiler.tuned.vectors import FUSABLE, VECTOR, spread, summed


def _vectors(context: Any, builder: Any, kind: Any, row: Any, count: Any) -> Any:
    """A pointer to a row's vectors. Under NUMBA_BOUNDSCHECK it must hold `count`, padded."""
    array = context.make_array(kind)(context, builder, row)
    if context.enable_boundscheck:
        with builder.if_then(builder.icmp_signed("!=", count, count.type(0))):
            last = builder.or_(builder.sub(count, count.type(1)), count.type(LANES - 1))
            cgutils.do_boundscheck(context, builder, last, array.nitems)
    return builder.bitcast(array.data, VECTOR.as_pointer())


def _each_vector(builder: Any, count: Any) -> Any:
    return cgutils.for_range(
        builder, builder.udiv(builder.add(count, count.type(LANES - 1)), count.type(LANES))
    )


def _dot_rows(_: Any, a: Any, b: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [
            _vectors(context, builder, a, arguments[0], arguments[2]),
            _vectors(context, builder, b, arguments[1], arguments[2]),
        ]
        sums = cgutils.alloca_once_value(builder, VECTOR([0.0] * LANES))
        with _each_vector(builder, arguments[2]) as loop:
            values = [builder.load(builder.gep(row, [loop.index]), align=8) for row in rows]
            product = builder.fmul(*values, flags=FUSABLE)
            builder.store(builder.fadd(builder.load(sums), product, flags=FUSABLE), sums)
        return summed(builder, builder.load(sums))

    return types.float64(a, b, types.int64), generate


def _add_to_row(_: Any, target: Any, factor: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        targets = _vectors(context, builder, target, arguments[0], arguments[3])
        sources = _vectors(context, builder, source, arguments[2], arguments[3])
        factors = spread(builder, arguments[1])
        with _each_vector(builder, arguments[3]) as loop:
            place, value = builder.gep(targets, [loop.index]), builder.gep(sources, [loop.index])
            product = builder.fmul(factors, builder.load(value, align=8), flags=FUSABLE)
            total = builder.fadd(builder.load(place, align=8), product, flags=FUSABLE)
            builder.store(total, place, align=8)

    return types.none(target, types.float64, source, types.int64), generate


def _copy_row(_: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        targets = _vectors(context, builder, target, arguments[0], arguments[2])
        sources = _vectors(context, builder, source, arguments[1], arguments[2])
        with _each_vector(builder, arguments[2]) as loop:
            value = builder.load(builder.gep(sources, [loop.index]), align=8)
            builder.store(value, builder.gep(targets, [loop.index]), align=8)

    return types.none(target, source, types.int64), generate


def _clear_row(_: Any, target: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        targets = _vectors(context, builder, target, arguments[0], arguments[1])
        with _each_vector(builder, arguments[1]) as loop:
            builder.store(VECTOR([0.0] * LANES), builder.gep(targets, [loop.index]), align=8)

    return types.none(target, types.int64), generate


def _stack_of(kind: Any) -> Any:
    def typer(_: Any, count: Any) -> Any:
        """LLVM can see that nothing overlaps this space, so loops over it need no check."""

        def generate(context: Any, builder: Any, *_: Any) -> Any:
            size = count.literal_value
            pointer = cgutils.alloca_once(builder, context.get_data_type(kind), size=size)
            pointer.align = 64
            array = context.make_array(kind[::1])(context, builder)
            length, stride = (context.get_constant(types.intp, n) for n in (size, 8))
            context.populate_array(
                array, data=pointer, shape=[length], strides=[stride], itemsize=stride, meminfo=None
            )
            return array._getvalue()

        return kind[::1](count), generate

    return intrinsic(prefer_literal=True)(typer)


INTRINSICS = {
    "dot_rows": intrinsic(_dot_rows),
    "add_to_row": intrinsic(_add_to_row),
    "copy_row": intrinsic(_copy_row),
    "clear_row": intrinsic(_clear_row),
    "stack_floats": _stack_of(types.float64),
    "stack_ints": _stack_of(types.int64),
}
