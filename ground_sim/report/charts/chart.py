"""What a chart can show. Pass whole series and plain text: the page thins and escapes them.

    error, sigma = Line("Error", days, errors_m), Line("Sigma", days, sigmas_m)
    page.add("Errors", "Estimate less truth.", [Chart("Position (m)", [error, sigma], log_y=True)])

Within a section, marks of one name share a colour and an entry in the legend.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from flight.compiler.arrays import Bools, Floats

DAY_LABEL = "Days of relative navigation"
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#9467bd", "#7f8895"),
)
BLACK = "#1c2430"
_PALETTE = *COLOURS, "#56b4e9", "#cc79a7", "#8c564b", "#a3a500", "#332288", "#882255"
MOST_LINES = 24  # More than this cannot be told apart on one chart.


def nth_colour(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


@dataclass(frozen=True)
class ChartMark:
    name: str
    _: KW_ONLY
    colour: str = ""  # As #rrggbb. Without one, it takes the section's next.


@dataclass(frozen=True)
class Line(ChartMark):
    """A NaN in `y` leaves a gap in the line."""

    x: ArrayLike
    y: ArrayLike
    style: Literal["solid", "dashed", "stepped", "marked"] = "solid"


@dataclass(frozen=True)
class Band(ChartMark):
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike


@dataclass(frozen=True)
class Dots(ChartMark):
    x: ArrayLike
    y: ArrayLike
    symbol: Literal["dot", "disc", "cross", "diamond"] = "dot"
    labels: Sequence[str] = ()  # One for each dot, shown on hovering.


@dataclass(frozen=True)
class Histogram(ChartMark):
    edges: ArrayLike
    heights: ArrayLike


@dataclass(frozen=True)
class Bars(ChartMark):
    """Horizontal bars, with the first on top. All the bars of a chart have the same labels."""

    labels: Sequence[str]
    values: ArrayLike


@dataclass(frozen=True)
class Lane(ChartMark):
    """A row of a timeline, with the times at which its spans start and stop, in order."""

    starts: ArrayLike
    stops: ArrayLike


def spans(times: Floats, is_on: Bools) -> tuple[Floats, Floats]:
    """The starts and stops of a lane."""
    edges = np.diff(np.concatenate([[0], is_on, [0]]))
    return times[edges[:-1] == 1], times[edges[1:] == -1]


@dataclass(frozen=True)
class Level(ChartMark):
    """A line across the chart, such as a limit. The axis stretches to show it."""

    value: float
    axis: Literal["x", "y"] = "y"


@dataclass(frozen=True)
class Chart:
    """One pair of axes. Those of a page that have the same `x_label` zoom together."""

    title: str  # What the y axis shows, with its unit.
    marks: Sequence[ChartMark]
    x_label: str = DAY_LABEL
    _: KW_ONLY
    log_x: bool = False
    log_y: bool = False
    # These set the first view. A double-click shows all the data.
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_names: Sequence[str] = ()  # Makes x a list of categories, at 0, 1, 2...
    is_to_scale: bool = False  # Both axes have one scale, as for an orbit.
    zooms_alone: bool = False
    height_px: int = 250  # Bars and lanes take the height that they need.
