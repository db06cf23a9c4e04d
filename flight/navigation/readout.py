"""Reads out the states of a filter that its Solutions leave out."""

import numpy as np

from flight.messages import DRO_B, Estimates
from flight.navigation.navigator import Navigator


def estimates_of(navigator: Navigator) -> Estimates | None:
    """After the last cycle, or None if that has no estimate or the filter only an orbit."""
    memory, names = navigator.latest, navigator.state_names
    rows = [row for row, name in enumerate(names) if "orbit." not in name]
    if not (rows and memory["has_states"]):
        return None
    root = memory["estimate"]["root"][rows]
    pairs = np.empty((len(rows), 2), "<f8")
    pairs[:, 0], pairs[:, 1] = memory["estimate"]["state"][rows], np.sqrt((root * root).sum(axis=1))
    cycle = navigator.cycle - 1
    return Estimates(
        DRO_B, cycle, navigator.epoch_ns(cycle), [names[row] for row in rows], pairs.tobytes()
    )
