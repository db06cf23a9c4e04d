"""Lists of flags, keys and fields, in which what several entries share is said once."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import takewhile

from tests.docs.reference.markdown import prose

# Descriptions are parallel if they share this many words, and differ in one phrase this short.
_FEWEST_SHARED_WORDS = 5
_LONGEST_DIFFERENCE_WORDS = 3
_TIME_CONSTANT = re.compile("The (correlation time|Gauss-Markov time constant) of ")


@dataclass(frozen=True)
class Entry:
    name: str
    description: str
    note: str = ""  # Its type, limits or choices, which stand in brackets after the name.
    time_constant: "Entry | None" = None  # That of the Gauss-Markov process that it sizes.

    @property
    def heading(self) -> str:
        heading = f"`{self.name}` ({self.note})" if self.note else f"`{self.name}`"
        return f"{heading} with {self.time_constant.heading}" if self.time_constant else heading

    @property
    def words(self) -> list[str]:
        """Each word has the space before it, and a comma or a full stop is a word of its own."""
        return re.findall(r" ?\S+?(?=[,.:]?(?: |$))|[,.:]", " " + prose(self.description))


def _with_time_constants(entries: Iterable[Entry]) -> list[Entry]:
    """A time constant is declared right after the size of its process, and joins that entry."""
    joined: list[Entry] = []
    for entry in entries:
        if _TIME_CONSTANT.match(entry.description):
            joined[-1] = replace(joined[-1], time_constant=entry)
        else:
            joined.append(entry)
    return joined


def _common_start(descriptions: list[list[str]]) -> list[str]:
    columns = zip(*descriptions, strict=False)
    return [words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns)]


def _shared_description(group: list[Entry]) -> str | None:
    """One description for all of the entries, or None if they are not parallel."""
    if len(group) == 1:
        return prose(group[0].description)
    descriptions = [entry.words for entry in group]
    start = _common_start(descriptions)
    rests = [words[len(start) :] for words in descriptions]
    end = _common_start([words[::-1] for words in rests])[::-1]
    differences = [words[: len(words) - len(end)] for words in rests]
    if len(start) + len(end) < _FEWEST_SHARED_WORDS:
        return None
    if not all(0 < len(words) <= _LONGEST_DIFFERENCE_WORDS for words in differences):
        return None
    *others, last = ("".join(words) for words in differences)
    return f"{''.join(start)}{','.join(others)} or{last}{''.join(end)}".strip()


def line(entry: Entry) -> str:
    return f"- {entry.heading}: {prose(entry.description)}"


def lines(entries: Iterable[Entry]) -> list[str]:
    """Parallel entries share a line, which stands where the first of them would."""
    groups: list[list[Entry]] = []
    for entry in _with_time_constants(entries):
        if parallel := [group for group in groups if _shared_description([*group, entry])]:
            parallel[0].append(entry)
        else:
            groups.append([entry])
    return [f"- {_heading(group)}: {_shared_description(group)}" for group in groups]


def _heading(group: list[Entry]) -> str:
    """A note that all of the entries have is given once, after the last name."""
    *others, last = group
    if all(entry.note == last.note and not entry.time_constant for entry in group):
        others = [replace(entry, note="") for entry in others]
    return ", ".join(entry.heading for entry in (*others, last))


def listed(entries: Iterable[Entry]) -> str:
    return "\n".join(lines(entries))
