"""File names as people type them."""

from pathlib import Path


def expanded(path: Path) -> Path:
    """With a leading ~ as the home folder: no shell expands `--out=~/x`, or a name in a file."""
    try:
        return path.expanduser()
    except RuntimeError:  # There is no such user, so it is a name like any other.
        return path
