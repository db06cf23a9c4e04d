"""Limits on named figures: read from KEY=LIMIT, and judged. Nothing here knows of profiles."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from flight.commands import unknown
from ground_sim.common.errors import InputError
from ground_sim.report.rows import Rows

# Gives a figure's value by its key, or None if it was not measured.
Figures: TypeAlias = Callable[[str], float | None]

_TIMES_SIGNS = ("x", "X", "\N{MULTIPLICATION SIGN}")


@dataclass(frozen=True)
class Limit:
    key: str
    bound: float
    is_floor: bool  # Whether the figure must reach the bound, instead of staying within it.
    is_relative: bool = False  # Whether the bound is a multiple of a reference's figure.

    def __str__(self) -> str:
        return f"{self.key}={self.bound:g}{'x' if self.is_relative else ''}"


@dataclass(frozen=True)
class Judgement:
    limit: Limit
    value: float | None

    @property
    def margin(self) -> float | None:
        """In the figure's unit. It is negative where the limit is not met."""
        if self.value is None:
            return None
        bound = self.limit.bound
        return self.value - bound if self.limit.is_floor else bound - self.value

    @property
    def is_met(self) -> bool:
        return self.margin is not None and self.margin >= 0


def parse_limits(
    option: str, texts: Sequence[str], keys: Collection[str], floors: Collection[str]
) -> list[Limit]:
    """Each text has one or more KEY=LIMIT, between commas. A LIMIT such as 1.2x is relative.

    `option` is the flag that gave the texts, for error messages.
    """
    limits = []
    for text in (part for each in texts for part in each.split(",")):
        key, _, written = (part.strip() for part in text.partition("="))
        if key not in keys:
            raise InputError(f"{option} takes KEY=LIMIT: {unknown('figure', key, keys)}")
        is_relative = written.endswith(_TIMES_SIGNS)
        try:
            bound = float(written[:-1] if is_relative else written)
        except ValueError:
            bound = math.nan
        if not math.isfinite(bound):
            raise InputError(f"{option} {key}: {written!r} is not a number, nor a ratio like 1.2x")
        if is_relative and bound <= 0:
            raise InputError(f"{option} {key}: the ratio {written} must be above zero")
        limits.append(Limit(key, bound, key in floors, is_relative))
    return limits


def made_absolute(limit: Limit, reference: Figures, reference_name: str) -> Limit:
    if not limit.is_relative:
        return limit
    value = reference(limit.key)
    if value is None:
        raise InputError(f"{limit} is relative to {reference_name}, which has no {limit.key}")
    return replace(limit, bound=limit.bound * value, is_relative=False)


def judge(limits: Sequence[Limit], figures: Figures) -> list[Judgement]:
    """The limits must be absolute. A figure that was not measured meets none."""
    return [Judgement(limit, figures(limit.key)) for limit in limits]


def judgement_rows(judgements: Sequence[Judgement]) -> Rows:
    rows: list[Sequence[object]] = [["Figure", "", "Limit", "Value", "Margin", "Met"]]
    for each in judgements:
        sense = "at least" if each.limit.is_floor else "at most"
        rows.append([each.limit.key, sense, each.limit.bound, each.value, each.margin, each.is_met])
    return rows
