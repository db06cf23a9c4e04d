"""What the filters are told of a scenario: nominal values and statistics, never a drawn one.

They are told nothing of the layers that `untold` lists.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from flight.commands import COMMANDS, SATELLITE_NAMES
from flight.compiler.arrays import Floats
from flight.interface import NAV_STATES, SPEED_OF_LIGHT_M_S, NavPlace
from ground_sim.formats import burns
from ground_sim.sim.scenario import flight_model
from ground_sim.sim.scenario.declarations import ChiefFilter, Clock, Filter
from ground_sim.sim.scenario.paths import path_settings, without
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.scenario.unloadings import announced_unloading_cycles

OrderedBurn = tuple[str, int, list[float], float]  # Satellite, cycle, change of velocity, sigma.

_HIDDEN_IN_A_ROW = 4  # The Earth may hide this many sparse ranges in a row.
_SPARSE_S = 300.0  # With ranges further apart, the filters add noise for their nonlinearity.
_LEAST_RANGE_SIGMA_M = 1e-3  # For a link with no noise; the models are no better than this.
# These keys of a filter are named as the arguments of `configure` are.
_ANTENNA_KEYS = {"dro_a_antenna_m", "dro_b_antenna_m", "leo_antenna_m", "leo_antenna_sigma_m"}


def clock_noise(clock: Clock) -> tuple[float, float]:
    return flight_model.clock_noise(clock.white_adev_1s, clock.walk_adev_1day)


def receiver_sigmas(scenario: Scenario) -> tuple[float, float]:
    """The bias (m) and drift (m/s) that one receiver adds to its range at the start."""
    clock = scenario.clocks.dro
    bias_s = math.hypot(clock.offset_sigma_s, scenario.link.receiver_delay_sigma_s)
    return SPEED_OF_LIGHT_M_S * bias_s, SPEED_OF_LIGHT_M_S * clock.drift_sigma


def transmitter_sigmas(scenario: Scenario) -> tuple[float, float]:
    """The same for the LEO's side, which both ranges share."""
    clock = scenario.clocks.leo
    bias_s = math.hypot(clock.offset_sigma_s, scenario.link.common_delay_sigma_s)
    return SPEED_OF_LIGHT_M_S * bias_s, SPEED_OF_LIGHT_M_S * clock.drift_sigma


def aged_sigmas(sigmas: tuple[float, float], clock: Clock, age_s: float) -> tuple[float, float]:
    """Those sigmas after the clock has run free for a time."""
    (bias_m, drift_m_s), (white, walk) = sigmas, clock_noise(clock)
    bias_m2 = bias_m**2 + (drift_m_s * age_s) ** 2 + white * age_s + walk * age_s**3 / 3
    return math.sqrt(bias_m2), math.sqrt(drift_m_s**2 + walk * age_s)


def dro_clock_sigmas(scenario: Scenario, age_s: float, is_learning: bool) -> tuple[float, float]:
    """What is known of a DRO's bias and drift, with no ranges, at an age of the scenario."""
    if is_learning:
        return flight_model.UNSET_CLOCK_M, flight_model.UNSET_CLOCK_M_S
    sigmas, clocks = receiver_sigmas(scenario), scenario.clocks
    if clocks.relativistic or clocks.dro.rate_offset:
        rate_m_s = max(
            flight_model.CLOCK_ROOM_M_S, SPEED_OF_LIGHT_M_S * abs(clocks.dro.rate_offset)
        )
        sigmas = sigmas[0], math.hypot(sigmas[1], rate_m_s)
    return aged_sigmas(sigmas, clocks.dro, age_s)


