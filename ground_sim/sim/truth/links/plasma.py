"""The group delay of the ionosphere and the plasmasphere, along straight paths."""

from functools import cache

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import EARTH_RADIUS_M
from ground_sim.sim.scenario.layers import Radio
from ground_sim.sim.truth.gravitation import dots, lengths

_DELAY_M3_S2 = 40.3  # A path is longer by this times its electrons per m2, over the frequency^2.
_PEAK_HEIGHT_M, _SCALE_HEIGHT_M = 350e3, 70e3
_PLASMASPHERE_SHARE = 0.01  # Its density at the height of the peak, as a share of the peak's.
_DAY_NIGHT_SWING = 0.7  # The density is this much above its mean at noon, and below it at midnight.
# The table of columns has this spacing and reach. What lies beyond adds under 0.1 mm at K band.
_SPACING_M, _REACH_M = 20e3, 20_000e3


def relative_density(radii_m: Floats) -> Floats:
    """A Chapman layer, and a plasmasphere above it that thins as the fourth power of the radius."""
    peak_m = EARTH_RADIUS_M + _PEAK_HEIGHT_M
    heights = np.maximum((radii_m - peak_m) / _SCALE_HEIGHT_M, -10.0)
    layer = np.exp((1.0 - heights - np.exp(-heights)) / 2.0)
    above = _PLASMASPHERE_SHARE * (peak_m / np.maximum(radii_m, peak_m)) ** 4
    return np.asarray(layer + np.where(heights > 0.0, above, 0.0))


@cache
def _column_table_m() -> Floats:
    """The relative density, integrated along a line from its point nearest to the Earth's centre.

    A row is for the radius of that point, and a column for the distance from it.
    """
    grid_m = np.arange(0.0, _REACH_M, _SPACING_M)
    densities = relative_density(np.hypot(grid_m[:, None], grid_m + _SPACING_M / 2.0))
    return np.asarray(_SPACING_M * (np.cumsum(densities, axis=1) - densities))


def _columns_m(nearest_radii_m: Floats, distances_m: Floats) -> Floats:
    """That integral, which is negative for a distance before the nearest point."""
    from scipy.ndimage import map_coordinates  # This is slow to load, and most runs do without.

    places = np.array([nearest_radii_m, np.abs(distances_m)]) / _SPACING_M
    sizes_m = map_coordinates(_column_table_m(), places, order=1, mode="nearest")
    return np.asarray(np.where(nearest_radii_m < _REACH_M, np.copysign(sizes_m, distances_m), 0.0))


def plasma_delays_m(radio: Radio, ends_m: Floats, paths_m: Floats, sun_m: Floats) -> Floats:
    """For paths that end at `ends_m`. The time of day is that at a path's lowest point."""
    directions = paths_m / lengths(paths_m)
    to_end_m = dots(ends_m, directions)  # Distances are along the line, from its nearest point.
    to_start_m = to_end_m - lengths(paths_m)
    nearest_m = ends_m - to_end_m * directions
    radii_m = lengths(nearest_m)[:, 0]
    columns_m = _columns_m(radii_m, to_end_m[:, 0]) - _columns_m(radii_m, to_start_m[:, 0])

    lowest_m = nearest_m + np.clip(0.0, to_start_m, to_end_m) * directions
    sun_cosines = dots(lowest_m, sun_m) / (np.maximum(lengths(lowest_m), 1.0) * lengths(sun_m))
    peaks_per_m3 = radio.plasma_peak_per_m3 * (1.0 + _DAY_NIGHT_SWING * sun_cosines[:, 0])
    return np.asarray(_DELAY_M3_S2 * peaks_per_m3 * columns_m / radio.frequency_hz**2)
