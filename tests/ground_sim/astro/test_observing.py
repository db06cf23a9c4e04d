"""The flight's models between given orbits, against Orekit, iteration and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from flight.interface import BY_NAME, MEASUREMENTS
from ground_sim.astro.observing import CLOCK, DRIFT, compute
from ground_sim.astro.propagator import Propagator
from ground_sim.formats.trajectory import Arc
from tests.circular_orbits import C_M_S, CIRCLES, GM_M3_S2, follow
from tests.reference import DRO_STATE, LEO_STATE, SURFACE, epochs_ns, orekit_csv

ORBITS = dict(zip(("leo", "dro_a", "dro_b"), CIRCLES.values(), strict=True))
TIMES_S = np.arange(100.0, 6000.0, 250.0)
RANGES = [
    replace(each, is_tagged_at_start=is_at_start)
    for each in MEASUREMENTS
    for is_at_start in (False, True)
    if not (each.is_fix or each.is_tagged_at_start)
]
every_range = pytest.mark.parametrize(
    "measurement", RANGES, ids=lambda each: f"{each.name}-{each.is_tagged_at_start}"
)
# Clocks that nobody has set: each has an offset in m at the tag, and a drift in m/s.
UNSET = {"leo": (3e6, -2.0), "dro_a": (0.54 * C_M_S, 48.0), "dro_b": (-0.6 * C_M_S, -30.0)}


def clock_rows(clocks):
    return {name: np.tile(each, (len(TIMES_S), 1)) for name, each in clocks.items()}


def expected_m(measurement, clocks):
    """What the receiver's clock reads at the end, less what the transmitter's read at the start."""

    def ahead_m(name, times_s):
        offset_m, drift_m_s = clocks.get(name, (0.0, 0.0))
        return offset_m + drift_m_s * (times_s - TIMES_S)

    def along_m(stops):
        at_start, true_s = measurement.is_tagged_at_start, TIMES_S
        for _ in range(3):
            true_s = TIMES_S - ahead_m(stops[0 if at_start else -1], true_s) / C_M_S
        length_m, sent_s, heard_s = follow(stops, true_s, at_start, orbits=ORBITS)
        clocks_m = ahead_m(stops[-1], heard_s) - ahead_m(stops[0], sent_s)
        return (length_m + clocks_m) / (len(stops) - 1)

    return along_m(measurement.route) - (
        along_m(measurement.reference) if measurement.reference else 0
    )


def computed(measurement, clocks, orbits=ORBITS):
    return compute(
        measurement,
        epochs_ns(TIMES_S),
        orbits,
        clocks=clock_rows(clocks),
        has_own_tags=True,
        shapiro_gm_m3_s2=GM_M3_S2,
    )


def test_one_way_ranges_are_within_a_centimetre_of_orekits(table):
    propagator = Propagator(table)
    rows = orekit_csv("ranges.csv")
    grid_ns = epochs_ns(np.arange(0.0, rows[-1, 0] + 121.0, 30.0))
    orbits = {}
    for name, state in (("leo", LEO_STATE), ("dro_a", DRO_STATE)):
        states = propagator.orbit(name, state, grid_ns, np.array(SURFACE))
        orbits[name] = Arc(grid_ns, states, grid_ns[0], grid_ns[-1]).states_at
    received_ns, sent_ns = epochs_ns(rows[:, 0]), epochs_ns(rows[:, 0] - rows[:, 2])
    from_start = replace(BY_NAME["range_a"], is_tagged_at_start=True)
    for measurement, tags_ns in ((BY_NAME["range_a"], received_ns), (from_start, sent_ns)):
        assert np.abs(compute(measurement, tags_ns, orbits).values_m - rows[:, 1]).max() < 0.01


@every_range
def test_values_agree_with_plain_iteration_to_a_few_micrometres(measurement):
    assert np.abs(computed(measurement, {}).values_m - expected_m(measurement, {})).max() < 1e-5


@every_range
def test_unset_clocks_enter_both_the_values_and_their_tags(measurement):
    # The models take a tag's true time to first order in the clock's drift.
    miss_m = computed(measurement, UNSET).values_m - expected_m(measurement, UNSET)
    assert np.abs(miss_m).max() < 2e-3


@every_range
def test_partials_agree_with_finite_differences(measurement):
    nominal = computed(measurement, UNSET)
    for name, partials in nominal.partials.items():
        for column, change in enumerate(10.0 * np.eye(6)):

            def moved(at_ns, name=name, change=change):
                """The orbit with a change of its state at the nearest tag."""
                tags_ns = epochs_ns(TIMES_S)
                nearest_ns = tags_ns[np.abs(at_ns[:, None] - tags_ns).argmin(axis=1)]
                since_s = (at_ns - nearest_ns)[:, None] / 1e9
                return ORBITS[name](at_ns) + change + since_s * np.append(change[3:], np.zeros(3))

            change_m = (
                computed(measurement, UNSET, ORBITS | {name: moved}).values_m - nominal.values_m
            )
            assert partials[:, column] == pytest.approx(change_m / 10.0, abs=2e-4)
        for column, change in ((CLOCK, (100.0, 0.0)), (DRIFT, (0.0, 100.0))):
            clocks = UNSET | {name: np.add(UNSET[name], change)}
            change_m = computed(measurement, clocks).values_m - nominal.values_m
            assert partials[:, column] == pytest.approx(change_m / 100.0, abs=1e-4)


def test_a_fix_is_one_axis_of_the_position():
    found = compute(BY_NAME["fix_y"], epochs_ns(TIMES_S), ORBITS)
    assert found.values_m == pytest.approx(ORBITS["leo"].at(TIMES_S)[:, 1], abs=1e-6)
    assert (found.partials["leo"] == np.eye(8)[1]).all()


def test_a_value_is_missing_only_where_an_orbit_is_and_tags_may_be_in_any_order():
    def cut(at_ns):
        assert (np.diff(at_ns) >= 0).all()
        return np.where((at_ns < epochs_ns(3000.0))[:, None], ORBITS["leo"](at_ns), np.nan)

    measurement = BY_NAME["two_way_difference"]
    found_m = compute(measurement, epochs_ns(TIMES_S[::-1]), ORBITS | {"leo": cut}).values_m[::-1]
    whole_m = compute(measurement, epochs_ns(TIMES_S), ORBITS).values_m
    np.testing.assert_array_equal(found_m, np.where(TIMES_S < 3000.0, whole_m, np.nan))
