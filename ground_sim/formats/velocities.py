"""Velocities for a file that gives positions alone."""

import numpy as np
import scipy

from flight.compiler.arrays import Floats, Ints

STENCIL = 9
FEWEST_POSITIONS = 6
# How much less sure a velocity is at the end of a stencil than at its middle, with a margin.
END_NOISE_GAIN = 30.0

_NEIGHBOURS = 61
_ROUGH = 30.0  # Times the usual highest difference nearby.


def velocities_from(epochs_ns: Ints, positions_m: Floats) -> Floats:
    """The slope, at each epoch, of the polynomial through the positions around it."""
    points = min(STENCIL, len(epochs_ns))
    rows = _first_rows(epochs_ns, positions_m, points) + np.arange(points)[:, None]
    nodes_s = (epochs_ns[rows] - epochs_ns) / 1e9
    own = nodes_s == 0
    weights = np.ones_like(nodes_s)  # Barycentric.
    for index, node_s in enumerate(nodes_s):
        others = np.arange(points) != index
        weights[others] /= nodes_s[others] - node_s
    factors = -weights / (weights * own).sum(axis=0) / np.where(own, np.inf, nodes_s)
    velocities_m_s = np.zeros_like(positions_m)
    for factor, row in zip(factors, rows, strict=True):
        velocities_m_s += factor[:, None] * (positions_m[row] - positions_m)
    return velocities_m_s


def _first_rows(epochs_ns: Ints, positions_m: Floats, points: int) -> Ints:
    """Where each epoch's stencil begins: as near centred as it can be without holding a burn."""
    differences = positions_m
    for order in range(1, points):
        spans_s = (epochs_ns[order:] - epochs_ns[:-order]) / 1e9
        differences = np.diff(differences, axis=0) / spans_s[:, None]
    roughness_m = np.linalg.norm(differences, axis=1) * spans_s ** (points - 1)
    is_smooth = roughness_m <= _ROUGH * scipy.ndimage.median_filter(roughness_m, _NEIGHBOURS)
    behind = np.array(sorted(range(points), key=lambda count: abs(count - points // 2)))
    firsts = np.clip(np.arange(len(epochs_ns)) - behind[:, None], 0, len(is_smooth) - 1)
    return np.asarray(firsts[is_smooth[firsts].argmax(axis=0), np.arange(len(epochs_ns))])
