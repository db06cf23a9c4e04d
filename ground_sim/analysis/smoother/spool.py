"""Holds the stretches on disk between the passes, so that memory does not grow with a flight."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ground_sim.analysis.smoother.stretches import Stretch


def last_first(stretches: Iterable[Stretch]) -> Iterator[Stretch]:
    """The stretches in reverse, each less the cycles that a later one went over again."""
    with tempfile.TemporaryFile(prefix="dronav-smoother-") as file:
        places = []
        for stretch in stretches:
            places.append((file.tell(), stretch.table))  # Which is large, and shared by many.
            pickle.dump(vars(stretch) | {"table": None}, file, pickle.HIGHEST_PROTOCOL)
        stop = None
        for offset, table in reversed(places):
            file.seek(offset)
            stretch = Stretch(**pickle.load(file) | {"table": table})
            cycles = stretch.cycles
            if stop is not None:
                cycles = range(cycles.start, min(cycles.stop, stop))
            if cycles:
                yield replace(stretch, cycles=cycles)
                stop = cycles.start
