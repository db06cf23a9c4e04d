"""What a user can require of a result: the keys, their limits, and the window of days."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from flight.recording.segments import STAGES
from ground_sim.common.errors import InputError
from ground_sim.common.text.limits import (
    Limit,
    parse_amount,
    parse_limit,
    plain_key,
    split_limits,
    summary_of,
)

# Limits are given by key, or as the text that `--require` takes.
Wanted: TypeAlias = Mapping[str, Any] | str | Sequence[str] | None
# A window is (FROM, TO), with None for an open end, or the text that `--window` takes.
WantedDays: TypeAlias = Sequence[float | None] | str | None

PERCENTS = {"p50": 50.0, "p95": 95.0, "p99": 99.0, "p997": 99.7, "p999": 99.9}
STATISTICS = ("rms", *PERCENTS, "max")
RTN_ERRORS = ("radial_error_m", "transverse_error_m", "normal_error_m")
ERRORS = ("position_error_m", "velocity_error_m_s", *RTN_ERRORS, "clock_error_ns")
QUANTITIES = (*ERRORS, "position_sigma_m")
TIMING_COLUMNS = (
    *(f"{stage}_us" for stage in STAGES),
    *("step_us", "cycle_us", "jitter_us", "done_us", "missed", "latency_us", "data_age_s"),
)
# The summary's figures that only a paced flight has.
PACED_FIGURES = ("deadline_misses", "restart_misses", "margin_us", "rate_hz")
# The summary's figures that are a statistic of the cycles, and so can be taken over any window.
FIGURES_OF_CYCLES = {
    "position_rms_m": ("position_error_m", "rms"),
    "velocity_rms_m_s": ("velocity_error_m_s", "rms"),
    "clock_rms_ns": ("clock_error_ns", "rms"),
    "position_sigma_rms_m": ("scored_sigma_m", "rms"),
    "nees_mean": ("nees", "mean"),
    "tracking_share": ("is_tracking", "mean"),
    "confidently_wrong": ("is_confidently_wrong", "mean"),
}
FIGURE_KEYS = {statistic: key for key, statistic in FIGURES_OF_CYCLES.items()}
# The summary's figures that are of the whole, by the kind of result that has them.
_OF_ANY_FLIGHT = ("nis_mean", "final_position_sigma_m", "cycles", "solution_rows")
WHOLE_FIGURES = {
    "run": (
        *_OF_ANY_FLIGHT,
        *PACED_FIGURES,
        *("converged_day", "cramer_rao_final_m", "beam_needed_deg"),
    ),
    "navigation": _OF_ANY_FLIGHT,
    "replay": (*_OF_ANY_FLIGHT, *PACED_FIGURES, "cycles_that_differ", "cycles_missing"),
    "campaign": (
        *("nis_mean", "converged_day", "median_converged_day", "worst_position_rms_m"),
        *("alarms", "failed"),
    ),
    "budget": ("velocity_sigma_rms_m_s",),
}
KEYS = (
    *(f"{name}.{each}" for name in (*QUANTITIES, *TIMING_COLUMNS) for each in STATISTICS),
    *FIGURES_OF_CYCLES,
    *dict.fromkeys(key for keys in WHOLE_FIGURES.values() for key in keys),
)
# For these figures a limit is the least value allowed, and for all others the greatest.
FLOORS = ("tracking_share", "rate_hz", "max_rate_hz", "throughput_hz", "margin_us")

_SHARES = ("tracking_share", "confidently_wrong")
_WINDOW_KEY = "window"  # In a scenario's table.
_LIFTED = re.compile(r"(?P<key>[^=]*)=\s*none\s*", re.IGNORECASE)


class Window(NamedTuple):
    """Days since DRO-B's first cycle, with both ends included. None is an open end."""

    from_day: float | None
    to_day: float | None

    def __str__(self) -> str:
        return ":".join("" if day is None else f"{day:.10g}" for day in self)


@dataclass(frozen=True)
class Requirements:
    limits: Sequence[Limit] = ()
    window: Window | None = None  # None is the last quarter of the days.

    def for_summary(self, entries: list[dict[str, Any]]) -> dict[str, Any]:
        """The keys that a summary gains. With the window, it can be evaluated again as it was."""
        window = None if self.window is None else list(self.window)
        return summary_of(entries) | {"requirements_window": window} if entries else {}


NO_REQUIREMENTS = Requirements()


def statistic_of(key: str) -> tuple[str, str] | None:
    """The quantity and the statistic that a key means, or None for a figure of the whole."""
    quantity, _, statistic = key.partition(".")
    return (quantity, statistic) if statistic else FIGURES_OF_CYCLES.get(key)


