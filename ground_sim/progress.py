"""How long work tells whoever is watching how far it has come."""

from collections.abc import Callable
from typing import TypeAlias

# Called with a stage's name, the units done, and the units in all.
Progress: TypeAlias = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """For work that nobody watches."""
