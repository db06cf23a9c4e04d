"""The decorator that compiles a kernel, and a cache that cannot serve stale or broken code.

numba checks a cached function against its own file only, although the machine code holds every
kernel that it calls. So the cache folder is named after a digest of all the sources that go into
the kernels, and a change to any of them starts a new, empty folder.
"""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

from flight.kernels.compiler.cache_folders import adopt
from flight.kernels.compiler.linking import Kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN and infinity keep their meaning, for rollback needs them.
_FAST_MATH = {"contract", "reassoc"}
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": _FAST_MATH}
# The modules outside `kernels` whose constants are compiled into kernels.
_CONSTANTS = ("common/names.py", "common/table.py", "common/arrays.py")
_KERNELS = Path(__file__).parents[1]
SOURCES = (*sorted(_KERNELS.rglob("*.py")), *(_KERNELS.parent / name for name in _CONSTANTS))


def _cache_folder() -> Path:
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for source in SOURCES:
        digest.update(bytes(source.relative_to(_KERNELS.parent)))
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = os.environ.get("NUMBA_CACHE_DIR") or Path(user_cache) / "dronav"
    return Path(root) / f"kernels-{digest.hexdigest()[:16]}"


CACHE_FOLDER = _cache_folder()
adopt(CACHE_FOLDER, _KERNELS)


def processor() -> str:
    """The architecture, model and features that numba compiles for, and keys its entries by."""
    return repr(cpu_target.target_context.codegen().magic_tuple())


def cache_is_writable() -> bool:
    return os.access(CACHE_FOLDER, os.W_OK)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Treats a damaged entry as a miss, and a failed write as no loss."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own would first load all its registries, which only compiling needs.
            return self._load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def _open_cache(function: Callable[..., Any]) -> _ForgivingCache | None:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE_FOLDER)
    try:
        cache = _ForgivingCache(function)
    except (RuntimeError, OSError):
        return None
    finally:
        numba.config.CACHE_DIR = users_folder
    # Where our folder is unwritable numba falls back on __pycache__, which no digest guards.
    return cache if Path(cache.cache_path).parent == CACHE_FOLDER else None


def kernel(function: _Function, is_inlined: bool = False, is_outlined: bool = False) -> _Function:
    """Compile without numba's runtime, which makes any allocation a compile-time error."""
    # Left unset, `forceinline` would be taken over from whichever caller was compiled first.
    dispatcher = Kernel(function, _OPTIONS | {"forceinline": is_inlined}, is_outlined)
    if cache := _open_cache(function):
        dispatcher._cache = cache
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """A kernel that is copied into its callers, where a profile shows that the call costs."""
    return kernel(function, is_inlined=True)


def outlined(function: _Function) -> _Function:
    """A kernel that is never copied into its callers, being large and called from several."""
    return kernel(function, is_outlined=True)


def entry_point(function: _Function, *arguments: object) -> _Function:
    """A kernel compiled for arguments like these, callable with no check of their types."""
    signature = tuple(map(numba.typeof, arguments))
    return cast(_Function, cast(Any, function).compile(signature))
