"""From a recording to smoothed solutions."""

from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from flight.compiler.arrays import Ints
from flight.recording.segments import Entry
from ground_sim.analysis.guidance.prediction import Origin
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.smoother.backward import Sweep
from ground_sim.analysis.smoother.reflight import SLOTS
from ground_sim.analysis.smoother.spool import last_first
from ground_sim.analysis.smoother.stretches import Stretch, stretches_of
from ground_sim.common.progress import Progress, silent

_STAGE = "Smoothing"


@dataclass(frozen=True)
class Smoothed:
    solutions: Solutions  # The filter's, with other states, covariances and clocks.
    doubts: list[str]  # Those of the smoothing itself, as sentences.


def smooth(
    entries: Iterable[Entry],
    solutions: Solutions,
    progress: Progress = silent,
    visited_cycles: Container[int] = (),
    visit: Callable[[Origin], None] | None = None,
) -> Smoothed:
    """Give each of a filter's solutions the benefit of all the data in its recording.

    A cycle that the recording lacks keeps the filter's estimate. Raises RecordingError.
    `visit` is shown the whole smoothed estimate at each of `visited_cycles`, while that is at hand.
    """
    cycles = solutions.cycles[solutions.has_states]
    states, clocks = solutions.states.copy(), solutions.clocks.copy()
    is_recorded, total = np.zeros(len(cycles), bool), 2 * len(cycles)

    def rows_of(some: range) -> slice:
        return slice(*np.searchsorted(cycles, (some.start, some.stop)).tolist())

    def forward() -> Iterator[Stretch]:
        for stretch in stretches_of(entries):
            progress(_STAGE, rows_of(stretch.cycles).start, total)
            yield stretch

    progress(_STAGE, 0, total)
    sweep = Sweep(solutions)
    for stretch in last_first(forward()):
        memories, rows = sweep.through(stretch), np.r_[rows_of(stretch.cycles)]
        is_recorded[rows] = True
        rows = rows[memories["has_states"][cycles[rows] % SLOTS] != 0]  # Late data can undo one.
        states[rows] = memories["states"][cycles[rows] % SLOTS]
        if len(clocks):
            clocks[rows] = memories["clock"][cycles[rows] % SLOTS]
        for cycle in stretch.cycles:
            if visit and cycle in visited_cycles:
                visit(sweep.origin_at(stretch, cycle))
        progress(_STAGE, total - rows_of(stretch.cycles).stop, total)
    for run_up in sweep.run_ups:
        run_up.widen(states[rows_of(run_up.cycles)], clocks[rows_of(run_up.cycles)])
    progress(_STAGE, total, total)
    doubts = list(_doubts(cycles[~is_recorded], sweep.failed_cycles))
    return Smoothed(replace(solutions, states=states, clocks=clocks), doubts)


def _doubts(missing_cycles: Ints, failed_cycles: list[int]) -> Iterator[str]:
    if len(missing_cycles):
        yield (
            f"The recording lacks {len(missing_cycles)} cycles, from cycle {missing_cycles[0]} on, "
            "so the smoothed orbit has the filter's there."
        )
    if failed_cycles:
        yield (
            f"The smoother failed numerically in {len(failed_cycles)} of its steps, first at cycle "
            f"{min(failed_cycles)}, and the cycles before each lack the benefit of later data."
        )
