"""Where compiled kernels are kept, so that the cache cannot serve stale or unsuitable code.

numba checks a cached function against its own file and the processor only, although the machine
code holds every kernel that it calls, and depends on numba's settings. So the folder is named after
a digest of all the sources, and has a subfolder for each choice of those settings.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numba

from flight.compiler.cache_folders import adopt

_FLIGHT = Path(__file__).parents[1]
SOURCES = tuple(
    sorted(path for name in ("compiler", "core") for path in (_FLIGHT / name).rglob("*.py"))
)

# Importing numba imports all of these.
_PACKAGES = ("numba", "llvmlite", "numpy")
# The settings in `numba.config` that change the machine code. Each has a NUMBA_ variable.
_CODE_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "DISABLE_JIT",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "FULL_TRACEBACKS",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)


def _folder_for_sources() -> Path:
    versions = [sys.version, *(sys.modules[name].__version__ for name in _PACKAGES)]
    digest = hashlib.sha256(repr(versions).encode())
    for source in SOURCES:
        digest.update(bytes(source.relative_to(_FLIGHT)))
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = os.environ.get("NUMBA_CACHE_DIR") or Path(user_cache) / "dronav"
    return Path(root) / f"kernels-{digest.hexdigest()[:16]}"


def _subfolder_for_settings() -> str:
    # A setting of 0 and one that is not set both mean "off".
    settings = [getattr(numba.config, name, None) or None for name in _CODE_SETTINGS]
    return f"settings-{hashlib.sha256(repr(settings).encode()).hexdigest()[:8]}"


def _claim_folder() -> Path:
    parent = _folder_for_sources()
    adopt(parent, _FLIGHT)
    folder = parent / _subfolder_for_settings()
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    return folder


CACHE_FOLDER = _claim_folder()


def cache_is_writable() -> bool:
    """By trying, since a full disk does not show in a folder's permissions."""
    try:
        with tempfile.TemporaryFile(dir=CACHE_FOLDER, buffering=0) as file:
            file.write(b"?")
    except OSError:
        return False
    return True


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    """Point numba at a folder for the caches that are opened within the block."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = users_folder


def require_cached_in(folder: Path, cache_path: str | None) -> None:
    """numba may choose `__pycache__` instead, which no digest guards."""
    if cache_path is None or not Path(cache_path).is_relative_to(folder):
        raise RuntimeError(f"numba would cache in {cache_path}, and not in {folder}")
