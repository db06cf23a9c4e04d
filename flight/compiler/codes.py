"""Enumerations that kernels can use as the plain integers that records and messages hold."""

from enum import EnumType, IntEnum
from typing import Self


class CodeType(EnumType):
    """The class of every enumeration of codes, by which `lowering` introduces them to numba."""


class Code(IntEnum, metaclass=CodeType):
    """Its numbers are stored and sent, so a member may be added, but never renumbered."""

    @property
    def label(self) -> str:
        """The name that users see, in housekeeping, files and commands."""
        return self.name.lower()

    @classmethod
    def labels(cls) -> tuple[str, ...]:
        return tuple(member.label for member in cls)

    @classmethod
    def labelled(cls, label: str) -> Self:
        return cls[label.upper()]
