"""The decorators that make kernels, and the choice of the compiler that they go through.

The tuned compiler relies on numba's private names. If it cannot be imported, cannot compile a
kernel, or cannot read back what it has cached, this process goes on with `numba.njit` and warns.
With NUMBA_DISABLE_JIT=1 nothing is compiled, and `interpreter` runs the kernels.
"""

import functools
import platform
import re
import textwrap
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from flight.compiler import lowering, plain  # noqa: F401  Importing `lowering` registers it.
from flight.compiler.cache import cache_is_writable
from flight.compiler.definition import Compiled, Compiler, Definition
from flight.compiler.interpreter import IS_INTERPRETED, interpret

__all__ = [
    "CompilerWarning",
    "cache_is_writable",
    "entry_point",
    "inlined",
    "intrinsic",
    "kernel",
    "outlined",
    "processor",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# How numba words an allocation in a kernel. That is the kernel's mistake, though njit allows it.
_ALLOCATION_ERROR = re.compile("NRT required but not enabled|Only accept returning of array")


class CompilerWarning(RuntimeWarning):
    """The kernels are not being compiled or cached in the usual way."""


class _Compilers:
    """The compilers in order of preference. Once one has had to stand in, it stays in use."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._uncached = plain.PlainCompiler(is_cached=False)
        self._remaining: list[Compiler] = [plain.PlainCompiler(is_cached=True), self._uncached]
        self.processor = platform.machine()
        try:
            from flight.compiler.tuned.compiler import TunedCompiler, processor

            self.processor = processor()
            self._remaining.insert(0, TunedCompiler())
        except Exception as error:  # A changed name can raise anything.
            self._warn(error)
        self.current = self._remaining[0]

    def compile(self, definition: Definition, signature: tuple[Any, ...]) -> Compiled:
        """If no compiler can, the kernel or its arguments are at fault, and nothing changes."""
        with self._lock:
            errors: list[Exception] = []
            try:
                for index, compiler in enumerate(self._remaining):
                    self.current = compiler
                    try:
                        compiled = compiler.compile(definition, signature)
                    except Exception as error:
                        if _ALLOCATION_ERROR.search(str(error)):
                            raise
                        errors.append(error)
                    else:
                        if errors:
                            self._fall_back(index, errors[0])
                        return compiled
                raise errors[0]
            finally:
                self.current = self._remaining[0]

    def _fall_back(self, index: int, cause: Exception) -> None:
        del self._remaining[:index]
        if self._remaining[0] is self._uncached:
            plain.discard_cache()
        self._warn(cause)

    def _warn(self, cause: Exception) -> None:
        summary = textwrap.shorten(f"{type(cause).__name__}: {cause}", 240)
        if self._remaining[0] is self._uncached:
            outcome = "which is slower, and cannot be cached this time"
        else:
            outcome = "which is slower"
        warnings.warn(
            f"numba {numba.__version__} is not as dronav expects ({summary}). "
            f"The kernels fall back on numba.njit, {outcome}.",
            CompilerWarning,
            stacklevel=1,
        )


_COMPILERS = _Compilers()


class _Kernel:
    """A function that is compiled when it is first called, from Python or by another kernel."""

    def __init__(self, definition: Definition) -> None:
        functools.update_wrapper(self, definition.function)
        self.definition = definition
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if IS_INTERPRETED:
            return interpret(self.definition.function, arguments)
        if self._dispatcher is None:
            self.compile_for(arguments)
        return self._dispatcher(*arguments)

    def compile_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        compiled = _COMPILERS.compile(self.definition, tuple(map(numba.typeof, arguments)))
        self._dispatcher = compiled.dispatcher
        return compiled.entry_point

    @property
    def stats(self) -> Any:
        """numba's counts of the cache's hits and misses, or None before the first call."""
        return self._dispatcher.stats if self._dispatcher else None


@typeof_impl.register(_Kernel)  # type: ignore[untyped-decorator]
def _type_of_callee(callee: _Kernel, context: object) -> Any:
    return _COMPILERS.current.callee_type(callee.definition)


def kernel(function: _Function) -> _Function:
    """Compile without numba's runtime, which makes any allocation a compile-time error."""
    return cast(_Function, _Kernel(Definition(function)))


def inlined(function: _Function) -> _Function:
    """A kernel that is copied into its callers, where a profile shows that the call costs."""
    return cast(_Function, _Kernel(Definition(function, is_inlined=True)))


def outlined(function: _Function) -> _Function:
    """A kernel that is never copied into its callers, being large and called from several."""
    return cast(_Function, _Kernel(Definition(function, is_outlined=True)))


def intrinsic(function: Callable[..., Any]) -> Any:
    """The definition of an operation that `tuned` writes in LLVM's instructions, under its name."""
    return _Kernel(Definition(function, is_intrinsic=True))


def entry_point(function: _Function, *arguments: object) -> _Function:
    """A kernel compiled for arguments like these, callable with no check of their types."""
    if IS_INTERPRETED:
        return function
    return cast(_Function, cast(_Kernel, function).compile_for(arguments))


def processor() -> str:
    """The architecture, model and features that numba compiles for, and keys its entries by."""
    return _COMPILERS.processor
