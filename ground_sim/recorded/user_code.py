"""Loads a user's class from their file, and says where their code failed."""

import importlib.util
import sys
import traceback
from pathlib import Path

from ground_sim.common.errors import InputError
from ground_sim.common.invocation import note_input
from ground_sim.recorded.own_filter import FilterMaker
from ground_sim.text.paths import expanded


def filter_from_file(text: str) -> tuple[str, FilterMaker]:
    """The name and the class that `FILE.py:CLASS` means. This runs the file."""
    file, _, name = text.rpartition(":")
    path = expanded(Path(file))
    spec = importlib.util.spec_from_file_location(f"own_filter_{path.stem}", path)
    if not (name.isidentifier() and spec and spec.loader):
        raise InputError(f"--own-filter takes FILE.py:CLASS, not {text!r}")
    note_input(path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.absolute().parent))  # For the modules beside it.
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{path} cannot be loaded: {described(error)}") from error
    if not callable(maker := getattr(module, name, None)):
        raise InputError(f"{path} has no class {name}")
    return name, maker


def described(error: BaseException) -> str:
    """An exception from a user's code, with the last of their lines that it passed through."""
    ours = (str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    places = [
        f" ({f.filename}, line {f.lineno})" for f in frames if not f.filename.startswith(ours)
    ]
    return f"{type(error).__name__}: {error}{''.join(places[-1:])}"
