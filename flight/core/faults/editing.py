"""Measurement editing: the innovation gate, and the alarm that keeps it from locking out.

A measurement is rejected if its innovation is too many of its own sigmas from zero (NASA's
Navigation Filter Best Practices, section 10.1). A filter that has gone wrong would reject them all,
so each path also has a running mean and a running mean square of its normalised innovations. Both
are clipped at three sigma, so a stray outlier moves them little, while about ten bad innovations in
a row, gated or not, raise the alarm. `recovery` answers it.
"""

import math
from typing import NamedTuple

from flight.compiler.jit import inlined, kernel, outlined
from flight.compiler.records import Records
from flight.core.codes import Gate, Verdict
from flight.core.constants import NONE
from flight.core.faults.clock_steps import awaits_evidence
from flight.core.faults.manoeuvres import clear_watch
from flight.core.math.square_root import fuse, innovation_variance
from flight.core.state.memory import Memory, Monitor
from flight.core.state.plan import Path, Settings

_WEIGHT, _SLOW_WEIGHT = 0.05, 0.01  # The newest innovation has this share in a running mean.
_CLIP_SIGMA = 3.0
_MEAN_LIMIT = 1.1  # For a consistent filter this is seven sigma of the running mean.
_ENERGY_LIMIT = 4.5


class NormalPoint(NamedTuple):
    """The mean of a cycle's observations on one path, which is fused as one measurement."""

    offset_s: float
    residual_m: float  # This is observed less computed, which is its innovation.
    noise_m2: float


@inlined
def _watch(monitor: Monitor, time_s: float, value_m: float, sigma_m: float, is_used: bool) -> None:
    """Add an innovation to the running statistics of its path."""
    clipped = min(max(value_m / sigma_m, -_CLIP_SIGMA), _CLIP_SIGMA)
    monitor.mean += _WEIGHT * (clipped - monitor.mean)
    monitor.energy += _WEIGHT * (clipped * clipped - monitor.energy)
    monitor.gated_share += _WEIGHT * ((0.0 if is_used else 1.0) - monitor.gated_share)
    monitor.size_m = min(abs(value_m), abs(monitor.latest_m))
    change_m = value_m - monitor.latest_m
    monitor.latest_m, monitor.tested_s = value_m, time_s
    if is_used:
        monitor.slow_mean += _SLOW_WEIGHT * (clipped - monitor.slow_mean)
        monitor.slow_energy += _SLOW_WEIGHT * (clipped * clipped - monitor.slow_energy)
        monitor.lag += _SLOW_WEIGHT * (clipped * monitor.previous - monitor.lag)
        monitor.previous, monitor.used_s, monitor.run_length = clipped, time_s, 0
        monitor.used += 1
    else:
        if monitor.run_length:
            monitor.run_jitter_m2 += change_m**2
        else:
            monitor.run_began_s, monitor.run_first_m, monitor.run_sigma_m = time_s, value_m, sigma_m
            monitor.run_jitter_m2 = 0.0
        monitor.run_length += 1


@outlined
def edit_and_fuse(
    settings: Settings, gate: Gate, memory: Memory, path: Path, point: NormalPoint
) -> Verdict:
    """Test a normal point against the gate, fuse it if it passes, and return the verdict.

    Its partials must already have been given with `add_partial`. The innovation is recorded for the
    solution whatever the verdict.
    """
    monitor = memory.monitors[path.index]
    sigma_m = math.sqrt(innovation_variance(memory.estimate, point.noise_m2))
    normalised = point.residual_m / sigma_m
    verdict = Verdict.USED
    if gate == Gate.INHIBIT:
        verdict = Verdict.INHIBITED
    elif gate == Gate.ACCEPT:
        if not abs(normalised) <= settings.gate_sigma:
            verdict = Verdict.GATED
        if math.isfinite(normalised):
            _watch(monitor, memory.time_s, point.residual_m, sigma_m, verdict == Verdict.USED)
    else:
        monitor.used = 0  # A forced measurement proves nothing.
    if verdict == Verdict.USED:
        fuse(memory.estimate, point.residual_m, point.noise_m2)
    if math.isfinite(normalised) and math.isfinite(sigma_m):
        innovation = memory.innovations[memory.innovation_count]
        innovation.offset_s, innovation.value_m = point.offset_s, point.residual_m
        innovation.sigma_m = sigma_m
        innovation.measurement, innovation.verdict = path.measurement, verdict
        memory.innovation_count += 1
    return verdict


@kernel
def alarmed_path(monitors: Records[Monitor]) -> int:
    """The first path whose innovations are out of family, or NONE."""
    for index, monitor in enumerate(monitors):
        is_out_of_family = abs(monitor.mean) > _MEAN_LIMIT or monitor.energy > _ENERGY_LIMIT
        if is_out_of_family and not awaits_evidence(monitor):
            return index
    return NONE


@kernel
def forget_innovations(memory: Memory) -> None:
    """Forget the innovations so far, which say nothing of a filter that has been reset."""
    for watch in memory.watches:
        clear_watch(watch)
    for monitor in memory.monitors:
        monitor.mean = monitor.energy = monitor.latest_m = monitor.size_m = 0.0
        monitor.gated_share = monitor.slow_mean = monitor.slow_energy = monitor.lag = 0.0
        monitor.used = monitor.run_length = 0
