"""A chart as the JSON that plotly.js draws. Its traces are all SVG, which needs no graphics card.

plotly's Python side is slow to import and to validate, so only its copy of plotly.js is used.
The ticks depend on the reader's window and zoom, so `templates/ticks.js` chooses them.
"""

import base64
import html
import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ground_sim.report.charts.chart import (
    Band,
    Bars,
    Chart,
    ChartMark,
    Dots,
    Histogram,
    Lane,
    Level,
    Line,
)
from ground_sim.report.charts.thinning import joined_spans, kept_rows

_Json: TypeAlias = dict[str, Any]
# Each dot or span is an element of its own, so a browser can draw fewer of them than of vertices.
_MOST_DOTS, _MOST_SPANS = 2400, 1000
_POINT_BYTES = 2 * 4 * 4 / 3  # Two singles, in base64.
_LISTED_ON_HOVER = 12  # With more marks than this, hovering names only the nearest.
_ROW_PX = 30  # A bar or a lane has room for a name of two lines.
_LINE_STYLES: dict[str, _Json] = {
    "solid": {"width": 1.2},
    "dashed": {"width": 1.2, "dash": "dash"},
    "stepped": {"width": 1.5, "shape": "hv"},
    "marked": {"width": 1.8},
}
_SYMBOLS: dict[str, _Json] = {
    "dot": {"size": 3, "opacity": 0.6},
    "disc": {"size": 8, "opacity": 0.85},
    "cross": {"size": 7, "symbol": "x"},
    "diamond": {"size": 6, "symbol": "diamond"},
}


def library() -> str:
    """plotly.js, which begins with its licence notice."""
    from plotly.offline import get_plotlyjs  # Only a command that writes a page waits for it.

    return str(get_plotlyjs())


def series_sizes(mark: ChartMark) -> list[tuple[int, float]]:
    """For each series that thinning can shorten, return its points and the bytes of one point."""
    match mark:
        case Line():
            return [(np.size(mark.x), _POINT_BYTES)]
        case Dots():
            label_bytes = len(json.dumps(list(map(_text, mark.labels)))) / max(np.size(mark.x), 1)
            return [(np.size(mark.x), _POINT_BYTES + label_bytes)]
        case Band():
            return [(np.size(mark.x), _POINT_BYTES)] * 2
        case Lane():
            return [(np.size(mark.starts), 1.5 * _POINT_BYTES)]
    return []


