"""Charts of where the pair flew, whether by the truth or by the estimate."""

from collections.abc import Sequence

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.report.charts.chart import GREY, Chart, ChartMark, Dots, Line

RTN_NAMES = ("Radial", "Transverse", "Normal")
_AXIS_LABELS = ("x, away from the Earth", "y, along the Moon's motion", "z, north")


def rotating_frame(moon: Floats, orbits: Sequence[tuple[str, Floats]]) -> list[Chart]:
    """Three views of each named orbit in the Earth-Moon rotating frame, centred on the Moon."""
    axes = rtn_axes(moon)
    paths = [np.einsum("nij,nj->in", axes, (each - moon)[:, :3]) / 1e6 for _, each in orbits]
    extents, charts = np.abs(paths).max(axis=(0, 2)), []
    for across, up in ((0, 1), (0, 2), (1, 2)):
        marks: list[ChartMark] = [
            Line(name, path[across], path[up], "dashed" if index else "solid")
            for index, ((name, _), path) in enumerate(zip(orbits, paths, strict=True))
        ]
        marks.append(Dots("Moon", [0], [0], "disc", colour=GREY))
        title, x_label = (f"{_AXIS_LABELS[axis]} (1000 km)" for axis in (up, across))
        is_to_scale = bool(extents[up] > 0.1 * extents[across])  # Or a flat orbit would be a line.
        view = Chart(
            title, marks, x_label, is_to_scale=is_to_scale, zooms_alone=True, height_px=330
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