def chief_sigmas(scenario: Scenario, cycle: int) -> Floats:
    """The sigmas of the nav state from which DRO-A starts or restarts."""
    tuning, forces, sigmas = scenario.dro_a_filter, scenario.forces, np.zeros(NAV_STATES)
    for key, first, orbit_sigmas in (
        ("dro_a", NavPlace.DRO_ORBIT, (tuning.position_sigma_m, tuning.velocity_sigma_m_s)),
        ("leo", NavPlace.LEO_ORBIT, (tuning.leo_position_sigma_m, tuning.leo_velocity_sigma_m_s)),
    ):
        sigmas[first : first + 6] = np.repeat(orbit_sigmas, 3)
        sigmas[first + NavPlace.DRO_CR] = forces.cr_sigma_fraction * getattr(scenario, key).cr
    sigmas[NavPlace.LEO_DENSITY] = forces.density_sigma_fraction
    age_s = scenario.age_s(cycle)
    receiver = dro_clock_sigmas(scenario, age_s, tuning.learning)
    transmitter = aged_sigmas(transmitter_sigmas(scenario), scenario.clocks.leo, age_s)
    sigmas[[NavPlace.DRO_BIAS, NavPlace.DRO_DRIFT]] = list(map(math.hypot, receiver, transmitter))
    return sigmas


def coasting_after_s(interval_s: float, step_s: float) -> float:
    """A gap in the ranges that is longer than this is an outage.

    The Earth hides the LEO for up to 40 minutes of each orbit, and so can hide sparse ranges
    several times in a row.
    """
    return 2940.0 + step_s + _HIDDEN_IN_A_ROW * max(interval_s - step_s, 0.0)


def _flight_settings(scenario: Scenario) -> dict[str, Any]:
    """The filters are told what the clocks and links are like, and nothing of the small forces."""
    link, leo_clock = scenario.link, scenario.clocks.leo
    return {
        **flight_model.FORCES,
        **flight_model.delay_settings(link.delay_sigma_m, link.delay_wander_m, link.delay_time_s),
        "planets": scenario.forces.planets,
        "relativistic_clocks": scenario.clocks.relativistic,
        "shapiro_delay": link.shapiro,
        "receiver_tags": link.receiver_tags,
        "leo_clock_sigma_m": SPEED_OF_LIGHT_M_S * leo_clock.markov_sigma_s,
        "leo_clock_time_s": leo_clock.markov_time_s,
        "fix_bias_sigma_m": scenario.gnss.bias_sigma_m,
    }


def _radio_settings(tuning: ChiefFilter | Filter) -> dict[str, Any]:
    """Those of learning and of the antennas. A default is left out, for an older node's sake."""
    settings = tuning.model_dump(include={"learning", *_ANTENNA_KEYS})
    declared = COMMANDS["configure"]
    return {key: value for key, value in settings.items() if value != declared[key].default}


def true_noise_m(scenario: Scenario) -> float:
    """The range noise that a filter assumes, unless its own `range_sigma_m` says otherwise."""
    return max(scenario.link.range_sigma_m, _LEAST_RANGE_SIGMA_M)


def _is_sparse(scenario: Scenario, interval_s: float) -> bool:
    return max(interval_s, scenario.session_gap_s) > _SPARSE_S


def _shared_settings(scenario: Scenario) -> dict[str, Any]:
    crafts, forces = (scenario.dro_a, scenario.dro_b, scenario.leo), scenario.forces
    dro_white, dro_walk = clock_noise(scenario.clocks.dro)
    leo_white, leo_walk = clock_noise(scenario.clocks.leo)
    return {
        "step_ns": scenario.step_ns,
        "area_to_mass_m2_kg": [craft.area_to_mass_m2_kg for craft in crafts],
        "cr": [craft.cr for craft in crafts],
        "cr_sigma": forces.cr_sigma_fraction * scenario.dro_b.cr,
        "cd": forces.cd,
        "density_sigma": forces.density_sigma_fraction,
        "density_time_s": forces.density_time_s,
        "dro_clock_white_m2_s": dro_white,
        "dro_clock_walk_m2_s3": dro_walk,
        "leo_clock_white_m2_s": leo_white,
        "leo_clock_walk_m2_s3": leo_walk,
        "curvature_noise": _is_sparse(scenario, scenario.interval_cycles * scenario.step_s),
    }


