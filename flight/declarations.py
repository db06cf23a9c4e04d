"""How a message's field or a housekeeping item is declared, and how a program reads that back.

A field is declared as `name: Annotated[type, About(...)]`, in a NamedTuple or a TypedDict. mypy
checks the code against the type, and `fields_of` gives the decoder and the manual the rest.
"""

from dataclasses import dataclass
from types import UnionType
from typing import Any, NamedTuple, NotRequired, get_args, get_origin, get_type_hints


@dataclass(frozen=True)
class About:
    """What a value means, in a sentence, with its unit and its limits."""

    meaning: str
    unit: str = ""  # This is empty for a count, a ratio, or anything that is not a number.
    low: float | None = None
    high: float | None = None
    # These are the values that a string may have, the keys that a map has, or the names of an
    # integer's codes from zero.
    names: tuple[str, ...] = ()


class Field(NamedTuple):
    """One field of a declared class."""

    name: str
    annotation: Any  # Such as `float | None`, `list[str]`, or another declared class.
    about: About
    is_required: bool  # This is false for a key that a map sometimes lacks.

    @property
    def alternatives(self) -> tuple[Any, ...]:
        """The members of a union, or else the one annotation."""
        is_union = isinstance(self.annotation, UnionType)
        return get_args(self.annotation) if is_union else (self.annotation,)

    @property
    def types(self) -> tuple[type, ...]:
        """The classes that a value may have, so that `list[str] | None` gives list and NoneType."""
        return tuple(get_origin(each) or each for each in self.alternatives)


def fields_of(declared: type) -> list[Field]:
    """The fields of a NamedTuple or a TypedDict, in their order."""
    fields = []
    for name, hint in get_type_hints(declared, include_extras=True).items():
        is_required = get_origin(hint) is not NotRequired
        annotation, about = get_args(hint if is_required else get_args(hint)[0])
        fields.append(Field(name, annotation, about, is_required))
    return fields
