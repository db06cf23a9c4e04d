"""Teaches numba the codes and the records, through its interface for extensions.

In machine code a code is an integer, a record is the address of its bytes, and an array of records
is an address, a count and a stride. Each field is then one load or store at a known offset.
"""

import itertools
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)

from flight.compiler.codes import Code, CodeType
from flight.compiler.fields import Field
from flight.compiler.records import (
    OWN_SIZE,
    Record,
    copy_record,
    is_record,
    is_sized,
    is_tuple,
    locator_name,
    tuple_from,
)

_INT, _NARROW_INT = cgutils.ir.IntType(64), cgutils.ir.IntType(32)
# Writes the instructions of a call, given numba's context, a builder, a signature and the values.
_Lowering: TypeAlias = Callable[[Any, Any, Any, Any], Any]


class RecordType(types.Type):  # type: ignore[misc]
    def __init__(self, kind: type[Record]) -> None:
        self.kind = kind
        super().__init__(f"{kind.__module__}.{kind.__qualname__}")


class RecordsType(types.SimpleIterableType):  # type: ignore[misc]
    def __init__(self, kind: type[Record]) -> None:
        self.element = RecordType(kind)
        super().__init__(f"Records({self.element})", _IteratorType(kind))


class _IteratorType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, kind: type[Record]) -> None:
        super().__init__(f"iter({RecordType(kind)})", RecordType(kind))


class _RecordsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("first", types.voidptr), ("count", types.int64), ("stride", types.int64)]
        if isinstance(kind, _IteratorType):
            members.append(("counter", types.EphemeralPointer(types.int64)))
        super().__init__(manager, kind, members)


register_model(RecordType)(models.OpaqueModel)
register_model(RecordsType)(_RecordsModel)
register_model(_IteratorType)(_RecordsModel)

# numba reads the attributes of a module as constants, which is just what `Mode.TRACKING` needs.
typeof_impl.register(CodeType)(lambda kind, _: types.Module(kind))
typeof_impl.register(Code)(lambda *_: types.int64)


_type_of_class: Callable[[Any], RecordType] = cache(RecordType)
# numba looks for this attribute first, which is quick enough for a call in every cycle.
Record._numba_type_ = property(lambda record: _type_of_class(type(record)))  # type: ignore[attr-defined]


