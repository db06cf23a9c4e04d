"""Turns version 2's allowances for DRO-A's error into the differential filter's consider terms.

Near the Moon, version 2 kept what each of six sources of error did to DRO-A's orbit and to the
relative one. For a wide pair it kept two variances, which it added to those that it published.
"""

import numpy as np
from numpy.typing import NDArray

from flight.core.constants import AXES, ORBIT_COVARIANCE_TERMS, ORBIT_STATES
from flight.core.math.square_root import estimate_sizes
from flight.navigation.fields import StoredArray, packed, unpack_into

_SQUARE = ORBIT_STATES, ORBIT_STATES
_DROPPED = "leaked", "is_coupled", "chief_root", "coupling"


def convert_chief_errors(memories: dict[str, StoredArray], count: int, filter_name: str) -> None:
    """Convert the stored fields of `count` memories, in place."""
    old = {name: memories.pop(name) for name in _DROPPED if name in memories}
    if filter_name != "differential":
        return

    def read(name: str, *shape: int) -> NDArray[np.float64]:
        values = np.zeros((count, *shape))
        if stored := old.get(name) or memories.get(name):
            unpack_into(values, name, stored)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return values

    covariances = np.zeros((count, *_SQUARE))
    rows, columns = np.tril_indices(ORBIT_STATES)
    covariances[:, rows, columns] = read("chief.covariance", ORBIT_COVARIANCE_TERMS)
    roots = np.array([_root_of(each) for each in covariances])
    # A row of each of these is one source's effect. Both are zero if the filter was not coupled.
    of_chief, of_relative = read("chief_root", *_SQUARE), read("coupling", *_SQUARE)
    sensitivities = (np.linalg.pinv(of_chief) @ of_relative).swapaxes(1, 2)
    memories["chief.sensitivity"] = packed(sensitivities)
    memories["chief.root"] = memories["chief.noiseless_root"] = packed(roots)
    memories["chief.determinant"] = packed(np.linalg.det(roots) ** 2)

    # What a wide pair had taken from DRO-A's error becomes part of the filter's own.
    own = read("estimate.root", ORBIT_STATES, estimate_sizes(ORBIT_STATES)["columns"])
    sigmas = np.sqrt(np.abs(read("leaked", 2)) / AXES).repeat(AXES, axis=1)
    both = np.concatenate([own, sigmas[:, None] * np.eye(ORBIT_STATES)], axis=2)
    upper = np.asarray(np.linalg.qr(both.swapaxes(1, 2), mode="r"))
    memories["estimate.root"] = packed(upper.swapaxes(1, 2))
    memories["estimate.columns"] = packed(np.full(count, ORBIT_STATES))


def _root_of(lower: NDArray[np.float64]) -> NDArray[np.float64]:
    """A root of a covariance that is given by its lower triangle, and that may be singular."""
    sigmas = np.sqrt(np.abs(lower.diagonal()))
    scales = np.where(sigmas > 0.0, sigmas, 1.0)
    variances, axes = np.linalg.eigh(lower / np.outer(scales, scales), UPLO="L")
    return np.asarray(scales[:, None] * axes * np.sqrt(np.maximum(variances, 0.0)))
