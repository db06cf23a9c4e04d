"""What a compiler is given, and what it must offer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

LANES = 4  # The numbers in one vector.


@dataclass(frozen=True)
class Definition:
    """A kernel's Python function, and how the tuned compiler is to treat it."""

    function: Callable[..., Any]
    is_inlined: bool = False
    is_outlined: bool = False
    is_intrinsic: bool = False


class Compiled(NamedTuple):
    dispatcher: Any  # numba's, which checks the types of the arguments at each call.
    entry_point: Callable[..., Any]  # For one signature only, and may check nothing.


class Compiler(Protocol):
    def compile(self, definition: Definition, signature: tuple[Any, ...]) -> Compiled:
        """Compile a kernel that Python calls, or load it from the cache."""

    def callee_type(self, definition: Definition) -> Any:
        """The numba type through which one kernel calls another."""
