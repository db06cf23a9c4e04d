"""Fits the table that truth and filters both read their environment from."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from flight.compiler.arrays import Floats, Ints
from flight.interface import CHEBYSHEV_TERMS, GravityField, Table
from ground_sim.astro import ephemeris
from ground_sim.astro.earth_rotation import gcrf_to_itrf
from ground_sim.astro.icgem import read_icgem

EARTH_FIELD = Path(__file__).parent / "data" / "GGM05S_70.gfc"
MOON_FIELD = Path(__file__).parent / "data" / "GRGM1200A_20.gfc"
EARTH_DEGREE, MOON_DEGREE = 70, 20

# A quarter turn of the Earth, which twelve terms follow to 1e-13 rad.
_SEGMENT_NS = 6 * 3600 * 10**9


def build_table(
    first_ns: int,
    last_ns: int,
    earth: GravityField | None = None,
    moon: GravityField | None = None,
    *,
    has_planets: bool = False,
) -> Table:
    """A table that covers the span, with the shipped gravity fields unless others are given.

    Segments lie on a fixed grid, so two tables give the same sky wherever they overlap.
    """
    ephemeris.require_span(first_ns, last_ns)
    segments = np.arange((first_ns - 1) // _SEGMENT_NS, last_ns // _SEGMENT_NS + 1)
    nodes = chebyshev.chebpts1(CHEBYSHEV_TERMS)
    offsets_ns = np.rint((nodes + 1) / 2 * _SEGMENT_NS).astype(np.int64)
    epochs_ns = (segments[:, None] * _SEGMENT_NS + offsets_ns).ravel()
    channels = [
        ephemeris.moon_states(epochs_ns)[:, :3],
        ephemeris.sun_positions_m(epochs_ns),
        gcrf_to_itrf(epochs_ns).reshape(-1, 9),
        ephemeris.gcrf_to_moon(epochs_ns).reshape(-1, 9),
    ]
    if has_planets:
        channels.append(ephemeris.planet_positions_m(epochs_ns).reshape(len(epochs_ns), -1))
    samples = np.hstack(channels).reshape(len(segments), CHEBYSHEV_TERMS, -1)
    return Table(
        start_ns=int(segments[0]) * _SEGMENT_NS,
        segment_ns=_SEGMENT_NS,
        sky=np.linalg.solve(chebyshev.chebvander(nodes, CHEBYSHEV_TERMS - 1), samples),
        earth=earth or read_icgem(EARTH_FIELD, EARTH_DEGREE),
        moon=moon or read_icgem(MOON_FIELD, MOON_DEGREE),
        moon_gm_m3_s2=ephemeris.moon_gm_m3_s2(),
        sun_gm_m3_s2=ephemeris.sun_gm_m3_s2(),
        planet_gms_m3_s2=tuple(ephemeris.planet_gms_m3_s2().tolist()) if has_planets else (),
    )


def covering(table: Table, first_ns: int, last_ns: int) -> Table:
    """The table itself if it covers the span, or else a new one with the same forces that does."""
    if table.start_ns <= first_ns and last_ns < table.stop_ns:
        return table
    has_planets = bool(table.planet_gms_m3_s2)
    return build_table(first_ns, last_ns, table.earth, table.moon, has_planets=has_planets)


def fitted_sky(table: Table, epochs_ns: Ints, channels: slice, order: int = 0) -> Floats:
    """Those channels at each epoch, or a derivative in seconds. Quick for epochs in order."""
    segments = np.clip((epochs_ns - table.start_ns) // table.segment_ns, 0, len(table.sky) - 1)
    places = 2.0 * (epochs_ns - table.start_ns - segments * table.segment_ns) / table.segment_ns - 1
    basis = chebyshev.chebvander(places, CHEBYSHEV_TERMS - 1)
    if order:
        derivatives = chebyshev.chebder(np.eye(CHEBYSHEV_TERMS), order, 2e9 / table.segment_ns)
        basis = basis[:, :-order] @ derivatives
    edges = pairwise([0, *(np.flatnonzero(np.diff(segments)) + 1), len(segments)])
    return np.vstack([basis[a:b] @ table.sky[segments[a], :, channels] for a, b in edges])
