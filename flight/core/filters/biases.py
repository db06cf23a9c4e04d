"""The states that add to a path's observations, some with shares that turn with the LEO."""

import math

from flight.compiler.jit import kernel
from flight.core.codes import Modulation, ObservationType
from flight.core.constants import AXES, NONE
from flight.core.math.square_root import Estimate, add_partial
from flight.core.math.vector import Motion, Vector, orbital_axes, set_vector, times
from flight.core.state.context import LeoPhase
from flight.core.state.plan import Bias, Path


@kernel
def find_phase(phase: LeoPhase, leo: Motion, sun_m: Vector) -> None:
    """Find the LEO's orbital axes, and its angle from its local noon, at a cycle's epoch."""
    axes = orbital_axes(leo)
    for axis in range(AXES):
        set_vector(phase.axes[axis], axes[axis])
    radial_m, transverse_m, _ = times(axes, sun_m)
    in_plane_m = math.hypot(radial_m, transverse_m)
    phase.modulations[Modulation.STEADY] = 1.0
    phase.modulations[Modulation.COSINE] = radial_m / in_plane_m
    phase.modulations[Modulation.SINE] = -transverse_m / in_plane_m


@kernel
def _share_of(phase: LeoPhase, path: Path, bias: Bias) -> float:
    share = bias.share * phase.modulations[bias.modulation]
    if bias.orbital_axis != NONE:
        share *= phase.axes[bias.orbital_axis, path.geometry.type - ObservationType.FIX_X]
    return float(share)


@kernel
def total_bias_m(phase: LeoPhase, path: Path, estimate: Estimate) -> float:
    total_m = 0.0
    for bias in path.biases[: path.bias_count]:
        total_m += _share_of(phase, path, bias) * estimate.state[bias.row]
    return total_m


@kernel
def add_bias_partials(phase: LeoPhase, path: Path, estimate: Estimate) -> None:
    for bias in path.biases[: path.bias_count]:
        add_partial(estimate, bias.row, _share_of(phase, path, bias))
