"""What the commands print, and how they end."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from flight.commands import CommandError
from flight.link import LinkError
from ground_sim.errors import InputError, RunError
from ground_sim.progress import Progress
from ground_sim.tables import Rows, shown

_LOGGED_STEPS = 5  # Lines for each stage, where there is no terminal to draw a bar on.


def printable(text: str) -> str:
    """Users' text, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(text: str) -> None:
    print(printable(f"warning: {text}"), file=sys.stderr, flush=True)


def as_table(rows: Rows) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in rows[0]:
        table.add_column(Text(printable(str(heading))), overflow="fold")
    for row in rows[1:]:
        table.add_row(*(Text(printable(shown(cell))) for cell in row))
    return table


def show(rows: Rows) -> None:
    Console(width=None if sys.stdout.isatty() else 160).print(as_table(rows))


@contextmanager
def progress_display() -> Iterator[Progress]:
    console = Console(stderr=True)
    if not console.is_terminal:
        logged: dict[str, int] = {}

        def log(stage: str, done: int, total: int) -> None:
            if logged.get(stage) != (step := _LOGGED_STEPS * done // total):
                logged[stage] = step
                print(printable(f"{stage}: {100 * done // total}%"), file=sys.stderr, flush=True)

        yield log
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
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    try:
        yield
    except (InputError, LinkError, CommandError) as error:
        _exit(2, f"error: {error}", error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        _exit(2 if error.filename else 1, f"error: {cause}", error)
    except RunError as error:
        _exit(1, f"error: {error}", error)
    except KeyboardInterrupt as interruption:
        _exit(130, "interrupted", interruption)


def _exit(status: int, message: str, error: BaseException) -> None:
    print(printable("\n".join([message, *getattr(error, "__notes__", [])])), file=sys.stderr)
    sys.exit(status)
