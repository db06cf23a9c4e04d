"""Charts of NEES and NIS, which show whether a filter's covariance is as large as its errors.

Both follow chi-square distributions if it is (Bar-Shalom, Li and Kirubarajan, Estimation with
Applications to Tracking and Navigation, section 5.4).
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy

from flight.compiler.arrays import Floats
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.scoring import Errors, innovation_squares
from ground_sim.astro.timescales import DAY_NS
from ground_sim.report.charts.chart import (
    GREEN,
    GREY,
    RED,
    Band,
    Chart,
    ChartMark,
    Level,
    Line,
    nth_colour,
)

NEES_FREEDOM, NIS_FREEDOM = 6, 1  # The degrees of freedom of a single value.
NIS_TITLE = "NIS of the measurements used"
_NIS_INTERVALS = 100  # Single values scatter too widely to read, so they are averaged.


def consistent_nees(axis: Literal["x", "y"] = "y") -> Level:
    return Level("Consistent NEES", NEES_FREEDOM, axis, colour=GREY)


def nees_over_time(by_filter: Sequence[tuple[str, Errors]]) -> Chart:
    days = np.concatenate([errors.days[[0, -1]] for _, errors in by_filter])
    marks: list[ChartMark] = [
        _chi_square_band(np.array([days.min(), days.max()]), np.ones(2), NEES_FREEDOM)
    ]
    for index, (name, errors) in enumerate(by_filter):
        # Each filter has the colour that its errors have on the chart of errors.
        marks.append(Line(name, errors.days, errors.nees, colour=nth_colour(2 * index)))
    return Chart("NEES", [*marks, consistent_nees()], log_y=True)


def nis_over_time(solutions: Solutions) -> Chart | None:
    """Chart the mean NIS in equal intervals of the flight, if any measurement was used."""
    epochs_ns, squares = innovation_squares(solutions)
    if not len(squares):
        return None
    days = (epochs_ns - solutions.first_epoch_ns) / DAY_NS
    counts, edges = np.histogram(days, _NIS_INTERVALS)
    sums = np.histogram(days, edges, weights=squares)[0]
    middles = (edges[:-1] + edges[1:]) / 2
    return mean_in_band(NIS_TITLE, middles, sums, counts.astype(float), NIS_FREEDOM)


def mean_in_band(title: str, days: Floats, sums: Floats, counts: Floats, freedom: int) -> Chart:
    """Chart the means of `counts` chi-square values, in the band that should hold 95 % of them."""
    has_values = counts > 0
    days, counts = days[has_values], counts[has_values]
    means = sums[has_values] / counts
    marks = [_chi_square_band(days, counts, freedom), Line("Mean", days, means, colour=RED)]
    return Chart(title, marks, log_y=bool((means > 10 * freedom).any()))


def _chi_square_band(days: Floats, counts: Floats, freedom: int) -> Band:
    low, high = (scipy.special.chdtri(freedom * counts, above) / counts for above in (0.975, 0.025))
    return Band("Chi-square, 95 %", days, low, high, colour=GREEN)
