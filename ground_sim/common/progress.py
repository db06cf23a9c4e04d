"""How long work tells whoever is watching how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

# Called with a stage's name, the units done, and the units in all.
Progress: TypeAlias = Callable[[str, int, int], None]

_LOGGED_STEPS = 5


def silent(name: str, done: int, total: int) -> None:
    """For work that nobody watches."""


def in_lines(write: Callable[[str], None]) -> Progress:
    """A few lines for each stage, where there is no terminal to draw a bar on."""
    logged: dict[str, int] = {}

    def log(name: str, done: int, total: int) -> None:
        if logged.get(name) != (step := _LOGGED_STEPS * done // total):
            logged[name] = step
            write(f"{name}: {100 * done // total}%")

    return log


@contextmanager
def stage(progress: Progress, name: str) -> Iterator[None]:
    """For work that cannot say how far it has come."""
    progress(name, 0, 1)
    yield
    progress(name, 1, 1)
