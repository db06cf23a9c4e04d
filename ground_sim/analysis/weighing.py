"""Vectors weighed by the inverses of small symmetric matrices, one for each of many epochs."""

import numpy as np

from flight.compiler.arrays import Floats


def weighed_squares(lower: Floats, vectors: Floats) -> Floats:
    """v' inv(M) v. `lower` is [term of M's lower triangle, epoch], `vectors` [axis, ..., epoch].

    It eliminates for all epochs at once, which is several times quicker than a solver for each.
    """
    vectors, total = np.array(vectors, order="C"), np.zeros(vectors.shape[1:])
    rows = np.split(np.array(lower, order="C"), np.cumsum(range(1, len(vectors))))
    for pivot, vector in enumerate(vectors):
        total += vector**2 / rows[pivot][pivot]
        for below in range(pivot + 1, len(vectors)):
            share = rows[below][pivot] / rows[pivot][pivot]
            vectors[below] -= share * vector
            for column in range(pivot + 1, below + 1):
                rows[below][column] -= share * rows[column][pivot]
    return total
