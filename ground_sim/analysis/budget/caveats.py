"""What a linear analysis cannot follow: it refuses, doubts its figures, or notes what it did."""

import numpy as np

from flight.compiler.arrays import Bools
from flight.interface import Craft
from ground_sim.analysis.budget.loop import Variances
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.scenario.untold import untold_keys_in_use

# A filter that is this many sigmas out, for this share of the time, gates ranges and raises alarms.
_STRAINED_SIGMAS, _STRAINED_SHARE = 3.0, 0.1
# Errors of a DRO and of the LEO whose squares, which are left out, reach a metre or so of range.
_LARGEST_ERRORS_M = np.array([30e3, 3e3])
_SMALLEST_ERROR_M = 0.01  # Flights bear the analysis out down to 2 cm.
_NOT_LINEAR = "radio.plasma_peak_per_m3", "unloadings.unannounced_share", "faults.leaks"


def require_followable(scenario: Scenario) -> None:
    name = scenario.filter.name
    if name != "joint" and scenario.downtimes("dro_a"):
        raise InputError(
            f"faults.restarts: when DRO-A restarts, what the {name} filter does depends on how "
            "far its nav state jumps, which a linear analysis cannot follow; analyse the joint "
            "filter, or fly a campaign"
        )


def doubts(scenario: Scenario, variances: Variances) -> list[str]:
    faults, keeping = scenario.faults, scenario.station_keeping
    true_m2, claimed_m2 = variances.errors[..., :3].sum((1, 2)), variances.claimed[:, :3].sum(1)
    chief_m2, chief_claimed_m2 = variances.chief_m2.swapaxes(0, 1)
    gate_m = scenario.filter.gate_sigma * onboard.deputy_settings(scenario)["range_sigma_m"]
    found: dict[str, object] = {
        f"The error of {whose} filter is over {_STRAINED_SIGMAS:g} times its sigma {share:.0%} of "
        "the time. It would gate ranges and raise alarms, which this analysis leaves out.": (
            share > _STRAINED_SHARE
        )
        for whose, share in (
            ("DRO-B's", _share((true_m2 > _STRAINED_SIGMAS**2 * claimed_m2)[:, None])),
            ("DRO-A's", _share(chief_m2 > _STRAINED_SIGMAS**2 * chief_claimed_m2)),
        )
    }
    found |= {
        "The errors stay too large for a linear analysis: 30 km for a DRO, or 3 km for the LEO.": (
            _share(chief_m2 > _LARGEST_ERRORS_M**2) > 0.5
            or np.median(true_m2) > _LARGEST_ERRORS_M[0] ** 2
        ),
        f"The error falls below {_SMALLEST_ERROR_M:g} m, where that of the filter's own "
        "integration, which is left out, may show.": true_m2[-1] < _SMALLEST_ERROR_M**2,
        f"Some outliers are under {gate_m:g} m and would pass the gate, and their errors are left "
        "out.": faults.outliers and faults.outlier_min_m < gate_m,
        "The errors of station-keeping burns are left out, since their sizes follow the flight.": (
            keeping.execution_sigma_fraction and (keeping.dro_a or keeping.dro_b)
        ),
    }
    found |= {
        f"{key} follows an ephemeris. It is taken to feel the scenario's forces, and whatever "
        "else moves it in that file is left out.": getattr(scenario, key).ephemeris
        for key in Craft.labels()
    }
    left_out = _left_out(scenario)
    found[f"The analysis has no model of these keys' effects: {', '.join(left_out)}."] = left_out
    return [sentence for sentence, is_so in found.items() if is_so]


def _left_out(scenario: Scenario) -> list[str]:
    """The keys in use whose effects the analysis lacks."""
    chief, deputy = scenario.dro_a_filter, scenario.filter
    lacking = set(_NOT_LINEAR)
    if not (chief.learning and deputy.learning):  # Only learning makes room for any clock.
        lacking |= {"oscillators.unset_offset_s", "oscillators.unset_rate"}
    keys = [key for key in untold_keys_in_use(scenario) if key in lacking]
    # The analysis takes both filters to be told what DRO-B's is.
    for key in ("dro_a_antenna_m", "leo_antenna_m"):
        if getattr(chief, key) != getattr(deputy, key):
            keys.append(f"dro_a_filter.{key}")
    return keys


def _share(is_so: Bools) -> float:
    """Of the rows, of which there may be none."""
    return np.count_nonzero(is_so.any(axis=1)) / max(len(is_so), 1)


def notes(scenario: Scenario) -> list[str]:
    faults, least_gap, most_gap = scenario.faults, *scenario.unloading_gap_cycles
    found = {
        "Noise that follows the data is set to what it would be on average.": (
            scenario.filter.flight_model or scenario.dro_a_filter.flight_model
        ),
        "Learning is taken to know the true sizes of the link's and the clocks' noise from the "
        "start, within its limits.": scenario.filter.learning or scenario.dro_a_filter.learning,
        "Range noise that varies, or has heavy tails, is taken as steady and normal.": (
            scenario.radio.noise_variation or scenario.radio.tail_degrees
        ),
        "The times of the wheel unloadings are averaged over two timetables.": (
            scenario.unloadings.sigma_m_s and least_gap < most_gap
        ),
        "A burn that is not announced is taken to be noticed at once. The filter then doubts that "
        "orbit as much as a first guess, or with learning as much as the burn. The hours after it "
        "are rough.": any(not burn.announced for burn in faults.burns),
        "Messages that are lost, corrupt or too late thin the ranges evenly. Those that are only "
        "late, out of order or repeated change nothing.": any(
            (faults.loss, faults.corruption, faults.delay, faults.reordering, faults.duplicates)
        ),
        "Outliers are taken as gated, and so as lost.": faults.outliers,
        "Ranges are sparse. The filters' allowance for the curvature of the LEO's orbit is "
        "counted, and the curvature itself is not.": (
            onboard.chief_settings(scenario)["curvature_noise"]
        ),
    }
    return [sentence for sentence, is_so in found.items() if is_so]
