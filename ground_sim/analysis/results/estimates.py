"""The filter's clocks, accelerations and delays over a flight, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flight import messages
from flight.compiler.arrays import Floats, Ints

# The states are sampled often enough for a plot, and seldom enough not to slow the flight.
_SAMPLES, _LEAST_CYCLES, MOST_CYCLES = 500, 5, 60


def sampling_cycles(cycles: int) -> int:
    """The `estimates_every_cycles` that suits a flight of this length."""
    return min(max(cycles // _SAMPLES, _LEAST_CYCLES), MOST_CYCLES)


@dataclass(frozen=True)
class OtherStates:
    """The estimated states other than orbits, by names such as `dro_b.clock.offset_m`.

    The differential filter has none.
    """

    epochs_ns: Ints
    values: dict[str, Floats]
    sigmas: dict[str, Floats]

    @classmethod
    def from_messages(cls, heard: Mapping[int, messages.Estimates]) -> "OtherStates":
        ordered = [heard[cycle] for cycle in sorted(heard)]
        names = ordered[0].names if ordered else []
        pairs = np.frombuffer(b"".join(each.pairs for each in ordered), "<f8")
        values, sigmas = pairs.reshape(len(ordered), len(names), 2).T
        return cls(
            np.array([each.epoch_ns for each in ordered], np.int64),
            dict(zip(names, values, strict=True)),
            dict(zip(names, sigmas, strict=True)),
        )
