"""The fallback: every kernel goes through `numba.njit`, and only numba's public names are used.

It takes longer to compile and to run, and its kernels take their working space from the heap.
"""

import shutil
from typing import Any

import numba

from flight.compiler.cache import CACHE_FOLDER, caching_in, require_cached_in
from flight.compiler.definition import Compiled, Definition

_FOLDER = CACHE_FOLDER / "plain"


class PlainCompiler:
    def __init__(self, *, is_cached: bool) -> None:
        self._is_cached = is_cached
        self._dispatchers: dict[Definition, Any] = {}

    def compile(self, definition: Definition, signature: tuple[Any, ...]) -> Compiled:
        dispatcher = self._dispatcher(definition)
        dispatcher.compile(signature)
        return Compiled(dispatcher, dispatcher)

    def callee_type(self, definition: Definition) -> Any:
        return numba.typeof(self._dispatcher(definition))

    def _dispatcher(self, definition: Definition) -> Any:
        if definition not in self._dispatchers:
            # Without fast-math every copy of a callee rounds alike, so a result cannot depend on
            # which copy was loaded first.
            decorator = numba.njit(cache=self._is_cached, error_model="numpy")
            if self._is_cached:
                with caching_in(_FOLDER):
                    dispatcher = decorator(definition.function)
                require_cached_in(_FOLDER, dispatcher.stats.cache_path)
            else:
                dispatcher = decorator(definition.function)
            self._dispatchers[definition] = dispatcher
        return self._dispatchers[definition]


def discard_cache() -> None:
    """numba fails on a damaged entry, and never replaces it."""
    shutil.rmtree(_FOLDER, ignore_errors=True)
