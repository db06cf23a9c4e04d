"""A flight's timing as figures, under the same names for a run, a replay and a profile."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats
from flight.node.events import StampedEvent
from flight.recording.segments import STAGES
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.analysis.results.timing import Timing
from ground_sim.analysis.timing_statistics import clock_drift, distribution
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.wall_time import format_wall_time

_MOST_NAMED_RESTARTS = 5


def timing_samples(timing: Timing) -> dict[str, Floats]:
    """Return each distribution's samples. The quicker cycles with no measurement stand apart."""
    columns, is_measured = timing.columns, timing.cycles["is_measured"]
    stages = {f"{stage}_us": columns[f"{stage}_us"] for stage in STAGES}
    totals = {
        "step_us": columns["propagate_us"] + columns["update_us"],
        "cycle_us": columns["cycle_us"],
    }
    of_every_cycle = "done_us", "jitter_us", "latency_us", "data_age_s"
    return {
        **{name: us[is_measured] for name, us in (stages | totals).items()},
        **{f"unmeasured_{name}": us[~is_measured] for name, us in totals.items()},
        **{name: known(columns[name]) for name in of_every_cycle},
    }


def known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def timing_figures(timing: Timing) -> dict[str, Any]:
    """Return the timing figures. Those that need deadlines are None for a flight in lockstep."""
    cycles, period_ns = timing.cycles, timing.period_ns
    margins_us = known(timing.columns["margin_us"][~cycles["is_catching_up"]])
    figures = {
        **{name: distribution(values) for name, values in timing_samples(timing).items()},
        "measured_cycles": int(cycles["is_measured"].sum()),
        "unmeasured_cycles": int((~cycles["is_measured"]).sum()),
        "rate_hz": 1e9 / period_ns if period_ns else None,
        "period_us": period_ns / 1e3 if period_ns else None,
        "margin_us": float(margins_us.min()) if len(margins_us) else None,
        "deadline_misses": int(timing.is_missed.sum()) if period_ns else None,
        "restart_misses": int(timing.is_missed_by_restart.sum()) if period_ns else None,
    }
    drift = None
    if not figures["restart_misses"]:  # The node's clock may have started again.
        heard = cycles[np.isfinite(cycles["received_ns"])]
        drift = clock_drift(heard["began_ns"], heard["received_ns"].astype(np.int64))
    figures["clock_drift_ppm"], figures["clock_drift_sigma_ppm"] = drift or (None, None)
    return figures


def restarts(events: Sequence[StampedEvent]) -> list[dict[str, Any]]:
    """List each restart, with the epoch and wall time at which it resumed, and its downtime."""
    return [
        {
            "epoch_utc": format_epoch(each.event.epoch_ns),
            "wall_utc": format_wall_time(each.wall_ns),
            "downtime_s": each.data.get("downtime_s"),
            "detail": each.event.detail,
        }
        for each in events
        if each.event.name == "resumed"
    ]


def timing_summary(telemetry: Telemetry) -> dict[str, Any]:
    """Return the timing keys for the summary of a run or a replay."""
    figures = timing_figures(telemetry.timing) if telemetry.timing else {}
    return figures | {"restarts": restarts(telemetry.stamped_events)}


def describe_restarts(events: Sequence[StampedEvent]) -> str:
    """A clause such as `DRO-B restarted at ... (down for 2.1 s)`, or nothing."""
    phrases = []
    for restart in restarts(events):
        downtime_s = restart["downtime_s"]
        downtime = "" if downtime_s is None else f" (down for {downtime_s:.1f} s)"
        phrases.append(f"at {restart['epoch_utc']} UTC{downtime}")
    if len(phrases) > _MOST_NAMED_RESTARTS:
        phrases[_MOST_NAMED_RESTARTS:] = [f"and {len(phrases) - _MOST_NAMED_RESTARTS} more times"]
    return f"DRO-B restarted {', '.join(phrases)}" if phrases else ""


def timing_warnings(
    timing: Timing | None, events: Sequence[StampedEvent], counted_misses: int = 0
) -> Iterator[str]:
    """`counted_misses` is the node's own count, which serves where there is no recording."""
    restarted = describe_restarts(events)
    if timing and timing.is_paced:
        restart_misses = int(timing.is_missed_by_restart.sum())
        other_misses = int(timing.is_missed.sum()) - restart_misses
        if restarted:
            yield f"{restarted}, which cost {restart_misses} deadlines"
        if other_misses and restarted:
            yield f"DRO-B missed {other_misses} more deadlines while it was running"
        elif other_misses:
            yield f"DRO-B missed {other_misses} deadlines at this speed"
    elif counted_misses and restarted:
        yield f"{restarted}, and missed {counted_misses} deadlines after that"
    elif counted_misses:
        yield f"DRO-B missed {counted_misses} deadlines at this speed"
