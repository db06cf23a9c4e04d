"""Loads a user's class from their file, and says where their code failed."""

import importlib.util
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from ground_sim.common.errors import InputError
from ground_sim.common.invocation import note_input
from ground_sim.common.text.paths import expanded
from ground_sim.ops.recordings.own_filter import FilterMaker, OwnFilter, Setup


class _PrivateImports:
    """The search path and the modules of one filter's file, which no other filter sees.

    Two versions of a filter often have modules of the same names. Installed packages are shared.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._search_path = [str(folder), *sys.path]
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def in_force(self) -> Iterator[None]:
        shared_path, shared_names = sys.path[:], set(sys.modules)
        sys.path[:] = self._search_path
        sys.modules.update(self._modules)
        try:
            yield
        finally:
            self._search_path = sys.path[:]  # The user's code may have added to it.
            added = (Path(each).resolve() for each in sys.path if each not in shared_path)
            folders = {self._folder, *added}
            new_names = set(sys.modules) - shared_names
            own = {name for name in new_names if _is_found_in(sys.modules[name], folders)}
            self._modules = {
                name: sys.modules.pop(name) for name in new_names if name.partition(".")[0] in own
            }
            sys.path[:] = shared_path


def _is_found_in(module: ModuleType, folders: set[Path]) -> bool:
    """Whether it is a module or a package that lies directly in one of these."""
    spec = getattr(module, "__spec__", None)
    if spec is None or "." in spec.name:
        return False
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location else [])
    return any(Path(place).parent.resolve() in folders for place in places)


@dataclass(frozen=True)
class _FileFilter:
    maker: FilterMaker
    imports: _PrivateImports

    def __call__(self, setup: Setup) -> OwnFilter:
        return self.maker(setup)


def filter_from_file(text: str) -> tuple[str, FilterMaker]:
    """The name and the class that `FILE.py:CLASS` means. This runs the file."""
    file, _, name = text.rpartition(":")
    path = expanded(Path(file))
    spec = importlib.util.spec_from_file_location(f"own_filter_{path.stem.replace('.', '_')}", path)
    if not (name.isidentifier() and spec and spec.loader):
        raise InputError(f"--own-filter takes FILE.py:CLASS, not {text!r}")
    note_input(path)
    imports = _PrivateImports(path.absolute().parent.resolve())
    with imports.in_force(), chdir(Path()):
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            raise InputError(f"{path} cannot be loaded: {described(error)}") from error
    if not callable(maker := getattr(module, name, None)):
        raise InputError(f"{path} has no class {name}")
    return name, _FileFilter(maker, imports)


@contextmanager
def running(maker: FilterMaker) -> Iterator[None]:
    """Give a filter its own modules.

    Its changes to the working folder, numpy's error handling and the warning filters are undone.
    """
    imports = maker.imports.in_force() if isinstance(maker, _FileFilter) else nullcontext()
    with imports, chdir(Path()), np.errstate(), warnings.catch_warnings():
        yield


def described(error: BaseException) -> str:
    """An exception from a user's code, with the last of their lines that it passed through."""
    ours = (str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    places = [
        f" ({f.filename}, line {f.lineno})" for f in frames if not f.filename.startswith(ours)
    ]
    return f"{type(error).__name__}: {error}".removesuffix(": ") + "".join(places[-1:])
