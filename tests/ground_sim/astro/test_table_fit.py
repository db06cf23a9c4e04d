import numpy as np

from flight.core.table import CHANNELS, MOON
from ground_sim.astro.ephemeris import moon_states, planet_positions_m
from ground_sim.astro.table_fit import build_table, fitted_sky
from ground_sim.astro.timescales import DAY_NS
from tests.reference import EPOCH_NS


def test_the_fitted_sky_is_the_ephemeris_in_any_order_and_to_the_tables_ends():
    table = build_table(EPOCH_NS, EPOCH_NS + 5 * DAY_NS, has_planets=True)
    within_ns = np.random.default_rng(1).integers(table.start_ns, table.stop_ns, 200)
    epochs_ns = np.array([table.stop_ns, *within_ns, *np.sort(within_ns), table.start_ns])
    moon = moon_states(epochs_ns)
    positions_m, velocities_m_s = (
        fitted_sky(table, epochs_ns, slice(MOON, MOON + 3), order) for order in (0, 1)
    )
    assert np.abs(positions_m - moon[:, :3]).max() < 0.01
    assert np.abs(velocities_m_s - moon[:, 3:]).max() < 1e-4
    planets_m = fitted_sky(table, epochs_ns, slice(CHANNELS, None)).reshape(len(epochs_ns), -1, 3)
    assert np.abs(planets_m - planet_positions_m(epochs_ns)).max() < 1.0
