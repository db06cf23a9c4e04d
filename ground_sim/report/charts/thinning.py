"""Fewer points that give the same picture: no peak, break or span is lost."""

import numpy as np

from flight.compiler.arrays import Floats, Ints

_ORDINARY_DOTS = 4


def kept_rows(values: Floats, most: int, is_scatter: bool = False) -> Ints:
    """At most `most` rows: the ends, and the lowest and highest of each run of neighbours.

    A line also keeps a NaN of each run that has one. A scatter also keeps a few ordinary rows of
    each run, or it would show as two edges with nothing between.
    """
    count, is_known = len(values), np.isfinite(values)
    if count <= most:
        return np.arange(count)
    each = 2 + _ORDINARY_DOTS if is_scatter else 2 if is_known.all() else 3
    size = -(-count // max((most - 2) // each, 1))
    starts = np.arange(0, count, size)

    def runs(series: Floats) -> Floats:
        return np.pad(series, (0, -count % size), mode="edge").reshape(-1, size)

    places = [
        runs(np.where(is_known, values, np.inf)).argmin(axis=1),
        runs(np.where(is_known, values, -np.inf)).argmax(axis=1),
    ]
    if is_scatter:
        ordinary = size * np.arange(_ORDINARY_DOTS) // _ORDINARY_DOTS
        places += [np.full(len(starts), place) for place in ordinary]
    elif each == 3:
        places.append(runs(is_known.astype(float)).argmin(axis=1))
    rows = np.append(starts + np.array(places), [0, count - 1])
    return np.unique(np.minimum(rows, count - 1))


def joined_spans(starts: Floats, stops: Floats, most: int) -> tuple[Floats, Floats]:
    """At most `most` spans that cover these, made by closing the shortest gaps."""
    if len(starts) <= most:
        return starts, stops
    stops = np.maximum.accumulate(stops)
    open_gaps = np.sort(np.argsort(stops[:-1] - starts[1:], kind="stable")[: most - 1])
    return starts[np.append(0, open_gaps + 1)], stops[np.append(open_gaps, -1)]