class Drawing:
    """`colours` are by the marks' names, and `most` is how many points a series may keep."""

    def __init__(self, chart: Chart, colours: Mapping[str, str], most: int) -> None:
        self.title, self.is_thinned = chart.title, False
        self._chart, self._most = chart, most
        self._row_names: list[str] = []  # Of bars or lanes.
        self._traces: list[_Json] = []
        self._shapes: list[_Json] = []
        self._lists_all_on_hover = len(chart.marks) <= _LISTED_ON_HOVER and not (
            chart.is_to_scale or any(isinstance(mark, Dots | Lane | Bars) for mark in chart.marks)
        )
        for mark in chart.marks:
            self._draw(mark, mark.colour or colours[mark.name])
        rows = len(self._row_names)
        self.height_px = 70 + _ROW_PX * rows if rows else chart.height_px

    @property
    def figure(self) -> _Json:
        chart = self._chart
        layout = {
            "xaxis": self._x_axis(),
            "yaxis": self._y_axis(),
            "shapes": self._shapes,
            "hovermode": "x unified" if self._lists_all_on_hover else "closest",
            "barmode": "group" if any(isinstance(m, Bars) for m in chart.marks) else "overlay",
        }
        link = None if chart.zooms_alone else chart.x_label
        # Names stand at whole numbers, since plotly would take some of them for dates or numbers.
        names = {"xaxis": list(chart.x_names), "yaxis": self._row_names}
        return {"data": self._traces, "layout": layout, "link": link, "names": names}

    def _x_axis(self) -> _Json:
        chart = self._chart
        axis = _axis(chart.log_x, chart.x_range) | {"title": {"text": _text(chart.x_label)}}
        if chart.x_names:
            axis["range"] = [-0.5, len(chart.x_names) - 0.5]
        return axis

    def _y_axis(self) -> _Json:
        chart = self._chart
        axis = _axis(chart.log_y, chart.y_range)
        if self._row_names:
            axis |= {"range": [len(self._row_names) - 0.5, -0.5], "fixedrange": True}
        if chart.is_to_scale:
            axis["scaleanchor"] = "x"
        return axis

    def _draw(self, mark: ChartMark, colour: str) -> None:
        match mark:
            case Line():
                mode = "lines+markers" if mark.style == "marked" else "lines"
                line = _LINE_STYLES[mark.style] | {"color": colour}
                self._add(mark, **self._points(mark.x, mark.y), mode=mode, line=line)
            case Band():
                edge = {"mode": "lines", "line": {"width": 0.5, "color": _faint(colour, 0.35)}}
                self._add(mark, **self._points(mark.x, mark.high), **edge, connectgaps=True)
                bands = sum(isinstance(each, Band) for each in self._chart.marks)
                shade = _faint(colour, 0.24 / bands)
                fill = {"fill": "tonexty", "fillcolor": shade, "connectgaps": True}
                self._add(mark, **self._points(mark.x, mark.low), **edge, **fill)
            case Dots():
                points = self._points(mark.x, mark.y, mark.labels, is_scatter=True)
                marker = _SYMBOLS[mark.symbol] | {"color": colour}
                if mark.symbol == "diamond":  # It stands for a value that lies elsewhere.
                    points["hovertemplate"] = "%{hovertext}"
                self._add(mark, **points, mode="markers", marker=marker)
            case Histogram():
                heights = np.asarray(mark.heights, float)
                points = self._points(mark.edges, np.append(heights, heights[-1]))
                line = {"width": 1, "color": colour, "shape": "hv"}
                fill = {"fill": "tozeroy", "fillcolor": _faint(colour, 0.4)}
                self._add(mark, **points, mode="lines", line=line, **fill)
            case Bars():
                self._row_names = list(mark.labels)
                rows = {"x": _packed(mark.values), "y": list(range(len(mark.labels)))}
                labels = {"hovertext": list(map(_text, mark.labels))}
                self._add_bars(mark, "%{hovertext}: %{x:.4g}", colour, **rows, **labels)
            case Lane():
                self._draw_lane(mark, colour)
            case Level():
                self._draw_level(mark, colour)

    def _draw_level(self, level: Level, colour: str) -> None:
        """An unseen box around the line keeps it off the chart's edge.

        plotly's `autorangeoptions.include` is meant for that, but on a logarithmic axis it cuts off
        the data that lie beyond the level.
        """
        along, across = level.axis, "y" if level.axis == "x" else "x"
        is_log = self._chart.log_x if along == "x" else self._chart.log_y
        room = 1.4 if is_log else 1.05
        span = {
            f"{across}0": 0,
            f"{across}1": 1,
            f"{across}ref": "paper",
            "legendgroup": level.name,
        }
        line = {"type": "line", "line": {"color": colour, "width": 1.5, "dash": "dash"}}
        box = {"type": "rect", "line": {"width": 0}}
        self._shapes += [
            line | span | {f"{along}0": level.value, f"{along}1": level.value},
            box | span | {f"{along}0": level.value / room, f"{along}1": level.value * room},
        ]

    def _draw_lane(self, lane: Lane, colour: str) -> None:
        given = np.asarray(lane.starts, float), np.asarray(lane.stops, float)
        starts, stops = joined_spans(*given, min(self._most, _MOST_SPANS))
        self.is_thinned |= len(starts) < len(given[0])
        place = {"base": _packed(starts), "x": _packed(stops - starts)}
        place["y"] = _packed(np.full(len(starts), len(self._row_names)))
        self._add_bars(lane, "%{base:.6~g} to %{x:.6~g}", colour, **place, width=0.7)
        # An outline lets an instant show, but would fill the gaps between many.
        outline = {"color": colour, "width": 1.5 if len(starts) < 100 else 0.2}
        self._traces[-1]["marker"]["line"] = outline
        self._row_names.append(lane.name)

    def _points(
        self, x: ArrayLike, y: ArrayLike, labels: Sequence[str] = (), is_scatter: bool = False
    ) -> _Json:
        x, y = np.asarray(x, float), np.asarray(y, float)
        rows = kept_rows(y, min(self._most, _MOST_DOTS) if is_scatter else self._most, is_scatter)
        self.is_thinned |= len(rows) < len(y)
        points: _Json = {"x": _packed(x[rows]), "y": _packed(y[rows])}
        # Without a format of its own, a value near a tick would be given as that tick.
        points["hovertemplate"] = "%{y:.5~g}" if self._lists_all_on_hover else "(%{x}, %{y:.5~g})"
        if labels:
            points["hovertemplate"] += "<br>%{hovertext}"
            points["hovertext"] = [_text(labels[row]) for row in rows]
        return points

    def _add_bars(self, mark: ChartMark, hover: str, colour: str, **trace: Any) -> None:
        style = {"type": "bar", "orientation": "h", "marker": {"color": colour}}
        self._add(mark, **style, hovertemplate=hover, **trace)

    def _add(self, mark: ChartMark, **trace: Any) -> None:
        self._traces.append({"name": _text(mark.name), "legendgroup": mark.name, **trace})


def _axis(is_log: bool, first_view: tuple[float, float] | None) -> _Json:
    axis: _Json = {"type": "log" if is_log else "linear"}
    if first_view and np.isfinite(first_view).all():
        axis["range"] = np.log10(first_view).tolist() if is_log else list(first_view)
    return axis


def _text(label: str) -> str:
    """plotly reads tags, entities and $TeX$ in its labels."""
    return html.escape(label, quote=False).replace("$", "&#36;")


def _faint(colour: str, opacity: float) -> str:
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def _packed(values: ArrayLike) -> _Json:
    with np.errstate(over="ignore"):
        singles = np.asarray(values, "<f4")
    return {"dtype": "f4", "bdata": base64.b64encode(singles.tobytes()).decode()}
