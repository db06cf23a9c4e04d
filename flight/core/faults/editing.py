"""Measurement editing: the innovation gate, and the alarm that keeps it from locking out.

A measurement is rejected if its innovation is too many of its own sigmas from zero (NASA's
Navigation Filter Best Practices, section 10.1). A filter that has gone wrong would reject them all,
so each kind of measurement also has a running mean and a running mean square of its normalised
innovations. Both are clipped at three sigma, so a stray outlier moves them little, while about ten
bad innovations in a row, gated or not, raise the alarm. `recovery` answers it.
"""

import math

from flight.compiler.arrays import Record
from flight.compiler.jit import inlined, kernel
from flight.core.faults.clock_steps import awaits_evidence
from flight.core.layout import ACCEPT, GATED, INHIBIT, INHIBITED, USED
from flight.core.math.square_root import fuse, innovation_variance

_WEIGHT, _SLOW_WEIGHT = 0.05, 0.01
_CLIP_SIGMA = 3.0
_MEAN_LIMIT = 1.1  # Seven sigma of the running mean, for a consistent filter.
_ENERGY_LIMIT = 4.5


@kernel
def note(memory: Record, incident: int) -> None:
    """Count an incident, which the task then reports as an event."""
    memory.incidents[incident] += 1
    memory.incident_total += 1


@inlined
def _watch(monitor: Record, time_s: float, value_m: float, sigma_m: float, is_used: bool) -> None:
    """Add an innovation to the running statistics of its kind of measurement."""
    clipped = min(max(value_m / sigma_m, -_CLIP_SIGMA), _CLIP_SIGMA)
    monitor.mean += _WEIGHT * (clipped - monitor.mean)
    monitor.energy += _WEIGHT * (clipped * clipped - monitor.energy)
    monitor.gated_share += _WEIGHT * ((0.0 if is_used else 1.0) - monitor.gated_share)
    monitor.size_m = min(abs(value_m), abs(monitor.latest_m))  # One outlier cannot set it.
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


@kernel
def edit_and_fuse(
    settings: Record,
    gate: int,
    memory: Record,
    measurement: int,
    offset_s: float,
    innovation_m: float,
    noise_m2: float,
) -> int:
    """Test a measurement against the gate, fuse it if it passes, and return the verdict.

    Its partials must already have been given with `add_partial`. The innovation is recorded for the
    solution whatever the verdict.
    """
    sigma_m = math.sqrt(innovation_variance(memory.estimate, noise_m2))
    normalised = innovation_m / sigma_m
    verdict = USED
    if gate == INHIBIT:
        verdict = INHIBITED
    elif gate == ACCEPT:
        if not abs(normalised) <= settings.gate_sigma:
            verdict = GATED
        _watch(memory.monitors[measurement], memory.time_s, innovation_m, sigma_m, verdict == USED)
    else:
        memory.monitors[measurement].used = 0  # A forced measurement proves nothing.
    if verdict == USED:
        fuse(memory.estimate, innovation_m, noise_m2)
    if math.isfinite(normalised) and math.isfinite(sigma_m):
        record = memory.innovations[memory.innovation_count]
        record.offset_s, record.value_m, record.sigma_m = offset_s, innovation_m, sigma_m
        record.measurement, record.verdict = measurement, verdict
        memory.innovation_count += 1
    return verdict


@kernel
def alarmed(memory: Record) -> int:
    """The first kind of measurement whose innovations are out of family, or -1."""
    for measurement in range(len(memory.monitors)):
        monitor = memory.monitors[measurement]
        is_out_of_family = abs(monitor.mean) > _MEAN_LIMIT or monitor.energy > _ENERGY_LIMIT
        if is_out_of_family and not awaits_evidence(monitor):
            return measurement
    return -1


@kernel
def clear_monitors(memory: Record) -> None:
    """Forget the innovations so far, which say nothing of a filter that has been reset."""
    for measurement in range(len(memory.monitors)):
        monitor = memory.monitors[measurement]
        monitor.mean = monitor.energy = monitor.latest_m = monitor.size_m = 0.0
        monitor.gated_share = monitor.slow_mean = monitor.slow_energy = monitor.lag = 0.0
        monitor.used = monitor.run_length = 0
