"""A Kalman filter's covariance and gains, which need no data, in square-root array form."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from flight.compiler.arrays import Floats

_lower_ones = cache(np.tri)


class Steps(NamedTuple):
    """A filter's model of some steps, by which each array is indexed."""

    transitions: Floats
    noises: Floats  # This is G.
    partials: Floats
    variances_m2: Floats  # Of each measurement's noise in one cycle.
    cycles: Floats  # Each measurement is the mean of this many.


class Updates(NamedTuple):
    """Arrays are indexed by step."""

    gains: Floats
    roots: Floats  # Of the covariance after the update.
    taken: Floats  # What the update took from each state's variance.


def kalman_update(prior: Floats, partials: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
    """One step of `kalman_updates`, from a root of the prediction. Returns K and the new root."""
    (size, sources), fused = prior.shape, len(sigmas)
    array = np.zeros((fused + size, fused + sources))
    np.fill_diagonal(array[:fused], sigmas)
    array[:fused, fused:], array[fused:, fused:] = partials @ prior, prior
    lower = _lower_ones(fused + size) * dgeqrf(array.T, overwrite_a=True)[0][: fused + size].T
    gain = lower[fused:, :fused] @ dtrtri(lower[:fused, :fused], lower=True)[0]
    return gain, lower[fused:, fused:]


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
