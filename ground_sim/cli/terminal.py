"""What the commands print, and how they end."""

import errno
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO, cast

from rich import box
from rich.console import Console
from rich.progress import BarColumn, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from flight.commands import CommandError
from flight.node.host.lifeline import abandon
from flight.node.link import LinkError
from ground_sim.common.errors import FULL_DISK, InputError, RunError, describe
from ground_sim.common.escapes import escaped
from ground_sim.common.progress import Progress, in_lines
from ground_sim.report.rows import Rows, shown

# Unicode's classes of the characters that reorder the text after them.
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


class _Forgiving:
    """A stream whose reader may go away, as a closed terminal does, without ending the command."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"  # It may lack the characters of a name.
        try:
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()
        except OSError as error:
            abandon(self._stream)
            # Output that was meant for a file, and is not in it, is a failure.
            if self._stream is sys.stdout and error.errno not in (errno.EIO, errno.EPIPE):
                raise
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _forgiving(stream: TextIO) -> TextIO:
    return cast(TextIO, _Forgiving(stream))


def _tell(text: str) -> None:
    print(printable(text), file=_forgiving(sys.stderr))


def printable(text: str) -> str:
    """Users' text, with nothing in it that a terminal would obey."""
    return "".join("?" if _is_control(character) else character for character in escaped(text))


def _is_control(character: str) -> bool:
    """The joiners and wide spaces with which some scripts spell are not controls."""
    if unicodedata.category(character) in ("Cc", "Zl", "Zp"):
        return character != "\n"
    return unicodedata.bidirectional(character) in _REORDERING


def say(text: str) -> None:
    print(printable(text), file=_forgiving(sys.stdout))


def warn(text: str) -> None:
    _tell(f"warning: {text}")


def as_table(rows: Rows) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in rows[0]:
        table.add_column(Text(printable(str(heading))), overflow="fold")
    for row in rows[1:]:
        table.add_row(*(Text(printable(shown(cell))) for cell in row))
    return table


def show(rows: Rows) -> None:
    width = None if sys.stdout.isatty() else 160
    Console(file=_forgiving(sys.stdout), width=width).print(as_table(rows))


@contextmanager
def progress_display() -> Iterator[Progress]:
    console = Console(file=_forgiving(sys.stderr))
    if not console.is_terminal:
        yield in_lines(_tell)
        return
    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Bars(*columns, console=console, refresh_per_second=4) as bars:
        tasks: dict[str, TaskID] = {}

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(printable(stage))
            bars.update(tasks[stage], completed=done, total=total)

        yield draw


@contextmanager
def plain_failures() -> Iterator[None]:
    """Turns the failures that we expect into a message and an exit status, with no traceback."""
    warnings.filterwarnings("always", category=UserWarning, module="ground_sim")
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    try:
        yield
    except (InputError, LinkError, CommandError) as error:
        _exit(2, f"error: {error}", error)
    except OSError as error:
        is_bad_input = error.filename and error.errno not in FULL_DISK
        _exit(2 if is_bad_input else 1, f"error: {describe(error)}", error)
    except RunError as error:
        _exit(1, f"error: {error}", error)
    except KeyboardInterrupt as interruption:
        _exit(130, "interrupted", interruption)


def _exit(status: int, message: str, error: BaseException) -> None:
    _tell("\n".join([message, *getattr(error, "__notes__", [])]))
    sys.exit(status)
