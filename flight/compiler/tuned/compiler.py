"""Compiles a kernel whole, with no runtime, into a cache that forgives damage."""

import contextlib
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher, cpu_target

from flight.compiler.cache import (
    CACHE_FOLDER,
    cache_is_writable,
    caching_in,
    require_cached_in,
)
from flight.compiler.definition import Compiled, Definition
from flight.compiler.tuned import linking, rows, vectors

# Reordered sums let loops vectorise. NaN and infinity keep their meaning, for rollback needs them.
_FAST_MATH = {"contract", "reassoc"}
_OPTIONS = {
    "nopython": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
}
_INTRINSICS = rows.INTRINSICS | vectors.INTRINSICS


def processor() -> str:
    return repr(cpu_target.target_context.codegen().magic_tuple())


@linking.overriding
class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Treats a damaged entry as a miss, and a full or read-only disk as no loss."""

    has_disk_failed = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own would first load all its registries, which only compiling needs.
            return self._load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            self.has_disk_failed = True


def _open_cache(definition: Definition) -> _ForgivingCache | None:
    """None if our folder cannot be written to, for numba then refuses to use it."""
    try:
        with caching_in(CACHE_FOLDER):
            opened = _ForgivingCache(definition.function)
        require_cached_in(CACHE_FOLDER, opened.cache_path)
    except (RuntimeError, OSError):
        if cache_is_writable():
            raise
        return None
    return opened


def _options(definition: Definition) -> dict[str, Any]:
    # Left unset, `forceinline` would be taken over from whichever caller was compiled first.
    return _OPTIONS | {"forceinline": definition.is_inlined}


@cache
def _dispatcher(definition: Definition) -> tuple[Any, _ForgivingCache | None]:
    dispatcher = CPUDispatcher(
        definition.function, targetoptions=_options(definition), pipeline_class=linking.Pipeline
    )
    if opened := _open_cache(definition):
        dispatcher._cache = opened
        require_cached_in(CACHE_FOLDER, dispatcher.stats.cache_path)
    return dispatcher, opened


@cache
def _callee_type(definition: Definition) -> Any:
    if definition.is_intrinsic:
        cpu_target.typing_context.refresh()
        instructions = _INTRINSICS[definition.function.__name__]
        return cpu_target.typing_context.resolve_value_type(instructions)
    return linking.callee_type(definition.function, _options(definition), definition.is_outlined)


class TunedCompiler:
    def compile(self, definition: Definition, signature: tuple[Any, ...]) -> Compiled:
        dispatcher, opened = _dispatcher(definition)
        misses_before = dispatcher.stats.cache_misses.total()
        entry_point = dispatcher.compile(signature)
        if not callable(entry_point):
            raise TypeError("compiling gave no entry point")
        was_compiled = dispatcher.stats.cache_misses.total() > misses_before
        if was_compiled and opened and not opened.has_disk_failed:
            _require_readable(opened, signature, dispatcher)
        return Compiled(dispatcher, entry_point)

    def callee_type(self, definition: Definition) -> Any:
        return _callee_type(definition)


def _require_readable(opened: _ForgivingCache, signature: tuple[Any, ...], dispatcher: Any) -> None:
    """A cache that never hits would otherwise make every start compile, in silence."""
    for _ in range(2):
        if opened.load_overload(signature, dispatcher.targetctx) is not None:
            return
        # Another process may have written the same index at the same moment.
        opened.save_overload(signature, dispatcher.overloads[signature])
    if not opened.has_disk_failed:
        raise RuntimeError("a kernel that was just cached cannot be loaded again")
