"""Charts of where the pair flew, whether by the truth or by the estimate."""

from collections.abc import Sequence

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.report.charts.chart import GREY, RED, Chart, ChartMark, Dots, Line

RTN_NAMES = ("Radial", "Transverse", "Normal")
_AXIS_LABELS = ("x, away from the Earth", "y, along the Moon's motion", "z, north")
_CUBE_MARGIN = 1.1  # This keeps an orbit off the edges of its chart.


def rotating_frame(moon: Floats, orbits: Sequence[tuple[str, Floats]]) -> list[Chart]:
    """Three views of each named orbit in the Earth-Moon rotating frame, centred on the Moon."""
    paths = [(name, _rotating_m(moon, states - moon) / 1e6) for name, states in orbits]
    return _three_views(paths, "Moon", "1000 km")


def relative_orbit(moon: Floats, chief: Floats, name: str, deputy: Floats) -> list[Chart]:
    """Three views of the deputy's path about the chief, in the axes of the rotating frame."""
    return _three_views([(name, _rotating_m(moon, deputy - chief) / 1e3)], "DRO-A", "km")


def _rotating_m(moon: Floats, offsets: Floats) -> Floats:
    """Return the positions along the rotating frame's axes, with a row for each axis."""
    return np.asarray(np.einsum("nij,nj->in", rtn_axes(moon), offsets[:, :3]))


def _three_views(paths: Sequence[tuple[str, Floats]], centre: str, unit: str) -> list[Chart]:
    """Every view shows a face of one cube, so all six axes have the same scale."""
    points = np.hstack([np.zeros((3, 1)), *(path for _, path in paths)])
    lows, highs = np.nanmin(points, axis=1), np.nanmax(points, axis=1)
    half_side = _CUBE_MARGIN * float((highs - lows).max()) / 2 or 1.0
    ranges = [(middle - half_side, middle + half_side) for middle in ((lows + highs) / 2).tolist()]
    charts = []
    for across, up in ((0, 1), (0, 2), (1, 2)):
        marks: list[ChartMark] = [
            Line(name, path[across], path[up], "dashed" if index else "solid")
            for index, (name, path) in enumerate(paths)
        ]
        end = paths[-1][1][:, -1]
        marks.append(
            Dots(f"{paths[-1][0]} at the end", [end[across]], [end[up]], "disc", colour=RED)
        )
        marks.append(Dots(centre, [0], [0], "disc", colour=GREY))
        view = Chart(
            f"{_AXIS_LABELS[up]} ({unit})",
            marks,
            f"{_AXIS_LABELS[across]} ({unit})",
            x_range=ranges[across],
            y_range=ranges[up],
            is_to_scale=True,
            zooms_alone=True,
            height_px=330,
        )
        charts.append(view)
    return charts


def moon_distance(days: Floats, moon: Floats, name: str, states: Floats) -> Chart:
    distance = Line(name, days, np.linalg.norm((states - moon)[:, :3], axis=1) / 1e6, colour=GREY)
    return Chart("Distance from the Moon (1000 km)", [distance])


def separation_km(chief: Floats, deputy: Floats) -> Floats:
    """The deputy less the chief, along the chief's geocentric radial, transverse and normal."""
    return np.asarray(np.einsum("nij,nj->ni", rtn_axes(chief), (deputy - chief)[:, :3]) / 1e3)


def separation(days: Floats, chief: Floats, deputy: Floats) -> Chart:
    parts_km = zip(RTN_NAMES, separation_km(chief, deputy).T, strict=True)
    return Chart("Separation (km)", [Line(name, days, part) for name, part in parts_km])
