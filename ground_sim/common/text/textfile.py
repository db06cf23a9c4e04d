"""The one place that reads users' text files, however their editor saved them."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ground_sim.common.errors import InputError
from ground_sim.common.invocation import note_input
from ground_sim.common.text.compression import unpacked
from ground_sim.common.text.encodings import KEEP_BYTES, encoding_of

MAX_FILE_BYTES = 256 * 2**20
PLAIN_NUMBER = str.maketrans({"D": "e", "d": "e", "\N{MINUS SIGN}": "-"})

_BLOCK = 2**20


class LineError(InputError):
    line = 0


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Unpacked, if the file is compressed. The limit holds both before and after."""
    try:
        if path.stat().st_size <= limit_bytes:
            with path.open("rb") as file, io.BytesIO() as data:
                # A pipe has no size to check beforehand.
                while data.write(file.read(_BLOCK)) and data.tell() <= limit_bytes:
                    pass
                if data.tell() <= limit_bytes:
                    note_input(path, data.getvalue())
                    return unpacked(data.getvalue(), limit_bytes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    raise _too_large(path, limit_bytes)


def _too_large(path: Path, limit_bytes: int) -> InputError:
    return InputError(f"{path}: the file is larger than the limit of {limit_bytes / 2**20:g} MiB")


class TextFile:
    """A file's text, with no byte-order mark, plain spaces, and line feeds between its lines."""

    def __init__(self, path: Path, limit_bytes: int, data: bytes | None = None) -> None:
        """`data` is what `read_bytes` gave, if the file has been read already."""
        data = read_bytes(path, limit_bytes) if data is None else data
        if len(data) > limit_bytes:
            raise _too_large(path, limit_bytes)
        self.path = path
        self.unended_line: int | None = None  # The last, once read, if no line feed follows it.
        self.encoding = encoding_of(data)
        errors = "strict" if self.encoding.startswith("utf") else KEEP_BYTES
        self._file = io.TextIOWrapper(io.BytesIO(data), self.encoding, errors)

    def read(self) -> str:
        return "".join(block for _, block in self.blocks())

    def lines(self, padding: str = "") -> Iterator[tuple[int, str]]:
        """As `numbered_lines`, without holding the whole text."""
        for first, block in self.blocks():
            yield from numbered_lines(block, padding, first)

    def stripped_lines(self) -> Iterator[tuple[int, str]]:
        return ((number, line.strip()) for number, line in self.lines())

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Whole lines, many at a time, with the number of the first."""
        line = 1
        while block := self._next_block(line):
            first, line = line, line + block.count("\n")
            if not block.endswith("\n"):
                self.unended_line = line
            yield first, block
        self._file.close()

    def _next_block(self, line: int) -> str:
        try:
            block = self._file.read(_BLOCK)
            rest = "" if "\0" in block else self._file.readline(MAX_FILE_BYTES)
        except UnicodeError as error:
            raise InputError(f"{self.path}: the text is damaged or cut short ({error})") from None
        if len(rest) == MAX_FILE_BYTES:
            cause = f"a line is longer than {MAX_FILE_BYTES // 2**20} MiB"
            raise error_at(self.path, line + block.count("\n"), cause)
        block += rest
        if "\0" in block:
            cause = "there is a NUL character, so this is not a text file, or it is incomplete"
            raise error_at(self.path, line + block.count("\n", 0, block.index("\0")), cause)
        return block.replace("\N{NO-BREAK SPACE}", " ").replace("\ufeff", "").rstrip("\x1a")


@contextmanager
def open_text(
    path: Path, limit_bytes: int = MAX_FILE_BYTES, data: bytes | None = None
) -> Iterator[TextFile]:
    """A fault in a last line that has no line feed is given its likely cause."""
    file = TextFile(path, limit_bytes, data)
    try:
        yield file
    except LineError as error:
        if error.line == file.unended_line and "cut short" not in str(error):
            raise InputError(f"{error}; is the file cut short?") from None
        raise


def numbered_lines(text: str, padding: str = "", first: int = 1) -> Iterator[tuple[int, str]]:
    """The lines that hold more than blanks and `padding`, each with its number and as it stands.

    A run of other lines is skipped in one match, so that millions of them cost almost nothing.
    """
    skip_padding = re.compile(rf"[\s{re.escape(padding)}]*").match
    number, stop = first, 0
    while (gap := skip_padding(text, stop)) and gap.end() < len(text):
        number += text.count("\n", stop, gap.end())
        start = text.rfind("\n", 0, gap.end()) + 1
        if (stop := text.find("\n", gap.end())) < 0:
            stop = len(text)
        yield number, text[start:stop]


def parse_number(text: str) -> float:
    """A finite number, whose exponent may be Fortran's D. Raises ValueError."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.translate(PLAIN_NUMBER))
        except ValueError:
            value = math.nan
    if not math.isfinite(value) or "_" in text:
        hint = ": the decimal mark is a point" if "," in text else ""
        raise ValueError(f"{text[:40]!r} is not a finite number{hint}")
    return value


def error_at(path: Path, line: int, cause: object) -> InputError:
    error = LineError(f"{path}, line {line}: {cause}")
    error.line = line
    return error
