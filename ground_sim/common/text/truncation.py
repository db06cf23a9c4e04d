"""Tells a last number that was cut short from one that merely has no line feed after it."""

import re
from collections.abc import Sequence

_NUMBER = re.compile(r"[^.,eEdD]*[.,]?(\d*)(?:[eEdD][-+]?(\d*))?")
_SURE_DECIMALS, _SURE_SHORTFALL = 5, 3  # Trailing zeros are trimmed this far once in a thousand.
_TYPED_DECIMALS = 2  # People type numbers this short at any length.
_AMPLE_DECIMALS = 12


def cut_short(last: str) -> str:
    return (
        f"the file ends in {last[:40]!r} with no line feed, and seems to be cut short; "
        "if it is whole, end its last line"
    )


def may_be_cut(last: str, others: Sequence[str]) -> bool:
    """Whether it is shorter than others of its kind. Raises ValueError if that leaves no doubt."""
    decimals, exponent_digits = _shape(last)
    usual_decimals, usual_exponent_digits = zip(*map(_shape, others or [last]), strict=True)
    fewest = min(usual_decimals)
    if exponent_digits < min(usual_exponent_digits):
        is_sure = fewest >= _SURE_DECIMALS
    elif exponent_digits or decimals >= min(fewest, _AMPLE_DECIMALS) or fewest <= _TYPED_DECIMALS:
        return False
    else:
        is_sure = fewest >= max(_SURE_DECIMALS, decimals + _SURE_SHORTFALL)
        if not is_sure and fewest != max(usual_decimals):
            return False
    if is_sure:
        raise ValueError(cut_short(last))
    return True


def _shape(number: str) -> tuple[int, int]:
    match = _NUMBER.fullmatch(number)
    return (len(match[1]), len(match[2] or "")) if match else (0, 0)
