"""What a filter with `learning` has found out, beside what it was configured with."""

import math
from collections.abc import Iterator

from flight.core.codes import Dynamics, Force
from flight.core.constants import SPEED_OF_LIGHT_M_S
from flight.core.estimation import white_noise
from flight.core.estimation.blocks import Block
from flight.housekeeping import LearnedConstant, LearnedNoise, LearnedReport
from flight.navigation.navigator import Navigator

_DAY_S = 86_400.0
_NEAR_LIMIT = 0.8  # A noise that presses on its limit stays above this share of it.
# These name a block's noise where the block's own name would mislead. The rest follow a rule.
_NOISE_NAMES = {
    "wander": "empirical_acceleration",
    "turning": "antenna_motion",
    "clock": "clock.steering_error",
}


def learned_by(navigator: Navigator) -> LearnedReport:
    noises = dict(_white_noises(navigator)) | dict(_block_noises(navigator))
    constants = dict(_constants(navigator)) if navigator.latest.has_states else {}
    return {"noises": noises, "constants": constants}


def _noise(configured: float, unit: str, log_scale: float, most_scale: float) -> LearnedNoise:
    scale = math.exp(log_scale)
    return {
        "configured": configured,
        "learned": configured * scale,
        "unit": unit,
        "is_at_limit": scale > _NEAR_LIMIT * most_scale,
    }


def _white_noises(navigator: Navigator) -> Iterator[tuple[str, LearnedNoise]]:
    """Each path that has been measured has one. A fix states its own sigma, which is scaled."""
    for measurement, monitor in zip(navigator.measurements, navigator.latest.monitors, strict=True):
        if monitor.noise.samples or monitor.noise.log_scale:
            sigma_m = navigator.configuration["range_sigma_m"] * math.sqrt(measurement.noise_ratio)
            size, unit = (1.0, "stated sigmas") if measurement.is_fix else (sigma_m, "m")
            noise = _noise(size, unit, monitor.noise.log_scale, white_noise.MOST_SCALE)
            yield f"{measurement.name}.white_noise", noise


def _block_noises(navigator: Navigator) -> Iterator[tuple[str, LearnedNoise]]:
    for block, placed in zip(navigator.blocks, navigator.core.context.plan.blocks, strict=True):
        if block.matching:
            name, size, unit = _configured_noise(block)
            log_scale = navigator.latest.matching[placed.sums].log_scale
            yield name, _noise(size, unit, log_scale, block.matching.most)


def _configured_noise(block: Block) -> tuple[str, float, str]:
    """The name of a block's noise, its configured size, and the unit of that."""
    if block.dynamics == Dynamics.CLOCK:  # Only its random walk of frequency follows the data.
        allan_deviation = math.sqrt(block.noise[1] * _DAY_S / 3.0) / SPEED_OF_LIGHT_M_S
        return f"{block.craft}.clock.allan_deviation_at_a_day", allan_deviation, "s/s"
    name = f"{block.craft}.{_NOISE_NAMES.get(block.name, block.name)}"
    if block.is_harmonic:
        name += ".once_an_orbit"
    elif block.states == ("multipath_m",):
        name = f"{block.name}.multipath"
    return name, block.noise[0], "m/s²" if block.force == Force.ALONG_GCRF else "m"


def _constants(navigator: Navigator) -> Iterator[tuple[str, LearnedConstant]]:
    """The antenna's offset, each clock's ageing, and the steady error of the fixes."""
    estimate = navigator.latest.estimate

    def constant(
        row: int, configured: float, sigma: float, unit: str, factor: float = 1.0
    ) -> LearnedConstant:
        """The state at `row` is the departure from what was configured, and `factor` scales it."""
        errors = estimate.root[row, : estimate.columns]
        return {
            "configured": configured,
            "configured_sigma": factor * sigma,
            "learned": configured + factor * float(estimate.state[row]),
            "sigma": factor * math.sqrt(errors @ errors),
            "unit": unit,
        }

    for block, placed in zip(navigator.blocks, navigator.core.context.plan.blocks, strict=True):
        if block.is_antenna:
            offset_m = navigator.configuration[f"{block.craft}_antenna_m"]
            for axis, state in enumerate(block.states):
                name = f"{block.craft}.antenna.{state.removesuffix('_m')}"
                yield name, constant(placed.first + axis, offset_m[axis], block.sigmas[axis], "m")
        elif block.force == Force.AGEING:
            per_day = _DAY_S / SPEED_OF_LIGHT_M_S
            ageing = constant(placed.first, 0.0, block.sigmas[0], "s/s per day", per_day)
            yield f"{block.craft}.clock.ageing", ageing
        elif block.states == ("bias_m",):
            bias = constant(placed.first, 0.0, block.sigmas[0], "m")
            yield f"{block.craft}.{block.name}.steady", bias
