"""A Kalman filter's covariance and gains, which need no data, in square-root array form."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf

from flight.compiler.arrays import Floats


class Updates(NamedTuple):
    """Arrays are indexed by step."""

    gains: Floats
    roots: Floats  # Of the covariance after the update.
    taken: Floats  # What the update took from each state's variance.


def kalman_updates(
    root: Floats, transitions: Floats, noises: Floats, partials: Floats, sigmas: Floats
) -> Updates:
    """From a root S of the covariance, and each step's F, G, H and measurement sigmas.

    Making [[sigmas, H F S, H G], [0, F S, G]] triangular leaves [[X, 0], [K X, the new S]].
    """
    (count, size, _), fused = transitions.shape, partials.shape[1]
    noises, both = noises[:, :, noises.any(axis=(0, 1))], fused + size
    seen = np.concatenate([partials @ transitions, transitions], axis=1)
    arrays = np.zeros((count, both, both + noises.shape[2]))
    arrays[:, range(fused), range(fused)] = sigmas
    arrays[:, :fused, both:], arrays[:, fused:, both:] = partials @ noises, noises
    lower, is_lower = np.empty((count, both, both)), np.tri(both)
    for step in range(count):
        arrays[step, :, fused:both] = seen[step] @ root
        # At this size, numpy's wrapper would take longer than LAPACK does.
        lower[step] = is_lower * dgeqrf(arrays[step].T, overwrite_a=True)[0][:both].T
        root = lower[step, fused:, fused:]
    taken = lower[:, fused:, :fused]
    gains = taken @ np.linalg.inv(lower[:, :fused, :fused])
    return Updates(gains, lower[:, fused:, fused:], (taken**2).sum(axis=2))
