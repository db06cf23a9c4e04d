"""Charts of the sigmas of a filter's orbit, and of its errors where there is a truth."""

from collections.abc import Sequence

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.analysis.scoring import Errors
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.report.charts.chart import BLACK, BLUE, ORANGE, Band, Chart, Line, nth_colour
from ground_sim.report.orbit_plots import RTN_NAMES

_PARTS = (("position", "m", slice(3)), ("velocity", "m/s", slice(3, 6)))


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
        charts.append(Chart(f"{quantity.capitalize()} ({unit})", lines, log_y=True, height_px=260))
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
            charts.append(error_in_band(f"{name} {quantity} ({unit})", days, error, sigma))
    return charts


def error_in_band(title: str, days: Floats, errors: Floats, sigmas: Floats) -> Chart:
    band = Band("3 sigma", days, -3.0 * sigmas, 3.0 * sigmas, colour=ORANGE)
    marks = [band, Line("Error", days, errors, colour=BLUE)]
    sizes = np.maximum(3.0 * sigmas, np.abs(errors))
    return Chart(title, marks, y_range=settled_range(np.array([-sizes, sizes])), height_px=220)


def settled_range(curves: Floats) -> tuple[float, float] | None:
    """Return a range that fits the curves after convergence, if their start would flatten them."""
    low, high = np.nanpercentile(curves[:, curves.shape[1] // 5 :], [0.5, 99.5]).tolist()
    room = 0.2 * (high - low)
    whole = np.nanmax(curves) - np.nanmin(curves)
    return (low - room, high + room) if whole > 3.0 * (high - low) > 0 else None