def chief_settings(scenario: Scenario) -> dict[str, Any]:
    """The settings of DRO-A's filter, named as the arguments of the `configure` command are."""
    tuning = scenario.dro_a_filter
    return _shared_settings(scenario) | {
        **(_flight_settings(scenario) if tuning.flight_model else {}),
        **_radio_settings(tuning),
        **path_settings(scenario.link, without("dro_b", scenario.measurements)),
        "range_sigma_m": tuning.range_sigma_m or true_noise_m(scenario),
        "position_sigma_m": tuning.position_sigma_m,
        "velocity_sigma_m_s": tuning.velocity_sigma_m_s,
        "dro_acceleration_sigma_m_s2": tuning.dro_process_noise_m_s2,
        "leo_acceleration_sigma_m_s2": tuning.leo_process_noise_m_s2,
    }


def chief_warmup_settings(scenario: Scenario) -> dict[str, Any]:
    """The same for the warm-up, which may have a step and a rate of ranges of its own."""
    interval_s = scenario.warmup_interval_cycles * scenario.step_in_warmup_s
    return chief_settings(scenario) | {
        "step_ns": scenario.warmup_step_ns,
        "curvature_noise": _is_sparse(scenario, interval_s),
    }


def deputy_settings(scenario: Scenario) -> dict[str, Any]:
    """The arguments of DRO-B's `configure` command, apart from the table and the first guess."""
    tuning, settings = scenario.filter, _shared_settings(scenario)
    is_differential = tuning.name == "differential"
    is_learning = tuning.learning and not is_differential
    bias_m, drift_m_s = dro_clock_sigmas(scenario, scenario.age_s(0), is_learning)
    if not is_differential:
        settings |= _radio_settings(tuning)
    if tuning.flight_model:
        settings |= _flight_settings(scenario) | {"time_service": not is_differential}
    return settings | {
        **path_settings(scenario.link, scenario.measurements),
        "filter": tuning.name,
        "first_epoch_ns": scenario.first_epoch_ns,
        "horizon_cycles": tuning.horizon_cycles,
        "range_sigma_m": tuning.range_sigma_m or true_noise_m(scenario),
        "gate_sigma": tuning.gate_sigma,
        "dro_acceleration_sigma_m_s2": (
            tuning.process_noise_m_s2 if is_differential else tuning.dro_process_noise_m_s2
        ),
        "leo_acceleration_sigma_m_s2": tuning.leo_process_noise_m_s2,
        "relative_bias_sigma_m": math.sqrt(2.0) * bias_m,
        "relative_drift_sigma_m_s": math.sqrt(2.0) * drift_m_s,
        "position_sigma_m": tuning.position_sigma_m,
        "velocity_sigma_m_s": tuning.velocity_sigma_m_s,
        "tracking_sigma_m": tuning.tracking_sigma_m,
        "coasting_after_s": coasting_after_s(
            scenario.interval_cycles * scenario.step_s, scenario.step_s
        ),
    }


def burn_commands(
    scenario: Scenario, after_cycle: int = 0, keeping: Iterable[OrderedBurn] = ()
) -> list[dict[str, Any]]:
    """The arguments of a `burn` command for each step that has announced burns or an unloading.

    `keeping` are the burns that the ground orders in flight: `World.keeping`.
    """
    planned: list[OrderedBurn] = [
        (burn.satellite, scenario.cycle_at(burn.day), burn.delta_v_m_s, burn.sigma_m_s)
        for burn in scenario.faults.burns
        if burn.announced
    ]
    planned += keeping
    for satellite in SATELLITE_NAMES:
        # An unloading is announced as a burn of zero, whose sigma covers its unknown impulse.
        for cycle in announced_unloading_cycles(scenario, satellite):
            planned.append((satellite, cycle, [0.0, 0.0, 0.0], scenario.unloadings.sigma_m_s))
    return burns.commands(
        burns.Burn(satellite, scenario.epoch_ns(cycle), (x, y, z), sigma_m_s)
        for satellite, cycle, (x, y, z), sigma_m_s in planned
        if cycle > after_cycle
    )
