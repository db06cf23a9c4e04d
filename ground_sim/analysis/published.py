"""The problem that Li et al. (2023) solve, and their results for it.

Their problem has exact force models, equal clocks, and one-way ranges with 0.5 m of noise each
minute. The shipped scenarios `near` and `far` pose it. The paper's figures and the Cramer-Rao bound
say nothing of any other problem, so they are shown only for a scenario that poses the same one.
"""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from ground_sim.astro.timescales import parse_epoch
from ground_sim.sim.scenario.keys import LABEL_KEYS, values_by_key
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.schema import Scenario

# Table 3 of the paper: the 3D RMS of position (m) and velocity (m/s) over days 30 to 40.
PAPER_RMS = {
    ("near", "subtraction"): (18.13, 7.10e-5),
    ("near", "differential"): (4.09, 6.07e-5),
    ("far", "subtraction"): (22.98, 1.43e-4),
    ("far", "differential"): (5.05, 1.02e-4),
}
# Patterns of the keys that leave the problem as it is. Any other key changes it, and so will a key
# that is added to scenarios later.
_NEUTRAL_KEYS = (
    # These label a run, draw its errors, set its length and score it.
    *LABEL_KEYS,
    *("version", "seed", "days", "warmup_*", "converged_below_m", "requirements.*"),
    # These choose and tune the filters that solve the problem.
    *("filter.name", "*filter.range_sigma_m", "filter.gate_sigma", "filter.horizon_cycles"),
    *("filter.tracking_sigma_m", "*process_noise_m_s2", "*.flight_model"),
    *("*filter.learning", "*filter.*_antenna_*"),
    # These only shape an effect that another key switches on.
    *("*_time_s", "gnss.*sigma_m", "unloadings.*_gap_days", "forces.unmodelled_scale"),
    *("forces.solar_flux_*", "forces.storm_ap", "faults.outlier_*_m", "faults.max_delay_cycles"),
    *("radio.frequency_hz", "unloadings.unannounced_share"),
    *("station_keeping.*_m", "station_keeping.*_m_s", "station_keeping.*_fraction"),
)


def paper_formation(settings: Mapping[str, Any]) -> str | None:
    """Return `near` or `far` if a scenario, given by dotted key, poses the paper's problem."""
    problem = _problem(settings)
    return next((name for name in ("near", "far") if problem == _shipped_problem(name)), None)


def paper_comparison(scenario: Scenario) -> dict[str, str | float] | None:
    """Return the paper's figures for this scenario, or None if it poses another problem.

    The paper has no joint filter, so that one is set beside the paper's better filter.
    """
    formation = paper_formation(values_by_key(scenario))
    if formation is None:
        return None
    method = "subtraction" if scenario.filter.name == "subtraction" else "differential"
    position_m, velocity_m_s = PAPER_RMS[formation, method]
    case = f"{formation}, {method}"
    return {"case": case, "position_rms_m": position_m, "velocity_rms_m_s": velocity_m_s}


def _problem(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that define the problem, each in one form however it was written."""
    problem = {
        key: value
        for key, value in settings.items()
        if not any(fnmatchcase(key, pattern) for pattern in _NEUTRAL_KEYS)
    }
    problem["epoch"] = parse_epoch(settings["epoch"])
    problem["link.interval_s"] = settings["link.interval_s"] or settings["step_s"]
    return problem


@cache
def _shipped_problem(name: str) -> dict[str, Any]:
    return _problem(values_by_key(load_scenario(name)))
