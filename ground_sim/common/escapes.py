r"""File names that are not UTF-8, whose stray bytes Python holds as lone surrogates.

No page, terminal or TOML file can hold those, so each is written as an escape such as `\xbd`.
"""

import re

_SURROGATE_BASE = 0xDC00


def escaped(text: str, backslash: str = "\\") -> str:
    """Text in any script is left as it is. Within TOML's quotes, give a doubled `backslash`."""

    def escape(match: re.Match[str]) -> str:
        return f"{backslash}x{ord(match[0]) % 256:02x}"

    return re.sub("[\ud800-\udfff]", escape, text)


def unescaped(text: str) -> str:
    """The file name that `escaped` was given."""
    return re.sub(r"\\x([89a-f][0-9a-f])", lambda m: chr(_SURROGATE_BASE + int(m[1], 16)), text)
