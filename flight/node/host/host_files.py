"""Reads what the kernel says of the host."""

import gzip
from pathlib import Path

SYSTEM = Path("/sys")


def read_text(path: Path) -> str:
    """A file's text, which is empty if this host lacks the file or does not let us read it."""
    try:
        data = path.read_bytes()
        return (gzip.decompress(data) if path.suffix == ".gz" else data).decode().strip()
    except (OSError, EOFError, UnicodeError):
        return ""
