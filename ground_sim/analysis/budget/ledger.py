"""A covariance for each source of error. The sources are independent, so these add to the whole."""

from collections.abc import Mapping, Sequence
from enum import StrEnum

import numpy as np

from flight.compiler.arrays import Floats, Ints


class Source(StrEnum):
    RANGE_NOISE = "range_noise"
    DRO_A_CLOCK = "dro_a_clock"
    DRO_B_CLOCK = "dro_b_clock"
    LEO_CLOCK = "leo_clock"
    DELAYS = "delays"
    ANTENNAS = "antennas"
    RADIATION = "radiation_forces"
    OTHER_FORCES = "other_forces"
    BURNS = "burns"
    UNLOADINGS = "unloadings"
    DRO_A_ORBIT = "dro_a_orbit"
    LEO_ORBIT = "leo_orbit"
    GNSS = "gnss"
    RELATIVITY = "relativity"
    FIRST_GUESS = "first_guess"


_PLACES = {source: place for place, source in enumerate(Source)}


class Ledger:
    """A source reaches few of the world's states, so its covariance has only the rows it does."""

    def __init__(self, variances: Mapping[Source, Floats]) -> None:
        """Start from independent errors."""
        self._size = len(next(iter(variances.values())))
        self._accounts: dict[Source, tuple[Ints, Floats]] = {
            source: (rows, np.diag(each[rows]))
            for source, each in variances.items()
            if len(rows := np.flatnonzero(each))
        }

    def variances(self) -> Floats:
        """Of each state, from all sources."""
        total = np.zeros(self._size)
        for rows, covariance in self._accounts.values():
            total[rows] += covariance.diagonal()
        return total

    def transform(self, matrix: Floats, roots: Mapping[Source, Floats]) -> None:
        """Multiply the states by a matrix, and add new errors with these roots of covariance."""
        self._size, nothing = len(matrix), (np.empty(0, int), np.empty((0, 0)))
        for source in self._accounts | dict.fromkeys(roots):
            before, covariance = self._accounts.get(source, nothing)
            moved, root = matrix[:, before], roots.get(source, matrix[:, :0])
            rows = np.flatnonzero(moved.any(axis=1) | root.any(axis=1))
            moved, root = moved[rows], root[rows]
            self._accounts[source] = rows, moved @ covariance @ moved.T + root @ root.T

    def read(self, output: Floats) -> Floats:
        """[source, output]: the variances of some sums of the states."""
        variances = np.zeros((len(Source), len(output)))
        for source, (rows, covariance) in self._accounts.items():
            seen = output[:, rows]
            variances[_PLACES[source]] = np.einsum("ij,ij->i", seen @ covariance, seen)
        return variances

    def advance(self, steps: Floats, labels: Sequence[str], output: Floats) -> Floats:
        """Take some steps [F G], with a source for each column of G. Returns a `read` after each.

        The steps are multiplied together from the last back, as an adjoint is. That costs the same
        however many sources there are, and each source's covariance then moves only once.
        """
        (count, size, inputs), height = steps.shape, len(output)
        # By each step's inputs: the partials of the last states, and of the outputs, last first.
        partials = np.zeros((count + 1, inputs, size + count * height))
        partials[count, :size, :size] = np.eye(size)
        for step in reversed(range(count)):
            stop = size + (count - step) * height
            partials[step + 1, :size, stop - height : stop] = output.T
            np.matmul(steps[step].T, partials[step + 1, :size, :stop], out=partials[step, :, :stop])
        whole = partials[0, :size].T
        variances, roots = self.read(whole[size:]), {}
        for source in map(Source, dict.fromkeys(labels)):
            columns = [size + column for column, label in enumerate(labels) if label == source]
            root = partials[:count, columns].reshape(-1, len(whole)).T
            variances[_PLACES[source]] += np.einsum("ij,ij->i", root[size:], root[size:])
            roots[source] = root[:size]
        self.transform(whole[:size], roots)
        return variances.reshape(len(Source), count, height).swapaxes(0, 1)[::-1]
