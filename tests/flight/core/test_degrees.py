"""Recovery by degrees: each fault is told from the others, and leaves the filter honest."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from flight import messages
from flight.interface import BY_NAME, SPEED_OF_LIGHT_M_S, TaggedRange
from ground_sim.ops.flights.direct import deputy_configuration
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.world import generate
from tests.flights import Inputs, cycle, event_names, frames_of

FAULT_DAY, FAULT_CYCLE = 0.75, 1080
RECOVERIES = {"burn_found", "clock_drift", "clock_step", "code_slip", "rollback"}
# At the fault, these lie along DRO-B's line of sight, across it, and between the two.
ALONG, ACROSS = np.array([-0.3, 0.84, 0.45]), np.array([0.06, -0.46, 0.89])
OBLIQUE = (ALONG + ACROSS) / np.sqrt(2.0)
# This is what each path gains for each metre of a fault.
DRO_CLOCK = {"range_b": 1.0, "return_b": -1.0}
LEO_CLOCK = {"range_a": -1.0, "range_b": -1.0, "return_a": 1.0, "return_b": 1.0}


def inputs_of(is_dual=True, **faults):
    overrides = {"days": 2.25, "warmup_days": 4.75, "seed": 1001, "unloadings.sigma_m_s": 0}
    overrides |= {"link.interval_s": 30, "link.dual": is_dual, "link.occultation": False}
    scenario = load_scenario("near-flight", overrides | {"faults": faults})
    world = generate(scenario)
    frames, relative = list(frames_of(scenario, world)), world.relative_states()
    return Inputs(deputy_configuration(scenario, world), frames, relative[scenario.warmup_cycles :])


faultless = cache(inputs_of)


def burn(delta_v_m_s):
    when = {"satellite": "dro_b", "day": FAULT_DAY, "announced": False}
    return [when | {"delta_v_m_s": delta_v_m_s.tolist()}]


def with_errors(inputs, shares, error_m):
    """Add `error_m` of the seconds since the fault to some paths. A clock's moves its tags too."""
    fault_ns = inputs.configuration["first_epoch_ns"] + round(FAULT_DAY * 86_400e9)

    def altered(frame):
        message = messages.decode(frame)
        if type(message) is not messages.Ranges:
            return frame
        ranges = np.frombuffer(message.ranges, TaggedRange.dtype).copy()
        for name, share in shares.items():
            rows = (ranges["measurement"] == BY_NAME[name].code) & (ranges["epoch_ns"] > fault_ns)
            errors_m = share * error_m((ranges["epoch_ns"][rows] - fault_ns) / 1e9)
            ranges["range_m"][rows] += errors_m
            if shares is DRO_CLOCK and share > 0.0:
                ranges["epoch_ns"][rows] += np.rint(errors_m / SPEED_OF_LIGHT_M_S * 1e9).astype(int)
        return messages.encode(message._replace(ranges=ranges.tobytes()))

    frames = [[list(map(altered, link)) for link in links] for links in inputs.frames]
    return Inputs(inputs.configuration, frames, inputs.relative)


class Flown(NamedTuple):
    found: dict  # For each kind of recovery, this is the minutes from the fault to the first.
    nees: float  # This and the sigma are means over the last six hours.
    sigma_m: float


def fly(inputs):
    task, found, last = inputs.task("joint"), {}, []
    for index, frames in enumerate(inputs.frames):
        solution = cycle(task, *frames)
        for name in RECOVERIES.intersection(event_names(task)):
            found.setdefault(name, index - FAULT_CYCLE)
        if index > len(inputs.frames) - 360:
            error = solution.states["relative"] - inputs.relative[index]
            last.append((error @ np.linalg.solve(solution.covariance(), error), solution.sigma_m))
    return Flown(found, *np.mean(last, axis=0))


@cache
def usual(is_dual=True):
    return fly(faultless(is_dual))


def assert_recovered(flown, kind, within_minutes, is_dual=True, widening=1.5):
    assert list(flown.found) == [kind]
    assert 0 <= flown.found[kind] <= within_minutes
    assert flown.nees < 20.0
    assert flown.sigma_m < widening * usual(is_dual).sigma_m


@pytest.mark.parametrize("is_dual", [True, False])
def test_nothing_is_found_where_nothing_happened(is_dual):
    assert not usual(is_dual).found


@pytest.mark.parametrize(
    ("delta_v_m_s", "within_minutes"), [(1e-3 * ALONG, 45), (0.1 * ACROSS, 45), (5 * OBLIQUE, 12)]
)
def test_a_burn_is_found(delta_v_m_s, within_minutes):
    assert_recovered(fly(inputs_of(burns=burn(delta_v_m_s))), "burn_found", within_minutes)


def test_a_burn_in_a_gap_is_found_when_the_ranges_return():
    gap = [{"day": FAULT_DAY - 0.2, "days": 0.4}]
    assert_recovered(fly(inputs_of(burns=burn(0.1 * OBLIQUE), outages=gap)), "burn_found", 310)


def test_a_leak_is_found_and_followed():
    leak = {"satellite": "dro_b", "day": FAULT_DAY, "days": 0.667}
    flown = fly(inputs_of(leaks=[leak | {"delta_v_m_s": (0.016 * OBLIQUE).tolist()}]))
    assert_recovered(flown, "burn_found", 120, widening=4.0)


@pytest.mark.parametrize(
    ("shares", "error_m", "kind"),
    [
        (DRO_CLOCK, lambda since_s: np.full_like(since_s, 300.0), "clock_step"),
        (LEO_CLOCK, lambda since_s: np.full_like(since_s, 300.0), "clock_step"),
        (DRO_CLOCK, lambda since_s: 0.03 * since_s, "clock_drift"),
        ({"range_b": 1.0}, lambda since_s: np.full_like(since_s, 6.0), "code_slip"),
        ({"return_b": 1.0}, lambda since_s: np.full_like(since_s, 300.0), "code_slip"),
    ],
)
def test_a_fault_of_a_clock_or_a_code_leaves_the_orbit_alone(shares, error_m, kind):
    assert_recovered(fly(with_errors(faultless(True), shares, error_m)), kind, 20, widening=1.1)


def test_one_way_ranges_cannot_tell_a_clocks_rate_from_a_burn_and_stay_honest():
    flown = fly(with_errors(faultless(False), DRO_CLOCK, lambda since_s: 0.03 * since_s))
    assert_recovered(flown, "burn_found", 20, is_dual=False)


@pytest.mark.parametrize("is_dual", [True, False])
def test_five_times_the_noise_is_taken_for_nothing_else(is_dual):
    random = np.random.default_rng(1001)
    shares = dict.fromkeys(LEO_CLOCK, 0.5 * np.sqrt(24.0))
    flown = fly(with_errors(faultless(is_dual), shares, lambda s: random.standard_normal(len(s))))
    assert not flown.found
    assert flown.nees < 20.0
