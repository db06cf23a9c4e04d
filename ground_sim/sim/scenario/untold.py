"""The keys that shape only the truth. The filters are told nothing that follows from them."""

from ground_sim.sim.scenario.keys import values_by_key
from ground_sim.sim.scenario.schema import Scenario

# Each of these switches a layer on. The keys that only shape a layer are not listed.
UNTOLD_KEYS = (
    "radio.noise_variation",
    "radio.multipath_share",
    "radio.tail_degrees",
    "radio.leo_thermal_delay_m",
    "radio.plasma_peak_per_m3",
    "oscillators.flicker_adev",
    "oscillators.ageing_sigma_per_day",
    "oscillators.thermal_sigma",
    "oscillators.unset_offset_s",
    "oscillators.unset_rate",
    "oscillators.leo_wander_sigma_s",
    "antennas.dro_a_m",
    "antennas.dro_b_m",
    "antennas.leo_m",
    "gnss.orbit_sigma_m",
    "unloadings.unannounced_share",
    "faults.leaks",
)


def untold_keys_in_use(scenario: Scenario) -> list[str]:
    """The keys of the layers that a scenario switches on."""
    values = values_by_key(scenario)
    return [key for key in UNTOLD_KEYS if _is_on(values[key])]


def _is_on(value: object) -> bool:
    return any(value) if isinstance(value, list) else bool(value)
