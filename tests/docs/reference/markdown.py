"""The pieces of Markdown that every part of the reference uses."""

import re
from collections.abc import Iterable


def code_list(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def prose(text: str) -> str:
    """One line, in which nothing outside backticks can be taken for HTML or emphasis."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    pieces[::2] = [re.sub(r"([<*])", r"\\\1", piece) for piece in pieces[::2]]
    return "".join(pieces)


def literal(value: object) -> str:
    """A value as it is written in TOML."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
    if isinstance(value, list | tuple):
        return f"[{','.join(map(literal, value))}]"
    return f'"{value}"' if isinstance(value, str) else str(value)


def note(*parts: str) -> str:
    return ", ".join(filter(None, parts))
