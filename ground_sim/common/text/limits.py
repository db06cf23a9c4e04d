"""Limits on named figures: read from KEY=LIMIT as people type it, and evaluated.

Both `--require` and a profile's `--budget` are built on this, which knows nothing of either.
"""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, TypeAlias

from flight.commands import unknown
from ground_sim.common.errors import InputError

# Gives a figure's value by its key, or None if it was not measured.
Figures: TypeAlias = Callable[[str], float | None]

_TIMES_SIGNS = ("x", "X", "\N{MULTIPLICATION SIGN}")
_AT_MOST, _AT_LEAST = "<\N{LESS-THAN OR EQUAL TO}", ">\N{GREATER-THAN OR EQUAL TO}"
_SIGNS = f"={_AT_MOST}{_AT_LEAST}"
_ASSIGNMENT = re.compile(rf"(?P<key>[^{_SIGNS}]*)(?P<sign>[{_SIGNS}\s]*)(?P<limit>.*)", re.DOTALL)
_NUMBER_AND_UNIT = re.compile(r"(?P<number>[-+]?[\d.,]+(?:[eEdD][-+]?\d{1,3})?)\s*(?P<unit>\D*)")
_BETWEEN_LIMITS = re.compile(r";|,(?!\d)")  # A comma before a digit is part of a number.
_OTHER_SPELLINGS = {"median": "p50", "p99.7": "p997", "p99.9": "p999", "worst": "max"}

# By how a figure's name ends: the power of ten of each unit in which its limit may be written.
_METRES = {"km": 3, "m": 0, "cm": -2, "mm": -3, "um": -6}
_SECONDS = {"s": 0, "ms": -3, "us": -6, "ns": -9}
_UNITS = {
    "_m_s": {f"{unit}/s": power for unit, power in _METRES.items()},
    "_m": _METRES,
    "_s": _SECONDS,
    "_us": {unit: power + 6 for unit, power in _SECONDS.items()},
    "_ns": {unit: power + 9 for unit, power in _SECONDS.items()},
    "_hz": {"hz": 0, "khz": 3},
    "_mb": {"mb": 0},
    "_deg": {"deg": 0},
    "_day": {"d": 0, "day": 0, "days": 0},
    "_percent": {"%": 0},
    "_share": {"%": -2},
    "confidently_wrong": {"%": -2},
}


@dataclass(frozen=True)
class Limit:
    key: str
    bound: float
    is_floor: bool  # Whether the figure must reach the bound, instead of staying within it.
    is_relative: bool = False  # Whether the bound is a multiple of a reference's figure.

    def __str__(self) -> str:
        return f"{self.key}={self.bound:g}{'x' if self.is_relative else ''}"


@dataclass(frozen=True)
class LimitCheck:
    limit: Limit
    value: float | None
    objection: str = ""  # Why the limit is not met, whatever the value is.

    @property
    def margin(self) -> float | None:
        """In the figure's unit. It is negative where the value is beyond the limit."""
        if self.value is None or self.objection:
            return None
        bound = self.limit.bound
        return self.value - bound if self.limit.is_floor else bound - self.value

    @property
    def is_met(self) -> bool:
        return self.margin is not None and self.margin >= 0

    def as_entry(self) -> dict[str, Any]:
        """As a summary lists it under `requirements`."""
        return {
            "key": self.limit.key,
            "limit": self.limit.bound,
            "is_floor": self.limit.is_floor,
            "value": self.value,
            "margin": self.margin,
            "met": self.is_met,
            "notes": [self.objection] if self.objection else [],
        }


