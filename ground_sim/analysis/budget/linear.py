"""A linear model over the spans, put together from named groups of states.

The world is one such model, and what each filter believes of it is another.
"""

import math
from collections.abc import Iterable
from copy import copy
from typing import Self

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.analysis.budget.gathering import Spans

# Where a matrix goes, and its values: [span, row, column], or [row, column] for every span.
_Piece = tuple[slice, slice, Floats]


class LinearModel:
    """Over a span x becomes F x + G w, with w white and of unit variance. Then H x is measured."""

    def __init__(self, measurement_count: int) -> None:
        self._measurement_count = measurement_count
        self.rows: dict[str, slice] = {}
        self.size = 0
        self.noise_labels: list[str] = []  # For each column of G.
        self._f: list[_Piece] = []
        self._g: list[_Piece] = []
        self._h: list[_Piece] = []

    def add(self, name: str, transition: Floats, partials: Floats | None = None) -> None:
        self.rows[name] = slice(self.size, self.size + transition.shape[-1])
        self.size = self.rows[name].stop
        self.drive(name, name, transition)
        if partials is not None:
            self._h.append((slice(None), self.rows[name], partials))

    def drive(self, name: str, by: str, matrix: Floats) -> None:
        self._f.append((self.rows[name], self.rows[by], matrix))

    def disturb(self, names: Iterable[str], root: Floats, label: str) -> None:
        """Let the same noise into each of these groups."""
        root, first = root[..., root.any(axis=tuple(range(root.ndim - 1)))], len(self.noise_labels)
        self.noise_labels += [label] * root.shape[-1]
        columns = slice(first, len(self.noise_labels))
        self._g += [(self.rows[name], columns, root) for name in names]

    def copy(self) -> Self:
        """One that can be added to. The values are shared."""
        twin = copy(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def matrices(self, leg: slice) -> tuple[Floats, Floats, Floats]:
        """F, G and H for some spans."""
        return (
            _assembled(self._f, leg, self.size, self.size),
            _assembled(self._g, leg, self.size, len(self.noise_labels)),
            _assembled(self._h, leg, self._measurement_count, self.size),
        )


def _assembled(pieces: list[_Piece], leg: slice, height: int, width: int) -> Floats:
    whole = np.zeros((leg.stop - leg.start, height, width))
    for rows, columns, values in pieces:
        whole[:, rows, columns] = values[leg] if values.ndim == 3 else values
    return whole


def narrowed(roots: Floats) -> Floats:
    """Roots of the same covariances, with no more columns than rows."""
    return np.asarray(np.linalg.qr(roots.swapaxes(-1, -2), mode="r")).swapaxes(-1, -2)


def clock_span(spans: Spans, white_m2_s: float, walk_m2_s3: float) -> tuple[Floats, Floats]:
    """F and G of an offset and a drift."""
    span_s = spans.span_s
    drift_m_s = math.sqrt(walk_m2_s3 * span_s)
    offset_m = math.sqrt(white_m2_s * span_s + walk_m2_s3 * span_s**3 / 12.0)
    root = np.array([[0.5 * span_s * drift_m_s, offset_m], [drift_m_s, 0.0]])
    return np.array([[1.0, span_s], [0.0, 1.0]]), root


def ageing_span(spans: Spans) -> Floats:
    """What a clock's offset and drift gain from an ageing of 1 m/s2."""
    return np.array([[0.5 * spans.span_s**2], [spans.span_s]])


def band_span(spans: Spans, periods_s: tuple[float, float]) -> tuple[Floats, Floats]:
    """F and G of a damped oscillator, whose first state stands for waves that fill a band.

    It has a variance of one, and as much power in the middle of the band as they have.
    """
    least_s, most_s = periods_s
    turn_rad = math.tau * spans.span_s / math.sqrt(least_s * most_s)
    damping = 2.0 * math.log(most_s / least_s) / math.pi
    rates, modes = np.linalg.eig(turn_rad * np.array([[-damping, -1.0], [1.0, 0.0]]))
    transition = (modes * np.exp(rates) @ np.linalg.inv(modes)).real
    variances, axes = np.linalg.eigh(np.eye(2) - transition @ transition.T)
    return transition, axes * np.sqrt(np.abs(variances))


def markov_span(spans: Spans, time_s: float, felt_each: int) -> tuple[float, float, float]:
    """A Gauss-Markov process of unit sigma: its decay, its noise, and its weight.

    The process is felt once in so many cycles, but is held here for a whole span, in which a
    quick one would have averaged out. The weight gives it back its true power at low frequencies.
    """
    decay, share = math.exp(-spans.span_s / time_s), min(felt_each / spans.cycles, 1.0)
    half = 0.5 * spans.span_s / time_s
    weight = math.sqrt(share * math.tanh(half) / math.tanh(share * half))
    return decay, math.sqrt(-math.expm1(-4.0 * half)), weight


def sudden_noise(spans: Spans, events: Iterable[tuple[int, Floats]]) -> Floats:
    """G of an orbit, from the cycle of each event and a root of the covariance that it adds."""
    roots = np.zeros((spans.count, 6, 6))
    for cycle, root in events:
        held = roots[spans.ending_near(cycle)]
        both = narrowed(np.hstack([held[:, held.any(axis=0)], root]))
        held[:, : both.shape[1]] = both
    return roots
