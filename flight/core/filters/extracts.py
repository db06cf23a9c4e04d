"""Parts of an estimate, written out as messages carry them."""

import math

from flight.compiler.arrays import Floats, Ints
from flight.compiler.jit import kernel
from flight.core.math.square_root import Estimate, pack_rows, variance_of


@kernel
def write_with_covariance(estimate: Estimate, rows: Ints, numbers: Floats) -> None:
    """Write some states, and then their packed covariance."""
    for place in range(len(rows)):
        numbers[place] = estimate.state[rows[place]]
    pack_rows(estimate, rows, numbers[len(rows) :])


@kernel
def write_with_sigmas(estimate: Estimate, rows: Ints, numbers: Floats) -> None:
    """Write some states, each followed by its sigma."""
    for place in range(len(rows)):
        numbers[2 * place] = estimate.state[rows[place]]
        numbers[2 * place + 1] = math.sqrt(variance_of(estimate, rows[place], 1))