def _unbox_record(_: Any, record: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(record, "address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer, is_error=call.pyapi.c_api_error())


unbox(RecordType)(_unbox_record)


def _type_of(declared: Field) -> Any:
    kind = declared.kind
    if is_record(kind):
        return RecordsType(kind) if declared.shape else RecordType(kind)
    if declared.shape:
        return types.Array(numba.from_dtype(np.dtype(kind)), len(declared.shape), "C")
    if is_tuple(kind):
        return numba.typeof(tuple_from(kind, itertools.repeat(0.0)))
    return {bool: types.boolean, float: types.float64}.get(kind, types.int64)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        declared = record.kind.fields.get(name)
        return _type_of(declared) if declared else None


infer_getattr(_Fields)


def _address(builder: Any, kind: type[Record], record: Any, name: str) -> Any:
    """Of a field that is not sized."""
    assert kind.dtype.fields
    return builder.gep(record, [_INT(kind.dtype.fields[name][1])], inbounds=True)


def _hidden(builder: Any, kind: type[Record], record: Any, name: str, index: int = 0) -> Any:
    """One number of a hidden field. It never changes, so LLVM may move the load out of a loop."""
    numbers = builder.bitcast(_address(builder, kind, record, name), _INT.as_pointer())
    number = builder.load(builder.gep(numbers, [_INT(index)]))
    number.set_metadata("invariant.load", builder.module.add_metadata([]))
    return number


def _locate(builder: Any, kind: type[Record], record: Any, name: str) -> tuple[Any, Any, list[Any]]:
    """A field's address, the bytes of each of its elements, and its shape."""
    declared = kind.fields[name]
    if not is_sized(declared):
        shape = [_INT(length) for length in declared.shape]
        return _address(builder, kind, record, name), _INT(kind.dtype[name].base.itemsize), shape
    distance, element_bytes, *shape = (
        _hidden(builder, kind, record, locator_name(name), index)
        for index in range(2 + len(declared.shape))
    )
    return builder.gep(record, [distance], inbounds=True), element_bytes, shape


def _as_number(context: Any, builder: Any, declared: Field, address: Any) -> Any:
    """The address of a number or a named tuple, with the type in which that is held."""
    if issubclass(declared.kind, int):
        return builder.bitcast(address, (_NARROW_INT if declared.is_narrow else _INT).as_pointer())
    return builder.bitcast(address, context.get_value_type(_type_of(declared)).as_pointer())


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    element = context.get_data_type(kind.dtype)
    strides = [_INT(context.get_abi_sizeof(element))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(length, strides[0]))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(address, element.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _read_field(context: Any, builder: Any, owner: RecordType, record: Any, name: str) -> Any:
    declared = owner.kind.fields[name]
    address, element_bytes, shape = _locate(builder, owner.kind, record, name)
    if is_record(declared.kind):
        return cgutils.pack_struct(builder, [address, *shape, element_bytes]) if shape else address
    if shape:
        return _array(context, builder, _type_of(declared), address, shape)
    value = builder.load(_as_number(context, builder, declared, address))
    if declared.kind is bool:
        return builder.icmp_signed("!=", value, value.type(0))
    return builder.sext(value, _INT) if declared.is_narrow else value


def _write_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (owner, given), (record, value) = signature.args, values
    declared = owner.kind.fields[name]
    if declared.shape:
        raise TypeError(f"{name} is an array, so a kernel must write its elements")
    address = _locate(builder, owner.kind, record, name)[0]
    value = context.cast(builder, value, given, _type_of(declared))
    if is_record(declared.kind):
        _copy(builder, declared.kind, address, value)
        return
    target = _as_number(context, builder, declared, address)
    if declared.kind is bool:
        value = builder.zext(value, _INT)
    builder.store(
        builder.trunc(value, target.type.pointee) if declared.is_narrow else value, target
    )


lower_getattr_generic(RecordType)(_read_field)
lower_setattr_generic(RecordType)(_write_field)


def _copy(builder: Any, kind: type[Record], target: Any, source: Any) -> None:
    size = _hidden(builder, kind, source, OWN_SIZE) if kind.is_sized else _INT(kind.dtype.itemsize)
    cgutils.raw_memmove(builder, target, source, size, 1, align=8)


def _element(context: Any, builder: Any, records: Any, index: Any) -> Any:
    """As in Python, a negative index counts from the end."""
    first, count, stride = (builder.extract_value(records, part) for part in range(3))
    is_negative = builder.icmp_signed("<", index, _INT(0))
    index = builder.select(is_negative, builder.add(index, count), index)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, count)
    return builder.gep(first, [builder.mul(index, stride)])


def _operation(
    function: Callable[..., Any], *kinds: Any, result: Callable[..., Any]
) -> Callable[[_Lowering], _Lowering]:
    """Declare that a function takes these kinds of argument. Decorates what compiles the call."""

    def typer(*given: Any) -> Any:
        is_ours = all(map(isinstance, given, kinds))
        return result(*given) if is_ours else None

    # numba tells how many arguments the function takes from the signature of what it is given.
    by_count = [lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c)]
    type_callable(function)(lambda _: by_count[len(kinds) - 1])
    decorator: Callable[[_Lowering], _Lowering] = lower_builtin(function, *kinds)
    return decorator


@_operation(copy_record, RecordType, RecordType, result=lambda *_: types.none)
def _copy_record(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    _copy(builder, signature.args[0].kind, *values)
    return context.get_dummy_value()


@_operation(len, RecordsType, result=lambda _: types.int64)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@_operation(operator.getitem, RecordsType, types.Integer, result=lambda records, _: records.element)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return _element(context, builder, values[0], index)


@_operation(operator.setitem, RecordsType, types.Integer, RecordType, result=lambda *_: types.none)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    target = _get_item(context, builder, signature, values)
    _copy(builder, signature.args[2].kind, target, values[2])
    return context.get_dummy_value()


@_operation(operator.getitem, RecordsType, types.SliceType, result=lambda records, _: records)
def _get_slice(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A slice of records has no step and no negative end. Its ends are clipped, as in Python."""
    first, count, stride = (builder.extract_value(values[0], part) for part in range(3))
    ends = context.make_helper(builder, signature.args[1], values[1])
    stop = builder.select(builder.icmp_unsigned("<", ends.stop, count), ends.stop, count)
    start = builder.select(builder.icmp_unsigned("<", ends.start, stop), ends.start, stop)
    first = builder.gep(first, [builder.mul(start, stride)])
    return cgutils.pack_struct(builder, [first, builder.sub(stop, start), stride])


def _begin_loop(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = [builder.extract_value(values[0], part) for part in range(3)]
    return cgutils.pack_struct(builder, [*parts, cgutils.alloca_once_value(builder, _INT(0))])


def _continue_loop(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    first, count, stride, counter = (builder.extract_value(values[0], part) for part in range(4))
    index = builder.load(counter)
    result.set_valid(builder.icmp_signed("<", index, count))
    result.yield_(builder.gep(first, [builder.mul(index, stride)]))
    builder.store(builder.add(index, _INT(1)), counter)


lower_builtin("getiter", RecordsType)(_begin_loop)
lower_builtin("iternext", _IteratorType)(iternext_impl(RefType.UNTRACKED)(_continue_loop))
