"""The value that a result has for a required key, and the entry that it makes in a summary."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ground_sim.common.errors import InputError
from ground_sim.common.text.limits import Limit, LimitCheck
from ground_sim.sim.scenario.requirements import WHOLE_FIGURES

INCOMPLETE = "The result is not complete, so it meets no requirement."


class UnmeasurableError(InputError):
    """A result has no means to show a figure. That is bad input, and not a limit that is missed."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key} cannot be evaluated: {cause}")


@dataclass(frozen=True)
class Measurement:
    value: float | None  # Infinite where cycles with no estimate decide it.
    days: Sequence[float] | None = None  # Of its first and last cycles, or None for the whole.
    notes: Sequence[str] = ()

    def evaluated(self, limit: Limit, objection: str) -> dict[str, Any]:
        """The entry for a summary's `requirements`."""
        value = self.value if self.value is not None and math.isfinite(self.value) else None
        entry = LimitCheck(limit, value, objection).as_entry()
        days = None if self.days is None else list(self.days)
        return entry | {"days": days, "notes": [*entry["notes"], *self.notes]}


def objection_to(summary: Mapping[str, Any]) -> str:
    """Why a result meets no requirement, or nothing if it can meet one."""
    if summary.get("complete") is False:
        return INCOMPLETE
    if "trusted" not in summary:
        return (
            "Release 1 kept no verdict on this result, so it meets no requirement. "
            "To get one, repeat its command or replay it."
        )
    return "" if summary["trusted"] else "The result is not trusted, so it meets no requirement."


def require_whole_figure(key: str, kind: str) -> None:
    if key not in WHOLE_FIGURES[kind]:
        raise UnmeasurableError(key, f"a {kind} has no such figure")


def stored_figure(summary: Mapping[str, Any], key: str) -> float | None:
    if key not in summary:
        raise UnmeasurableError(key, "this result's summary did not keep it")
    value = summary[key]
    if isinstance(value, bool) or not isinstance(value, int | float | None):
        raise UnmeasurableError(key, f"the summary is damaged, and gives it as {value!r:.40}")
    return value
