"""Parts of an estimate, written out as messages carry them."""

import math

from flight.compiler.arrays import Floats, Ints, Records
from flight.compiler.jit import kernel
from flight.core.math.square_root import pack_rows, variance_of


@kernel
def write_with_covariance(memories: Records, slot: int, rows: Ints, numbers: Floats) -> None:
    """Some states, and then their packed covariance."""
    estimate = memories[slot].estimate
    for place in range(len(rows)):
        numbers[place] = estimate.state[rows[place]]
    pack_rows(estimate, rows, numbers[len(rows) :])


@kernel
def write_with_sigmas(memories: Records, slot: int, rows: Ints, numbers: Floats) -> None:
    """Some states, each followed by its sigma."""
    estimate = memories[slot].estimate
    for place in range(len(rows)):
        numbers[2 * place] = estimate.state[rows[place]]
        numbers[2 * place + 1] = math.sqrt(variance_of(estimate, rows[place], 1))
