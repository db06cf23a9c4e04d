"""A profile's limits, which are read and judged as any other requirement is."""

from collections.abc import Sequence

from ground_sim.report.requirement_rows import requirement_rows
from ground_sim.report.rows import Rows
from ground_sim.text.limits import Judgement, Limit, judge, made_absolute, parse_limits

__all__ = ["Judgement", "Limit", "judge", "judgement_rows", "made_absolute", "parse_limits"]


def judgement_rows(judgements: Sequence[Judgement]) -> Rows:
    return requirement_rows([each.as_entry() for each in judgements])
