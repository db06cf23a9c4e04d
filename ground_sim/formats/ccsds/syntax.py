"""The two spellings of a CCSDS message, KVN and XML, as one stream of KVN entries."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from ground_sim.common.errors import InputError
from ground_sim.common.text.textfile import TextFile, error_at

# The key of an entry whose value is consecutive lines of plain `KEY = epoch number`, as they stand.
OBSERVATIONS = "observations"

_OBSERVATIONS_OR_LINE = re.compile(
    r"((?:[ \t]*+(?!COMMENT)[A-Z][A-Z0-9_]*+[ \t]*+=[ \t]*+"
    r"[0-9]{4}-[-0-9T:.Z]++[ \t]++[-+.0-9eE]++[ \t]*+\n)++)"
    r"|\s*\n|[^\n]*\n?",
    re.ASCII | re.IGNORECASE,
)
_MARKER = re.compile(r"(META|DATA|COVARIANCE)_(START|STOP)", re.IGNORECASE)
_COMMENT = re.compile(r"COMMENT\b", re.IGNORECASE)
AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE_ROWS = [[f"C{row}_{column}" for column in AXES[: i + 1]] for i, row in enumerate(AXES)]
UNITS = {axis: "km/s" if "DOT" in axis else "km" for axis in AXES} | {
    name: ("km**2", "km**2/s", "km**2/s**2")[name.count("DOT")]
    for row in COVARIANCE_ROWS
    for name in row
}
_GROUPS = ("STATEVECTOR", "COVARIANCEMATRIX", "OBSERVATION")
_XML_PIECE = 2**16
_MAX_DEPTH = 16


class Statement(NamedTuple):
    """`KEY = value`, a marker such as META_START with no value, or a data line with no key."""

    line: int
    key: str
    value: str


def read_entries(file: TextFile) -> Iterator[Statement]:
    """Every entry but the comments. Keys are in upper case."""
    blocks = file.blocks()
    for line, block in blocks:
        if text := block.lstrip():
            line += block.count("\n", 0, len(block) - len(text))
            if text.startswith("<"):
                return _xml_entries(file.path, line, chain([text], (later for _, later in blocks)))
            return _kvn_entries(chain([(line, text)], blocks))
    return iter(())


def _kvn_entries(blocks: Iterable[tuple[int, str]]) -> Iterator[Statement]:
    is_in_data = False
    for number, block in blocks:
        for match in _OBSERVATIONS_OR_LINE.finditer(block):
            if match[1] and is_in_data:
                yield Statement(number, OBSERVATIONS, match[1])
            elif not match[0].isspace():
                for offset, line in enumerate(match[0].split("\n")):
                    if entry := _kvn_entry(number + offset, line.strip()):
                        if entry.key in ("DATA_START", "DATA_STOP"):
                            is_in_data = entry.key == "DATA_START"
                        yield entry
            number += match[0].count("\n")


def _kvn_entry(number: int, line: str) -> Statement | None:
    if not line or _COMMENT.match(line):
        return None
    key, equals, value = line.partition("=")
    if equals or _MARKER.fullmatch(line):
        return Statement(number, key.strip().upper() or "=", value.strip())
    return Statement(number, "", line)


def _xml_entries(path: Path, first_line: int, blocks: Iterable[str]) -> Iterator[Statement]:
    translator = _XmlTranslator(path)
    translator.lines_skipped = first_line - 1
    pieces = (
        text[at : at + _XML_PIECE] for text in blocks for at in range(0, len(text), _XML_PIECE)
    )
    try:
        for piece in chain(pieces, [""]):
            translator.parser.Parse(piece, not piece)
            yield from translator.entries
            translator.entries.clear()
    except expat.ExpatError as error:
        cause = f"malformed XML ({expat.ErrorString(error.code)})"
        cause += "" if piece else "; is the file cut short?"
        raise error_at(path, error.lineno + translator.lines_skipped, cause) from None


class _XmlTranslator:
    """Turns expat's events into the entries that the same message has in KVN."""

    def __init__(self, path: Path) -> None:
        self.entries: list[Statement] = []
        self.lines_skipped = 0
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._open
        self.parser.EndElementHandler = self._close
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._path = path
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._take_text
        self._open_tags: list[Statement] = []
        self._group: dict[str, Statement] = {}
        self._is_leaf = False
        self._is_flat = False  # An OPM's KVN has a key, and maybe a unit, for every number.

    def _error(self, cause: str) -> InputError:
        return error_at(self._path, self._line, cause)

    @property
    def _line(self) -> int:
        return self.parser.CurrentLineNumber + self.lines_skipped

    def _take_text(self, text: str) -> None:
        """Blanks between elements are not kept, since there may be any number of them."""
        if self._is_leaf:
            self._text.append(" " if text.isspace() else text)

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("a DOCTYPE is refused, so that XML entities are never expanded")

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        tag, line = name.rpartition(":")[2].upper(), self._line
        if len(self._open_tags) == _MAX_DEPTH:
            raise self._error("elements are nested too deeply")
        units = attributes.get("units", "")
        if tag in UNITS and not self._is_flat and units.lower() not in ("", UNITS[tag]):
            raise self._error(f"{tag} must be in {UNITS[tag]}, not {units[:40]!r}")
        if attributes.get("id", "").upper().startswith("CCSDS_") and tag != "NDM":
            self._is_flat = tag == "OPM"
            self.entries.append(
                Statement(line, attributes["id"].upper(), attributes.get("version", ""))
            )
        elif tag == "METADATA":
            self.entries.append(Statement(line, "META_START", ""))
        elif tag == "DATA":
            self.entries.append(Statement(line, "DATA_START", ""))
        self._open_tags.append(
            Statement(line, tag, f" [{units}]" if units and self._is_flat else "")
        )
        self._text.clear()
        self._is_leaf = True

    def _close(self, _: str) -> None:
        line, tag, units = self._open_tags.pop()
        parent = self._open_tags[-1].key if self._open_tags else ""
        groups = () if self._is_flat else _GROUPS
        if tag in groups:
            self._close_group(line, tag)
        elif tag in ("METADATA", "DATA"):
            self.entries.append(Statement(self._line, f"{tag[:4]}_STOP", ""))
        elif self._is_leaf and tag != "COMMENT" and parent != "":
            entry = Statement(line, tag, "".join(self._text).strip() + units)
            if parent not in groups:
                self.entries.append(entry)
            elif self._group.setdefault(tag, entry) is not entry:
                raise self._error(f"{tag} is given twice")
        self._is_leaf = False

    def _close_group(self, line: int, tag: str) -> None:
        group, self._group = self._group, {}

        def values(*keys: str) -> str:
            for key in keys:
                if key not in group or len(group[key].value.split()) != 1:
                    where = group[key].line if key in group else line
                    raise error_at(self._path, where, f"{tag.lower()} needs one value for {key}")
            return " ".join(group[key].value for key in keys)

        if tag == "STATEVECTOR":
            self.entries.append(Statement(line, "", values("EPOCH", *AXES)))
        elif tag == "OBSERVATION":
            self.entries += [
                Statement(entry.line, key, values("EPOCH", key))
                for key, entry in group.items()
                if key != "EPOCH"
            ]
        else:
            self.entries.append(Statement(line, "COVARIANCE_START", ""))
            self.entries.append(Statement(line, "EPOCH", values("EPOCH")))
            if "COV_REF_FRAME" in group:
                self.entries.append(group["COV_REF_FRAME"])
            self.entries += [Statement(line, "", values(*row)) for row in COVARIANCE_ROWS]
            self.entries.append(Statement(line, "COVARIANCE_STOP", ""))
