"""Charts of what a filter estimated, and of its errors where there is a truth."""

from collections.abc import Mapping, Sequence

import numpy as np

from flight.compiler.arrays import Floats
from flight.core.observations.light_time import SPEED_OF_LIGHT_M_S
from ground_sim.analysis.scoring import Errors
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.report.charts.chart import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    Band,
    Chart,
    ChartMark,
    Line,
    nth_colour,
)
from ground_sim.report.orbit_plots import RTN_NAMES

_PARTS = (("position", "m", slice(3)), ("velocity", "m/s", slice(3, 6)))
_CRAFTS = {"dro_a": "DRO-A", "dro_b": "DRO-B", "leo": "LEO"}
_AXIS_COLOURS = {"x": RED, "y": GREEN, "z": PURPLE}
_NS_PER_M = 1e9 / SPEED_OF_LIGHT_M_S
STATE_SECTIONS = ("clocks", "accelerations", "delays", "other states")
# By the start of a state's name after its craft's: its section, its chart, and a factor for it.
_STATES = {
    "clock.offset_m": ("clocks", "{craft} clock less TT (ns)", _NS_PER_M),
    "clock.drift_m_s": ("clocks", "{craft} clock drift (ns/s)", _NS_PER_M),
    "wander": ("accelerations", "{craft} wander, GCRF (nm/s²)", 1e9),
    "push": ("accelerations", "{craft} push, body axes (nm/s²)", 1e9),
    "radiation": ("accelerations", "{craft} radiation coefficient", 1.0),
    "air": ("accelerations", "{craft} air density, over the model's", 1.0),
    "range": ("delays", "LEO to {craft} (m)", 1.0),
    "return": ("delays", "{craft} to LEO (m)", 1.0),
    "fix_bias": ("delays", "Bias of the {craft}'s GNSS fix (m)", 1.0),
}


def error_sizes(
    by_filter: Sequence[tuple[str, Errors]], bound: tuple[Floats, Floats] | None = None
) -> list[Chart]:
    """The 3D errors and sigmas of each named filter. `bound` is the Cramer-Rao days and sigmas."""
    charts = []
    for quantity, unit, part in _PARTS:
        lines = []
        for index, (name, each) in enumerate(by_filter):
            errors, sigmas = _sizes(each.errors[:, part]), _sizes(each.sigmas[:, part])
            lines += [
                Line(f"{name}: error", each.days, errors, colour=nth_colour(2 * index)),
                Line(f"{name}: sigma", each.days, sigmas, colour=nth_colour(2 * index + 1)),
            ]
        if bound:
            sizes = _sizes(bound[1][:, part])
            lines.append(Line("Cramer-Rao bound", bound[0], sizes, "dashed", colour=BLACK))
        charts.append(Chart(f"{quantity.capitalize()} ({unit})", lines, log_y=True, height_px=300))
    return charts


def _sizes(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ni,ni->n", vectors, vectors)))


def in_rtn(
    days: Floats, orbit: Floats, covariances: Floats, errors: Floats | None = None
) -> list[Chart]:
    """Sigmas along the RTN axes of `orbit`, as bands about the errors if there are any."""
    axes, charts = rtn_axes(orbit), []
    for quantity, unit, part in _PARTS:
        variances = np.einsum("nij,nij->in", axes @ covariances[:, part, part], axes)
        sigmas = dict(zip(RTN_NAMES, np.sqrt(np.abs(variances)), strict=True))
        if errors is None:
            lines = [Line(name, days, sigma) for name, sigma in sigmas.items()]
            charts.append(Chart(f"Sigma of {quantity} ({unit})", lines, log_y=True))
            continue
        along = np.einsum("nij,nj->in", axes, errors[:, part])
        for (name, sigma), error in zip(sigmas.items(), along, strict=True):
            charts.append(_in_band(f"{name} {quantity} ({unit})", days, error, sigma))
    return charts


def _in_band(title: str, days: Floats, errors: Floats, sigmas: Floats) -> Chart:
    band = Band("3 sigma", days, -3.0 * sigmas, 3.0 * sigmas, colour=ORANGE)
    marks = [band, Line("Error", days, errors, colour=BLUE)]
    sizes = np.maximum(3.0 * sigmas, np.abs(errors))
    return Chart(title, marks, y_range=_settled(np.array([-sizes, sizes])), height_px=220)


def _settled(curves: Floats) -> tuple[float, float] | None:
    """A range that suits these once their first swings are over, if those would flatten them."""
    low, high = np.percentile(curves[:, curves.shape[1] // 5 :], [0.5, 99.5]).tolist()
    room = 0.2 * (high - low)
    return (low - room, high + room) if np.ptp(curves) > 3.0 * (high - low) > 0 else None


def clock_error(days: Floats, errors_s: Floats, sigmas_s: Floats) -> Chart:
    return _in_band("Error of DRO-B's clock (ns)", days, 1e9 * errors_s, 1e9 * sigmas_s)


def estimated_states(
    days: Floats, values: Mapping[str, Floats], sigmas: Mapping[str, Floats]
) -> dict[str, list[Chart]]:
    """By section, the states that are named as `dro_b.wander.x_m_s2` is, within their bands."""
    marks: dict[tuple[str, str], list[ChartMark]] = {}
    edges: dict[tuple[str, str], list[Floats]] = {}
    for name in values:
        craft, _, state = name.partition(".")
        known = (each for start, each in _STATES.items() if state.startswith(start))
        section, title, factor = next(known, ("other states", name, 1.0))
        place = section, title.format(craft=_CRAFTS.get(craft, craft))
        axis = state.rpartition(".")[2].partition("_")[0]
        label, colour = (axis, _AXIS_COLOURS[axis]) if axis in _AXIS_COLOURS else ("Estimate", BLUE)
        value, spread = factor * values[name], 3.0 * factor * sigmas[name]
        band = Band(label, days, value - spread, value + spread, colour=colour)
        marks.setdefault(place, []).extend([band, Line(label, days, value, colour=colour)])
        edges.setdefault(place, []).extend([value - spread, value + spread])
    sections: dict[str, list[Chart]] = {}
    for (section, title), its_marks in marks.items():
        y_range = _settled(np.array(edges[section, title]))
        chart = Chart(title, its_marks, y_range=y_range, height_px=220)
        sections.setdefault(section, []).append(chart)
    return sections
