"""Whether an error budget expects a requirement to hold.

The budget's error at each epoch is Gaussian, with no mean. A statistic is that of all the window's
epochs together, which is what a campaign of very many seeds would pool.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtr

from flight.compiler.arrays import Floats
from ground_sim.analysis.requirements.cycles import days_of, rows_within, statistic, window_notes
from ground_sim.analysis.requirements.measurement import (
    Measurement,
    UnmeasurableError,
    objection_to,
    require_whole_figure,
)
from ground_sim.analysis.scoring import rms
from ground_sim.sim.scenario.requirements import (
    PERCENTS,
    RTN_ERRORS,
    Requirements,
    Window,
    statistic_of,
)

# The columns of budget.csv that hold an error's sigmas, along axes on which they are independent.
SIGMA_COLUMNS = {
    "position_error_m": ("position_major_m", "position_middle_m", "position_minor_m"),
    "velocity_error_m_s": ("velocity_major_m_s", "velocity_middle_m_s", "velocity_minor_m_s"),
    **{name: (name,) for name in RTN_ERRORS},
}
_RMS_COLUMNS = {"position_error_m": "position_m", "velocity_error_m_s": "velocity_m_s"}
_CLAIMED_COLUMNS = {
    "position_sigma_m": "position_sigma_m",
    "scored_sigma_m": "position_sigma_m",
    "velocity_sigma_m_s": "velocity_sigma_m_s",
}
_EXPECTED = "Nothing was flown: these are the values to expect of very many runs together."
_SCALE_BINS = 2000
_HEIGHTS, _LONGITUDES = 32, 6  # Of the directions that stand for an octant of the sphere.


def evaluate_budget(
    requirements: Requirements, table: Mapping[str, Floats], summary: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the summary's keys on requirements. `table` has the columns of budget.csv."""
    entries = [
        _measure(limit.key, table, requirements.window).evaluated(limit, objection_to(summary))
        for limit in requirements.limits
    ]
    return requirements.for_summary(entries)


def expected_distributions(table: Mapping[str, Floats]) -> dict[str, dict[str, float | None]]:
    """Return the errors' statistics over the last quarter, named as in a run's summary."""
    return {
        quantity: {name: _measure(f"{quantity}.{name}", table).value for name in ("rms", *PERCENTS)}
        for quantity in SIGMA_COLUMNS
    }


def expectable(key: str) -> tuple[str, str]:
    """The quantity and statistic of a key. Raises UnmeasurableError if no budget gives it."""
    if (found := statistic_of(key)) is None:
        require_whole_figure(key, "budget")
        return "velocity_sigma_m_s", "rms"
    quantity, name = found
    if quantity not in SIGMA_COLUMNS | _CLAIMED_COLUMNS:
        raise UnmeasurableError(key, "a budget has only the errors and sigmas of the orbit")
    if quantity in SIGMA_COLUMNS and name == "max":
        cause = f"a budget's errors are Gaussian, and have no greatest value; use {quantity}.p999"
        raise UnmeasurableError(key, cause)
    return found


def _measure(key: str, table: Mapping[str, Floats], window: Window | None = None) -> Measurement:
    quantity, name = expectable(key)
    if "day" not in table:
        raise UnmeasurableError(key, "the budget has no budget.csv")
    rows = rows_within(key, table["day"], window)

    def column(column_name: str) -> Floats:
        if column_name not in table:
            raise UnmeasurableError(key, "this budget kept only its 3D RMS errors; make it again")
        return table[column_name][rows]

    if quantity in _CLAIMED_COLUMNS:
        value = statistic(column(_CLAIMED_COLUMNS[quantity]), name)
    elif name == "rms":
        value = rms(column(_RMS_COLUMNS.get(quantity, quantity)))
    else:
        sigmas = np.column_stack([column(each) for each in SIGMA_COLUMNS[quantity]])
        value = gaussian_percentile(sigmas, PERCENTS[name])
    days = days_of(table["day"][rows])
    spacing_days = np.diff(table["day"]).max(initial=0.0)  # The last may fall short by this much.
    notes = window_notes(window, days[1], table["day"][-1] + spacing_days)
    return Measurement(value, days, [*notes, _EXPECTED])


def gaussian_percentile(sigmas: Floats, percent: float) -> float:
    """Of the length of a Gaussian vector. `sigmas` is [epoch, axis], with one axis or three.

    The vector is its sigmas times a unit normal one. That one's direction is uniform, and the
    square of its length is chi-squared. So in each direction, the length is a scaled chi variable.
    """
    axes = sigmas.shape[1]
    scales = np.sqrt(sigmas**2 @ _direction_squares().T) if axes == 3 else sigmas
    if not (largest := float(scales.max())) > 0:
        return 0.0
    # Scales that are nearly equal are taken together, which makes the search quick.
    weights, edges = np.histogram(np.log(np.maximum(scales / largest, 1e-9)), _SCALE_BINS)
    centres = np.exp((edges[:-1] + edges[1:]) / 2)

    def excess_share(length: float) -> float:
        return float(weights @ chdtr(axes, (length / centres) ** 2) / scales.size - percent / 100)

    return largest * float(brentq(excess_share, 0.0, 10.0, xtol=1e-15, rtol=1e-6))


def _direction_squares() -> Floats:
    """The squared components of unit vectors that each stand for an equal area of the sphere."""
    heights = ((np.arange(_HEIGHTS) + 0.5) / _HEIGHTS).repeat(_LONGITUDES)
    longitudes = np.tile((np.arange(_LONGITUDES) + 0.5) / _LONGITUDES * np.pi / 2, _HEIGHTS)
    across = 1 - heights**2
    return np.column_stack(
        [heights**2, across * np.cos(longitudes) ** 2, across * np.sin(longitudes) ** 2]
    )
