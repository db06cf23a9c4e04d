"""What a user adds to an orbit file's name: which object is meant, and what its frames mean."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ground_sim.common.errors import InputError
from ground_sim.common.text.spreadsheet import identifier
from ground_sim.formats.frame_meanings import FrameMeanings

_MOST_LISTED = 200


@dataclass(frozen=True)
class Selection:
    name: str | None = None
    is_binding: bool = False  # Otherwise a file's only object is taken, whatever it is called.
    meanings: FrameMeanings = field(default_factory=FrameMeanings)

    def among(self, path: Path, objects: Mapping[str, Sequence[str]]) -> str:
        """The key of the chosen object. `objects` gives the other names of each."""
        if len(objects) == 1 and not self.is_binding:
            return next(iter(objects))
        wanted = self.name or ""
        # Exactly first, so that -5 is not 5, and then however it was typed.
        for found in (
            [key for key in objects if key == wanted],
            [key for key in objects if wanted in objects[key]],
            [key for key in objects if identifier(key) == identifier(wanted)],
            [key for key in objects if identifier(wanted) in map(identifier, objects[key])],
        ):
            if wanted and len(found) == 1:
                return found[0]
        labels = [_label(key, others) for key, others in list(objects.items())[:_MOST_LISTED]]
        if len(objects) > _MOST_LISTED:
            labels.append("...")
        listed = ", ".join(labels)
        count = {1: "one object", 2: "two objects"}.get(len(objects), f"{len(objects)} objects")
        fault = f", and {wanted[:40]!r} does not pick one" if wanted else ""
        raise InputError(
            f"{path}: the file holds {count} ({listed}){fault}; say which, as in "
            f"'{path}#{next(iter(objects))[:40]}'"
        )

    def among_named(self, path: Path, objects: Iterable[tuple[str, str]]) -> tuple[str, str]:
        """One of some pairs of a name and a code. Objects that share a name go by their codes."""
        pairs = list(dict.fromkeys(objects))
        sharing = Counter(name for name, _ in pairs)
        by_key = {}
        for name, code in pairs:
            key = name if sharing[name] == 1 else f"{name} ({code})"
            by_key[key] = name, code
        return by_key[self.among(path, by_key)]


def _label(key: str, others: Sequence[str]) -> str:
    return " = ".join(name[:40] for name in dict.fromkeys([key, *others[:2]]) if name)
