"""A flight's timing as files: a table of its cycles, and a trace that Perfetto opens."""

import csv
import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.files import whole_text_file, write_whole
from flight.interface import MessageKind
from flight.recording.segments import STAGES
from ground_sim.analysis.results.ground_times import GroundTimes
from ground_sim.analysis.results.timing import INTAKE_STAGES, NOT_TAKEN, Timing
from ground_sim.analysis.timing import known
from ground_sim.astro.timescales import DAY_NS, format_epochs
from ground_sim.report.timing_report import LINK_TITLES

TIMING, TRACE = "timing.csv", "trace.json"
_TRACED_CYCLES, _TRACED_SLOWEST = 10_000, 1000
_NODE_PID, _GROUND_PID = 1, 2

_TraceEvent: TypeAlias = dict[str, Any]


def timing_writers(
    folder: Path, timing: Timing | None, ground_times: GroundTimes, has_trace: bool = True
) -> list[Callable[[], None]]:
    """Each writes one file, so that it can fail alone."""
    if timing is None:
        return []
    writers: list[Callable[[], None]] = [
        partial(_write_table, folder / TIMING, timing),
        partial(ground_times.write, folder),
    ]
    if has_trace:
        writers.append(partial(_write_trace, folder / TRACE, timing))
    return writers


def _write_table(path: Path, timing: Timing) -> None:
    epochs_ns = timing.cycles["epoch_ns"]
    columns = {
        "cycle": timing.cycles["cycle"].tolist(),
        "epoch_utc": format_epochs(epochs_ns),
        "day": _cells((epochs_ns - timing.first_epoch_ns) / DAY_NS, ".8f"),
    }
    for name, values in timing.columns.items():
        columns[name] = _cells(values, ".3f" if name.endswith("_us") else ".12g")
    with whole_text_file(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _cells(values: Floats, form: str) -> Iterator[str]:
    return ("" if math.isnan(value) else format(value, form) for value in values.tolist())


def _write_trace(path: Path, timing: Timing) -> None:
    """In the Trace Event Format, whose times are microseconds.

    Each host is a process whose times count from its own first one, since their clocks cannot be
    aligned. Messages overlap, so they are async events; those of one thread would have to nest.
    """
    rows = _traced_rows(timing)
    first_cycle = timing.cycles[0]
    node_origin_ns = int(first_cycle["began_ns"] - first_cycle["stages_ns"][:INTAKE_STAGES].sum())
    node_origin_ns = int(timing.messages["arrived_ns"].min(initial=node_origin_ns))
    events = [
        _process_name(_NODE_PID, "DRO-B, on its own clock"),
        *_cycle_events(timing, rows, node_origin_ns),
        *_message_events(timing, rows, node_origin_ns),
    ]
    if len(known(timing.latencies_ns)):
        events.append(_process_name(_GROUND_PID, "The ground, on its own clock"))
    write_whole(path, json.dumps({"displayTimeUnit": "ns", "traceEvents": events}))


def _traced_rows(timing: Timing) -> Ints:
    """The first cycles, and the slowest by each measure. A trace of all might not open."""
    rows = np.arange(min(len(timing.cycles), _TRACED_CYCLES))
    for name in ("cycle_us", "done_us", "latency_us"):
        slowest = np.argsort(-timing.columns[name])[:_TRACED_SLOWEST]  # NaN sorts last.
        rows = np.union1d(rows, slowest)
    return rows


def _process_name(pid: int, name: str) -> _TraceEvent:
    return {"ph": "M", "pid": pid, "tid": pid, "name": "process_name", "args": {"name": name}}


def _cycle_events(timing: Timing, rows: Ints, origin_ns: int) -> Iterator[_TraceEvent]:
    """A cycle's stages are drawn end to end, although its frames were read as they came."""

    def stage(name: str, start_ns: int, span_ns: int) -> _TraceEvent:
        times = {"ts": start_ns / 1e3, "dur": span_ns / 1e3}
        return {"ph": "X", "pid": _NODE_PID, "tid": _NODE_PID, "name": name, **times}

    end_ns = 0
    for row in rows.tolist():
        cycle = timing.cycles[row]
        stages_ns = cycle["stages_ns"].tolist()
        end_ns = max(int(cycle["began_ns"]) - sum(stages_ns[:INTAKE_STAGES]) - origin_ns, end_ns)
        figures = {
            name: timing.columns[name][row]
            for name in ("done_us", "margin_us", "latency_us", "data_age_s")
        }
        details = _without_unknown({"late_us": cycle["late_ns"] / 1e3, **figures})
        details |= {"cycle": int(cycle["cycle"]), "measured": bool(cycle["is_measured"])}
        yield stage("cycle", end_ns, sum(stages_ns)) | {"args": details}
        for name, span_ns in zip(STAGES, stages_ns, strict=True):
            yield stage(name, end_ns, span_ns)
            end_ns += span_ns


def _message_events(timing: Timing, rows: Ints, node_origin_ns: int) -> Iterator[_TraceEvent]:
    """On the node a message lasts from its arrival until the cycle that took it began. On the
    ground it lasts from its sending until that cycle's solution came."""
    messages, traced_cycles = timing.messages, timing.cycles["cycle"][rows]
    is_traced = np.isin(timing.taking_rows, rows) | np.isin(messages["read_cycle"], traced_cycles)
    is_traced |= messages["read_cycle"] > timing.cycles["cycle"][-1]
    ground_origin_ns = known(messages["sent_ns"]).min(initial=math.inf)
    for index in np.flatnonzero(is_traced).tolist():
        message, is_taken = messages[index], timing.taking_rows[index] != NOT_TAKEN
        kind = MessageKind(message["kind"]).name.title().replace("_", "")
        name = f"{kind} from {LINK_TITLES[message['link']]}"
        legs_us = {f"{leg}_us": ns[index] / 1e3 for leg, ns in timing.message_legs_ns.items()}
        details = _without_unknown(legs_us)
        details |= {"message": index, "for_cycle": int(message["own_cycle"])}
        arrived_us = int(message["arrived_ns"] - node_origin_ns) / 1e3
        if not is_taken:
            yield from _span(_NODE_PID, f"{name}, not taken", arrived_us, 0.0, details)
            continue
        details["taken_by_cycle"] = int(message["taking_cycle"])
        yield from _span(_NODE_PID, name, arrived_us, details["waiting_us"], details)
        if "whole_us" in details:
            sent_us = float(message["sent_ns"] - ground_origin_ns) / 1e3
            yield from _span(_GROUND_PID, name, sent_us, details["whole_us"], details)


def _span(
    pid: int, name: str, start_us: float, span_us: float, details: dict[str, Any]
) -> Iterator[_TraceEvent]:
    """A local id pairs the two ends, and keeps their track within the process."""
    identity = {"cat": "message", "name": name, "id2": {"local": hex(details["message"])}}
    place = {"pid": pid, "tid": pid}
    yield {"ph": "b", **place, **identity, "ts": start_us, "args": details}
    yield {"ph": "e", **place, **identity, "ts": round(start_us + span_us, 3)}


def _without_unknown(figures: dict[str, float]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {name: float(value) for name, value in figures.items() if not math.isnan(value)}