def parse_requirements(
    wanted: Wanted,
    window: WantedDays = None,
    table: Mapping[str, Any] | None = None,
    keys: Collection[str] = KEYS,
) -> Requirements:
    """The requirements of a scenario's `table`, with those that were asked for added.

    A limit that is asked for replaces the table's for the same key, and KEY=none removes it.
    """
    underlying = parse_table(table or {})
    limits, displaced = [], set()
    for text in _as_texts(wanted):
        lifted = _LIFTED.fullmatch(text)
        if lifted and (key := plain_key(lifted["key"])) in keys:
            displaced.add(key)
        else:
            limits.append(_parse_requirement("--require", text, keys))
            displaced.add(limits[-1].key)
    kept = [limit for limit in underlying.limits if limit.key not in displaced]
    days = underlying.window if window is None else parse_window("--window", window)
    return Requirements(list(dict.fromkeys([*kept, *limits])), days)


def parse_table(table: Mapping[str, Any]) -> Requirements:
    """A scenario's `[requirements]`, whose values are limits but for that of `window`."""
    others = {key: value for key, value in table.items() if key != _WINDOW_KEY}
    texts = [text for text in _as_texts(others) if not _LIFTED.fullmatch(text)]
    limits = [_parse_requirement("[requirements]", text, KEYS) for text in texts]
    if _WINDOW_KEY not in table:
        return Requirements(limits)
    return Requirements(limits, parse_window(f"[requirements] {_WINDOW_KEY}", table[_WINDOW_KEY]))


def tidied_table(table: Mapping[str, Any]) -> dict[str, float | str]:
    """As a scenario holds it: flat, and with each limit in its key's unit. Raises InputError."""
    flat = by_dotted_key(table)
    parsed = parse_table(flat)
    tidied: dict[str, float | str] = dict.fromkeys(flat, "none")
    tidied |= {limit.key: limit.bound for limit in parsed.limits}
    return tidied | ({_WINDOW_KEY: str(parsed.window)} if parsed.window else {})


def by_dotted_key(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML nests `position_error_m.p99 = 10`, and leaves it flat if the key is in quotes."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = f"{prefix}{name}"
        is_nested = isinstance(value, Mapping)
        found = by_dotted_key(value, f"{key}.") if is_nested else {plain_key(key): value}
        if twice := flat.keys() & found.keys():
            raise InputError(f"the requirement {min(twice)} is given twice")
        flat |= found
    return flat


def parse_window(option: str, given: Sequence[float | None] | str) -> Window:
    usage = f"{option} takes FROM:TO in days, as in 2:5, 2: or :5, and not {given!r:.60}"
    try:
        ends = given.split(":") if isinstance(given, str) else list(given)
        from_day, to_day = map(_parse_day, ends)
    except (TypeError, ValueError):
        raise InputError(usage) from None
    window = Window(from_day or None, to_day)  # Day 0 is the start, however that is written.
    if any(day is not None and day < 0 for day in window):
        raise InputError(f"{option} {window}: days count from 0, which is DRO-B's first cycle")
    if from_day is not None and to_day is not None and from_day > to_day:
        raise InputError(f"{option} {window} is empty: it ends before it begins")
    return window


def _parse_day(end: object) -> float | None:
    text = "" if end is None else str(end).strip()
    return None if text in ("", "inf") else parse_amount(text, "window_day")


def _as_texts(wanted: Wanted) -> list[str]:
    """Each limit as a text of the form KEY=LIMIT."""
    if isinstance(wanted, Mapping):
        return [f"{key}={value}" for key, value in by_dotted_key(wanted).items()]
    texts = [wanted] if isinstance(wanted, str) else wanted or []
    if not (isinstance(texts, Sequence) and all(isinstance(each, str) for each in texts)):
        raise InputError(f"require maps keys to limits, and cannot be {wanted!r:.60}")
    return split_limits(texts)


def _parse_requirement(option: str, text: str, keys: Collection[str]) -> Limit:
    limit = parse_limit(option, text, keys, FLOORS)
    if limit.is_relative:
        raise InputError(f"{option} {limit}: only `profile --budget` takes a ratio")
    if limit.bound < 0:
        raise InputError(f"{option} {limit}: figures are magnitudes, so no limit is negative")
    if limit.key in _SHARES and limit.bound > 1:
        raise InputError(f"{option} {limit}: a share is at most 1; write it as 0.99 or 99%")
    return limit
