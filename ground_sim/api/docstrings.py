"""Completes a public function's docstring from the declarations of its arguments."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from ground_sim.common import arguments
from ground_sim.common.argument_types import Argument

_Function = TypeVar("_Function", bound=Callable[..., Any])
_WIDTH = 92


def documented(*special: Argument) -> Callable[[_Function], _Function]:
    """A decorator that appends an `Args:` section, with the same text as the command's `--help`.

    A parameter such as `days` is described by `arguments.DAYS`, unless one of `special` has its
    name. A parameter that has no declaration fails when the module is imported.
    """
    special_by_name = {each.name: each for each in special}

    def decorate(function: _Function) -> _Function:
        lines = [inspect.getdoc(function) or "", "", "Args:"]
        for name in inspect.signature(function).parameters:
            if name != "self":
                declared = special_by_name.get(name) or getattr(arguments, name.upper())
                entry = f"{name}: {declared.python_help}"
                lines += textwrap.wrap(
                    entry, _WIDTH, initial_indent="    ", subsequent_indent="        "
                )
        function.__doc__ = "\n".join(lines)
        return function

    return decorate
