"""Records: typed structures in preallocated memory, which kernels and Python both read and write.

A record is declared as a dataclass is, so mypy checks every use of its fields:

    class Estimate(Record):
        size: int
        state: Floats = field("states")
        root: Floats = field("states", "columns")

    estimate = Estimate.allocate({"states": 6, "columns": 48})

A field is a number, a flag, a `Code`, a named tuple of floats, an array of numbers, another record,
or `Records`, an array of them. All are zero at first.

A field is *sized* if its shape names a size, or if it holds a record that has such a field. Sized
fields lie after the others, and the record holds the *place* of each, which is its distance from
the record's own start, and its shape. So one compiled kernel serves every size, and a record holds
no pointers, which lets a copy of its bytes work at any address.
"""

import math
import mmap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from inspect import get_annotations
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar, get_args, overload

import numpy as np

from flight.compiler.arrays import Floats, Ints, Octets, Structured
from flight.compiler.codes import Code
from flight.compiler.fields import Field

Sizes: TypeAlias = Mapping[str, int]

CACHE_LINE_BYTES = 64
# The hidden field in which a record with sized fields holds its own size in bytes.
OWN_SIZE = "_size"
_ELEMENTS = {Floats: np.float64, Ints: np.int64, Octets: np.uint8}


def locator_name(name: str) -> str:
    """The name of the hidden field that holds a sized field's distance, stride and shape."""
    return f"_locator_of_{name}"


def is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Record)


def is_tuple(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, tuple)


def is_sized(declared: Field) -> bool:
    has_named_size = any(isinstance(length, str) for length in declared.shape)
    return has_named_size or (is_record(declared.kind) and declared.kind.is_sized)


def tuple_from(kind: Any, numbers: Iterator[float]) -> Any:
    """A named tuple of floats, or of such tuples, from its numbers in order."""
    parts = get_annotations(kind).values()
    return kind(*(tuple_from(part, numbers) if is_tuple(part) else next(numbers) for part in parts))


def _float_count(kind: Any) -> int:
    return sum(map(_float_count, get_annotations(kind).values())) if is_tuple(kind) else 1


def _dtype_of(declared: Field, sizes: Sizes) -> np.dtype[Any]:
    kind = declared.kind
    if is_record(kind):
        element = kind.dtype_for(sizes)
    elif is_tuple(kind):
        element = np.dtype((np.float64, (_float_count(kind),)))
    elif issubclass(kind, int):  # A flag or a code is held as an integer too.
        element = np.dtype(np.int32 if declared.is_narrow else np.int64)
    else:
        element = np.dtype(kind)
    shape = tuple(sizes[length] if isinstance(length, str) else length for length in declared.shape)
    return np.dtype((element, shape)) if shape else element


def _alignment_of(declared: Field) -> int:
    if declared.is_aligned or is_sized(declared):
        return CACHE_LINE_BYTES
    if is_record(declared.kind):
        return int(declared.kind.alignment)
    return 4 if declared.is_narrow else 8


def rounded_up(number: int, multiple: int) -> int:
    return math.ceil(number / multiple) * multiple


