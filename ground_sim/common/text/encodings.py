"""Tells a file's encoding, and matches names across code pages without guessing at any."""

import codecs
import re
from contextlib import suppress

# A file that is not Unicode, and does not say what it is, is read as this. Keys and numbers are
# ASCII in every code page, so only comments and names can come out wrong.
FALLBACK = "cp1252"
# Gives each of the five bytes that it lacks a character too, as Windows does, so none is lost.
KEEP_BYTES = "dronav-keep-bytes"

_BLOCK_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{1,80}encoding\s*=\s*["']([-\w]+)""")
_CODE_PAGES = (
    *("utf-8", "gb18030", "cp950", "cp932", "euc_jp", "cp949", "cp874", "cp437", "cp850", "cp866"),
    *(f"cp{number}" for number in range(1250, 1259)),
    *("koi8_r", "iso8859_2", "iso8859_5", "iso8859_7", "iso8859_15", "mac_roman"),
)


def _keep_bytes(error: UnicodeError) -> tuple[str | bytes, int]:
    if isinstance(error, UnicodeDecodeError):
        return error.object[error.start : error.end].decode("latin-1"), error.end
    assert isinstance(error, UnicodeEncodeError)
    return error.object[error.start : error.end].encode("latin-1"), error.end


codecs.register_error(KEEP_BYTES, _keep_bytes)


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:4].count(0) == 2:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    with suppress(UnicodeDecodeError):
        blocks = (data[at : at + _BLOCK_BYTES] for at in range(0, len(data), _BLOCK_BYTES))
        for _ in codecs.iterdecode(blocks, "utf-8"):
            pass
        return "utf-8"
    if declaration := _DECLARATION.match(data):
        with suppress(LookupError, UnicodeError):
            declared = codecs.lookup(declaration[1].decode()).name
            if not declared.startswith("utf") and b"<".decode(declared) == "<":
                return declared
    return FALLBACK


def other_readings(name: str) -> set[str]:
    """What the same name may read as in another file, if either file is in a legacy code page."""
    readings = set()
    for page in () if name.isascii() else _CODE_PAGES:
        with suppress(UnicodeError):  # The other file is the one in this code page.
            data = name.encode(page)
            readings |= {data.decode(each, KEEP_BYTES) for each in (FALLBACK, "utf-8")}
        for read_as in (FALLBACK, "utf-8"):  # This file is, and a few such bytes pass for UTF-8.
            with suppress(UnicodeError):
                readings.add(name.encode(read_as, KEEP_BYTES).decode(page))
    return readings - {name}
