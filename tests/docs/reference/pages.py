"""Fills in the generated parts of the manual's pages, and leaves the rest as it was written."""

import re
from collections.abc import Callable, Iterable

from tests.docs.reference import flags, protocol, scenario_keys
from tests.reference import ROOT

PAGES = [ROOT / "docs" / name for name in ("commands.md", "scenarios.md", "messages.md")]
# Each part is named in the comment that opens it, and is made of paragraphs.
PARTS: dict[str, Callable[[], Iterable[str]]] = {
    "flags": flags.paragraphs,
    "scenario-keys": scenario_keys.paragraphs,
    "messages": protocol.messages,
    "measurements": protocol.measurements,
    "events": protocol.events,
    "housekeeping": protocol.housekeeping,
    "fates": protocol.fates,
    "commands": protocol.commands,
    "configure": protocol.configure,
}
_PART = re.compile(r"(<!-- make docs: ([\w-]+) -->).*?(<!-- end -->)", re.DOTALL)


def renewed(page: str) -> str:
    def filled(match: re.Match[str]) -> str:
        opening, name, closing = match.groups()
        return "\n\n".join([opening, *filter(None, PARTS[name]()), closing])

    return _PART.sub(filled, page)