class Record:
    """In Python, a record is a view of a structured array with one element."""

    fields: ClassVar[Mapping[str, Field]]
    is_sized: ClassVar[bool]
    alignment: ClassVar[int]
    # The fields that are not sized, and the hidden ones. Their offsets are the same for any sizes.
    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        fields = {}
        for name, annotation in get_annotations(cls).items():
            is_records = is_record(next(iter(get_args(annotation)), None))
            kind = get_args(annotation)[0] if is_records else annotation
            fields[name] = replace(vars(cls).get(name, Field()), kind=_ELEMENTS.get(kind, kind))
        cls.fields, cls.is_sized = fields, any(map(is_sized, fields.values()))
        cls.alignment = max(map(_alignment_of, fields.values()))
        fixed = {name: each for name, each in fields.items() if not is_sized(each)}
        for name, each in fields.items():
            if is_sized(each):
                fixed[locator_name(name)] = Field((2 + len(each.shape),), kind=np.int64)
                fixed[OWN_SIZE] = Field(kind=int)
        cls.dtype = cls._extended(np.dtype([]), fixed, {})
        for name, each in fields.items():
            setattr(cls, name, _accessor(cls, name, each))

    @classmethod
    def _extended(
        cls, start: np.dtype[np.void], fields: Mapping[str, Field], sizes: Sizes
    ) -> np.dtype[np.void]:
        layout: dict[str, Any] = dict(start.fields or {})
        end = start.itemsize
        for name, declared in fields.items():
            offset, kind = rounded_up(end, _alignment_of(declared)), _dtype_of(declared, sizes)
            layout[name], end = (kind, offset), offset + kind.itemsize
        formats, offsets = zip(*layout.values(), strict=True)
        itemsize = rounded_up(end, cls.alignment)
        return np.dtype(
            {"names": list(layout), "formats": formats, "offsets": offsets, "itemsize": itemsize}
        )

    @classmethod
    def dtype_for(cls, sizes: Sizes) -> np.dtype[np.void]:
        sized = {name: each for name, each in cls.fields.items() if is_sized(each)}
        return cls._extended(cls.dtype, sized, sizes) if sized else cls.dtype

    @classmethod
    def allocate(cls, sizes: Sizes | None = None) -> Self:
        return Records.allocate(cls, 1, sizes)[0]

    def __init__(self, array: Structured) -> None:
        self.array = array

    @cached_property
    def buffer(self) -> memoryview:
        """The record's bytes."""
        return self.array.view(np.uint8).data

    @cached_property
    def words(self) -> memoryview:
        """The same, as 64-bit integers."""
        return self.buffer[: len(self.buffer) // 8 * 8].cast("q")

    @cached_property
    def address(self) -> int:
        """All that a kernel is given."""
        return int(self.array.ctypes.data)

    def copy(self) -> Self:
        return Records(type(self), self.array).copy()[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled or copied record lies elsewhere, so it must not keep its address."""
        return type(self), (self.array,)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} record of {', '.join(self.fields)}>"


_Kind = TypeVar("_Kind", bound=Record)


class Records(Generic[_Kind]):
    """An array of records. `array` gives numpy's view of it, with a column for each field."""

    def __init__(self, kind: type[_Kind], array: Structured) -> None:
        self.kind, self.array = kind, array

    @staticmethod
    def allocate(kind: type[_Kind], count: int, sizes: Sizes | None = None) -> "Records[_Kind]":
        array = _zeroed_pages(count, kind.dtype_for({} if sizes is None else sizes))
        _write_places(kind, array)
        return Records(kind, array)

    def __len__(self) -> int:
        return len(self.array)

    @overload
    def __getitem__(self, index: int) -> _Kind: ...
    @overload
    def __getitem__(self, index: slice) -> "Records[_Kind]": ...
    def __getitem__(self, index: int | slice) -> "_Kind | Records[_Kind]":
        if isinstance(index, slice):
            return Records(self.kind, self.array[index])
        return self.kind(self.array[index, np.newaxis])

    def __setitem__(self, index: int, source: _Kind) -> None:
        copy_record(self[index], source)

    def __iter__(self) -> Iterator[_Kind]:
        return (self[index] for index in range(len(self)))

    def copy(self) -> "Records[_Kind]":
        array = _zeroed_pages(len(self), self.array.dtype)
        array.view(np.uint8)[:] = self.array.view(np.uint8)
        return Records(self.kind, array)


def copy_record(target: _Kind, source: _Kind) -> None:
    """Overwrite a record with another of the same sizes. Kernels can call this too."""
    target.buffer[:] = source.buffer


def _zeroed_pages(count: int, dtype: np.dtype[np.void]) -> Structured:
    """Fresh pages start on a cache line, and take no memory until they are written."""
    pages = mmap.mmap(-1, max(count * dtype.itemsize, 1), flags=mmap.MAP_PRIVATE)
    return np.frombuffer(pages, dtype, count)


def _write_places(kind: type[Record], array: Structured) -> None:
    assert array.dtype.fields
    for name, declared in kind.fields.items():
        if is_sized(declared):
            layout, offset = array.dtype.fields[name][:2]
            array[OWN_SIZE] = array.dtype.itemsize
            array[locator_name(name)] = offset, layout.base.itemsize, *layout.shape
            if is_record(declared.kind):
                _write_places(declared.kind, array[name])


def _accessor(owner: type[Record], name: str, declared: Field) -> property:
    """How Python reads and writes a field. `lowering` has the same for kernels."""
    kind = declared.kind

    def read(record: Record) -> Any:
        column = record.array[name]
        if is_record(kind):
            return Records(kind, column[0]) if declared.shape else kind(column)
        return tuple_from(kind, iter(column[0])) if is_tuple(kind) else column[0]

    def write(record: Record, value: Any) -> None:
        if is_record(kind):
            copy_record(read(record), value)
        else:
            record.array[name][0] = np.ravel(value) if is_tuple(kind) else value

    if declared.shape or not issubclass(kind, int):
        return property(read, write)
    assert owner.dtype.fields
    return _integer_accessor(declared, owner.dtype.fields[name][1])


def _integer_accessor(declared: Field, offset: int) -> property:
    """The node reads a few integers in every cycle, so these go straight to the record's bytes."""
    kind = declared.kind
    index = offset // (4 if declared.is_narrow else 8)
    convert = {int(code): code for code in kind}.__getitem__ if issubclass(kind, Code) else kind

    def numbers(record: Record) -> memoryview:
        return record.buffer.cast("i") if declared.is_narrow else record.words

    def write(record: Record, value: Any) -> None:
        numbers(record)[index] = int(value)

    if declared.is_narrow:
        return property(lambda record: convert(numbers(record)[index]), write)
    if kind is int:
        return property(lambda record: record.words[index], write)
    return property(lambda record: convert(record.words[index]), write)
