"""From the covariances in a file, of whatever format, to checked ones in GCRF."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Bools, Floats
from ground_sim.common.text.textfile import error_at
from ground_sim.formats.orbit_axes import ORBIT_FRAMES, axes_named, says_rotating
from ground_sim.formats.reference import Reference
from ground_sim.formats.trajectory import Arc, states_along

# Writing only a few digits can put an eigenvalue of the correlations this far below zero.
_ROUNDING = 1e-2


class GivenCovariance(NamedTuple):
    line: int
    epoch_ns: int
    axes: str  # As the file names them.
    matrix: Floats  # In SI units.


def inertial_covariances(
    path: Path, given: Sequence[GivenCovariance], reference: Reference, arcs: Sequence[Arc]
) -> tuple[dict[int, Floats], list[str]]:
    """Those that can be used, by epoch, and a warning for each reason that others cannot."""
    given = sorted(given, key=lambda each: each.epoch_ns)
    axes_by_name = {name: axes_named(name) for name in {each.axes for each in given}}
    is_possible = _are_possible(np.array([each.matrix for each in given]).reshape(-1, 6, 6))
    states = states_along(arcs, np.array([each.epoch_ns for each in given], np.int64))
    covariances, lines_by_fault = {}, dict[str, list[int]]()
    for each, state, can_be in zip(given, states, is_possible, strict=True):
        axes = axes_by_name[each.axes]
        if not can_be:
            fault = "has a negative or infinite variance along some direction"
        elif axes is None:
            fault = "cannot be turned to GCRF"
        elif axes in ORBIT_FRAMES and np.isnan(state[0]):
            fault = "has no state at its epoch to give those axes"
        else:
            covariances[each.epoch_ns] = reference.inertial_covariance(
                axes, says_rotating(each.axes), each.epoch_ns, state, each.matrix
            )
            continue
        cause = f"a covariance in {each.axes[:40]} {fault}, and is not used"
        lines_by_fault.setdefault(cause, []).append(each.line)
    warnings = []
    for cause, (line, *others) in lines_by_fault.items():
        more = f"; nor are {len(others)} more like it" if others else ""
        warnings.append(str(error_at(path, line, cause + more)))
    return covariances, warnings


def _are_possible(matrices: Floats) -> Bools:
    """Whether each has no direction with a negative variance."""
    with np.errstate(all="ignore"):
        sigmas = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        correlations = matrices / (sigmas[:, :, None] * sigmas[:, None, :])
    correlations[matrices == 0] = 0.0  # A component may be known exactly.
    is_finite = np.isfinite(correlations).all(axis=(1, 2))
    correlations[~is_finite] = 0.0
    return np.asarray(is_finite & (np.linalg.eigvalsh(correlations)[:, 0] > -_ROUNDING))
