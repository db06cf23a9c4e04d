"""Statistics of timings. Each gives None where its samples are too few to show it."""

from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Floats, Ints

PERCENTILES = {"p50": 50.0, "p99": 99.0, "p999": 99.9, "max": 100.0}
# A shorter trial can miss the periodic work of the node and of its system altogether.
SHORTEST_TRIAL_S = 1.0

_DRIFT_BLOCKS = 10
_FEWEST_IN_A_BLOCK = 4


def fewest_samples(percent: float) -> int:
    """How many samples it takes to expect one beyond a percentile, such as 1000 for p99.9."""
    return 1 if percent == 100 else round(100 / (100 - percent))


def percentile(values: Floats, percent: float) -> float | None:
    """Return an observed value: the higher of two neighbours, so that no time is understated."""
    if len(values) < fewest_samples(percent):
        return None
    return float(np.percentile(values, percent, method="higher"))


def distribution(values: Floats) -> dict[str, float | None] | None:
    """Each of PERCENTILES by its name, or None if there are no values at all."""
    if len(values) == 0:
        return None
    return {name: percentile(values, percent) for name, percent in PERCENTILES.items()}


def sustained_rate_hz(cycles: int, duration_s: float) -> float | None:
    return cycles / duration_s if duration_s >= SHORTEST_TRIAL_S else None


class ClockDrift(NamedTuple):
    ppm: float  # Positive where the sender's clock runs faster than the receiver's.
    sigma_ppm: float


def clock_drift(sent_ns: Ints, received_ns: Ints) -> ClockDrift | None:
    """The drift between two clocks, from the times at which each saw the same messages.

    Only the time that has elapsed on each clock is used, so their offset does not matter. Queues
    and scheduling can only add to a message's delay. The least delay of each block of messages is
    therefore steady, and its trend is the drift.
    """
    if len(sent_ns) < _DRIFT_BLOCKS * _FEWEST_IN_A_BLOCK:
        return None
    elapsed_ns = received_ns - received_ns[0]
    delays_ns = elapsed_ns - (sent_ns - sent_ns[0])
    blocks = np.array_split(np.arange(len(delays_ns)), _DRIFT_BLOCKS)
    quickest = [block[np.argmin(delays_ns[block])] for block in blocks]
    line, covariance = np.polyfit(
        elapsed_ns[quickest] / 1e9, delays_ns[quickest] / 1e3, 1, cov=True
    )
    return ClockDrift(ppm=-float(line[0]), sigma_ppm=float(np.sqrt(covariance[0, 0])))
