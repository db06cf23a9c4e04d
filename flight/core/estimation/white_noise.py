"""Makes the white noise of each path follow the data, from the scatter between neighbours.

An error of the orbit, of a clock or of a delay changes little from one cycle to the next, so it
drops out of the difference of two innovations. In a consistent filter, half the square of the
difference of two normalised innovations is one on average (von Neumann, 1941). The logarithm of the
noise is driven by how far it is from that.
"""

import math

from flight.compiler.jit import kernel
from flight.core.state.memory import WhiteNoise

LEAST_SCALE, MOST_SCALE = 0.1, 10.0  # The noise stays within these multiples of the configured.
_CLIP_SIGMA = 4.0  # An outlier counts for no more than this.
# The estimate is the mean of the samples so far, with the configured noise counting as the first
# few, until it has this many. After that it forgets the oldest.
_PRIOR_SAMPLES, _MOST_SAMPLES = 8.0, 700.0
# A quick mean of the scatter that is beyond these limits shows that the noise has changed.
_QUICK_WEIGHT, _LEAST_QUICK, _MOST_QUICK = 0.04, 0.25, 2.8
_LEAST_LOG, _MOST_LOG = math.log(LEAST_SCALE), math.log(MOST_SCALE)


@kernel
def follow_white_noise(noise: WhiteNoise, normalised: float, noise_share: float) -> None:
    """Learn from an innovation, of whose variance the white noise is `noise_share`.

    The rest is the state's error, so an innovation with a small share says little of the noise.
    """
    if not math.isfinite(normalised):
        return
    clipped = min(max(normalised, -_CLIP_SIGMA), _CLIP_SIGMA)
    before, noise.previous = noise.previous, clipped
    if clipped == before:  # Two that are clipped alike say nothing.
        return
    excess = 0.5 * (clipped - before) ** 2 - 1.0
    noise.quick_excess += _QUICK_WEIGHT * noise_share * (excess - noise.quick_excess)
    if not _LEAST_QUICK < 1.0 + noise.quick_excess < _MOST_QUICK:
        noise.samples = noise.quick_excess = 0.0  # What was learnt before no longer holds.
    noise.samples = min(noise.samples + noise_share**2, _MOST_SAMPLES)
    change = 0.5 * noise_share * excess / (_PRIOR_SAMPLES + noise.samples)
    noise.log_scale = min(max(noise.log_scale + change, _LEAST_LOG), _MOST_LOG)


@kernel
def is_scattering(noise: WhiteNoise) -> bool:
    """Whether the noise is growing, and has room to."""
    has_changed = noise.samples < _PRIOR_SAMPLES or noise.quick_excess > 0.5
    return has_changed and noise.log_scale < _MOST_LOG - 0.1
