"""A cubic spline, because every run needs one and importing scipy's takes half a second."""

import numpy as np

from flight.compiler.arrays import Floats

_PASSES = 53  # Each halves the error, or better.


class Spline:
    """The not-a-knot spline through each column of `values`. The knots are about evenly spaced."""

    def __init__(self, knots: Floats, values: Floats) -> None:
        self.knots, self._values, self._spans = knots, values.T.copy(), np.diff(knots)
        before, after = self._spans[:-1], self._spans[1:]
        lower, upper = before / (2 * (before + after)), after / (2 * (before + after))
        bends = 3 * np.diff(np.diff(self._values) / self._spans) / (before + after)
        self._curvatures = each = np.zeros_like(self._values)
        for _ in range(_PASSES):  # Jacobi's method, which unlike elimination runs on whole arrays.
            each[:, 1:-1] = bends - lower * each[:, :-2] - upper * each[:, 2:]
            each[:, 0] = each[:, 1] + (each[:, 1] - each[:, 2]) * before[0] / after[0]
            each[:, -1] = each[:, -2] + (each[:, -2] - each[:, -3]) * after[-1] / before[-1]

    def __call__(self, places: Floats) -> Floats:
        """A row for each column of the values."""
        rows = np.clip(np.searchsorted(self.knots, places) - 1, 0, len(self._spans) - 1)
        spans = self._spans[rows]
        shares = (places - self.knots[rows]) / spans
        first, last = self._values[:, rows], self._values[:, rows + 1]
        bows = (2 - shares) * self._curvatures[:, rows]
        bows += (1 + shares) * self._curvatures[:, rows + 1]
        return np.asarray(first + shares * (last - first - (1 - shares) * spans**2 / 6 * bows))