def summary_of(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """The keys that a summary gains from its evaluated limits. With no limit there are none."""
    if not entries:
        return {}
    return {"requirements": entries, "requirements_met": all(each["met"] for each in entries)}


def with_objection(summary: dict[str, Any], objection: str) -> dict[str, Any]:
    """The summary of a result that has since proved unfit to meet any limit."""
    entries = [
        each | {"margin": None, "met": False, "notes": [objection]}
        for each in summary.get("requirements", ())
    ]
    return summary | summary_of(entries)


def parse_limits(
    option: str, texts: Sequence[str], keys: Collection[str], floors: Collection[str]
) -> list[Limit]:
    """Each text has one or more KEY=LIMIT, between commas. A LIMIT such as 1.2x is relative.

    `option` is the flag that gave the texts, for error messages.
    """
    return [parse_limit(option, text, keys, floors) for text in split_limits(texts)]


def split_limits(texts: Sequence[str]) -> list[str]:
    """Each KEY=LIMIT by itself. A stray comma is dropped, but not a text that is wholly blank."""
    found = []
    for text in texts:
        found += [part for part in _BETWEEN_LIMITS.split(text) if part.strip()] or [text]
    return found


def parse_limit(option: str, text: str, keys: Collection[str], floors: Collection[str]) -> Limit:
    parts = _ASSIGNMENT.fullmatch(text)
    assert parts  # Each of its groups may be empty.
    key, written = plain_key(parts["key"]), parts["limit"].strip()
    if key not in keys:
        if statistics := [each for each in keys if each.startswith(f"{key}.")]:
            raise InputError(f"{option} {key} needs a statistic: one of {', '.join(statistics)}")
        raise InputError(f"{option} takes KEY=LIMIT: {unknown('figure', key, keys)}")
    if not written:
        raise InputError(f"{option} takes KEY=LIMIT, and {key} is given no limit")
    is_floor, is_relative = key in floors, written.endswith(_TIMES_SIGNS)
    if set(parts["sign"]) & set(_AT_MOST if is_floor else _AT_LEAST):
        sense = "a floor, which it must reach" if is_floor else "a ceiling, which it must not pass"
        raise InputError(f"{option} {key}: its limit is {sense}")
    try:
        bound = parse_amount(written[:-1], "") if is_relative else parse_amount(written, key)
    except ValueError as error:
        raise InputError(f"{option} {key}: {error}") from None
    if is_relative and bound <= 0:
        raise InputError(f"{option} {key}: the ratio {written} must be above zero")
    return Limit(key, bound, is_floor, is_relative)


def plain_key(typed: str) -> str:
    name, dot, statistic = typed.strip().lower().replace("-", "_").partition(".")
    return name + dot + _OTHER_SPELLINGS.get(statistic, statistic)


def parse_amount(text: str, key: str) -> float:
    """A number, with or without a unit, in the unit that the key names. Raises ValueError."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    not_a_number = ValueError(f"{text[:40]!r} is not a number")
    if not (parts := _NUMBER_AND_UNIT.fullmatch(text)):
        raise not_a_number
    number = parts["number"].lower().replace("d", "e")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", number):
        readings = f"{number.replace(',', '')} or {number.replace(',', '.')}"
        raise ValueError(f"{number} could mean {readings}; write one of those")
    name = key.partition(".")[0]
    units = next((units for ending, units in _UNITS.items() if name.endswith(ending)), {})
    unit = parts["unit"].casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    if unit and unit not in units:
        takes = f"which may be in {', '.join(units)}" if units else "which takes no unit"
        raise ValueError(f"{text[:40]!r} is not a number for this figure, {takes}")
    try:
        # Decimal arithmetic makes 99.9 % the very same number as 0.999.
        amount = float(Decimal(number.replace(",", ".")).scaleb(units.get(unit, 0)))
    except ArithmeticError:
        raise not_a_number from None
    if not math.isfinite(amount):
        raise not_a_number
    return amount


def made_absolute(limit: Limit, reference: Figures, reference_name: str) -> Limit:
    if not limit.is_relative:
        return limit
    value = reference(limit.key)
    if value is None:
        raise InputError(f"{limit} is relative to {reference_name}, which has no {limit.key}")
    return replace(limit, bound=limit.bound * value, is_relative=False)


def evaluate(limits: Sequence[Limit], figures: Figures) -> list[LimitCheck]:
    """The limits must be absolute. A figure that was not measured meets none."""
    return [LimitCheck(limit, figures(limit.key)) for limit in limits]
