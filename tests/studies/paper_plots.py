"""Our versions of the paper's figures, as pictures for the docs."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from flight.compiler.arrays import Floats
from ground_sim.analysis.published import PAPER_RMS
from ground_sim.analysis.scoring import Errors
from ground_sim.report.charts.chart import COLOURS, DAY_LABEL, GREY
from ground_sim.report.orbit_plots import RTN_NAMES, separation_km
from ground_sim.report.world_plots import world_days
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World

_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
}


def _new_figure(rows: int, columns: int, height_in: float, **options: Any) -> tuple[Figure, Any]:
    """A figure, and its axes as `Figure.subplots` gives them."""
    matplotlib.rcParams.update(_STYLE)
    figure = Figure(figsize=(10, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def separations(flown: Mapping[str, tuple[Scenario, World]]) -> Figure:
    figure, axes = _new_figure(1, len(flown), 3.0)
    for axis, (name, (scenario, world)) in zip(axes, flown.items(), strict=True):
        values_km = separation_km(world.orbits["dro_a"].states, world.orbits["dro_b"].states)
        axis.plot(world_days(scenario, world), values_km, label=RTN_NAMES)
        axis.set(xlabel=DAY_LABEL, ylabel="Separation (km)", xlim=(0, scenario.days))
        axis.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
        axis.set_title(name, loc="right")
    return figure


def bound(days: Floats, sigmas: Floats) -> Figure:
    figure, axis = _new_figure(1, 1, 3.0)
    axis.semilogy(days, sigmas[:, :3], label=["x", "y", "z"])
    axis.semilogy(days, np.linalg.norm(sigmas[:, :3], axis=1), "k", label="3D")
    axis.set(xlabel=DAY_LABEL, ylabel="Cramer-Rao bound (m)")
    axis.legend(ncols=4)
    return figure


def residuals(by_filter: Mapping[str, Errors]) -> Figure:
    """Truth less estimate, as the paper has it, on scales that are linear only near zero."""
    figure, axes = _new_figure(2, len(by_filter), 4.6, sharex=True, sharey="row")
    for (position, velocity), (name, errors) in zip(axes.T, by_filter.items(), strict=True):
        for axis, part, linear in ((position, slice(3), 1.0), (velocity, slice(3, 6), 1e-5)):
            axis.plot(errors.days, -errors.errors[:, part], label=["x", "y", "z"])
            axis.set_yscale("symlog", linthresh=linear)
        position.set_title(name)
        velocity.set_xlabel(DAY_LABEL)
    axes[0, 0].set_ylabel("Position (m)")
    axes[1, 0].set_ylabel("Velocity (m/s)")
    axes[0, -1].legend(ncols=3)
    return figure


def comparison(by_filter: Mapping[str, Errors], bound_sigmas: Floats) -> Figure:
    """The near formation's position error under each filter."""
    figure, axis = _new_figure(1, 1, 3.3)
    for name, errors in by_filter.items():
        axis.semilogy(errors.days, errors.position_m, label=name)
    sizes_m = np.linalg.norm(bound_sigmas[:, :3], axis=1)
    axis.semilogy(errors.days, sizes_m, "k--", label="Cramer-Rao bound")
    axis.axhline(
        PAPER_RMS["near", "differential"][0], color=GREY, linestyle=":", label="paper's RMS"
    )
    axis.set(xlabel=DAY_LABEL, ylabel="Relative position error (m)")
    axis.legend(ncols=5)
    return figure
