"""Whether the innovations bear a filter out. Only then may it say `tracking`.

The alarm in `editing` changes the estimate, so it waits for gross evidence. This changes nothing
but the mode, so it can act on less, and on misfits that take hours to show.
"""

from flight.compiler.arrays import Record
from flight.compiler.jit import inlined, kernel
from flight.core.layout import (
    BIASED,
    CORRELATED,
    FORCE,
    FORCED,
    MOSTLY_GATED,
    SOUND,
    TOO_LARGE,
    UNMODELLED,
    UNPROVEN,
    UNSETTLED,
)

_PROOF = 20  # A filter is unproven until it has used this many innovations since its last reset.
_RECENT_S = 86_400.0  # A measurement that has not come for longer has no say.
# Each is five or more sigma of its statistic, for a consistent filter.
_MEAN, _SLOW_MEAN, _ENERGY, _SLOW_ENERGY, _LAG, _GATED = 0.85, 0.45, 3.0, 2.0, 0.45, 0.4
_HYSTERESIS = 0.75
# Troubles this close together are one spell. A filter must then stay calm for a multiple of the
# spell's length: not at all after one alarm, and for ever if they keep coming.
_SPELL_GAP_S, _CALM_PER_SPELL, _LONGEST_CALM_S = 5 * 86_400.0, 4.0, 3 * 86_400.0


@kernel
def note_trouble(memory: Record) -> None:
    """Record an alarm or a rollback, either of which begins or extends a spell of trouble."""
    if not memory.troubles or memory.time_s - memory.troubled_s > _SPELL_GAP_S:
        memory.spell_began_s = memory.time_s
    memory.troubles += 1
    memory.troubled_s = memory.time_s


@inlined
def _misfit(monitor: Record, margin: float) -> int:
    """The first test that a measurement's innovations fail, or SOUND if they pass them all."""
    if monitor.gated_share > margin * _GATED:
        return MOSTLY_GATED
    if abs(monitor.mean) > margin * _MEAN or abs(monitor.slow_mean) > margin * _SLOW_MEAN:
        return BIASED
    if monitor.energy > margin * _ENERGY or monitor.slow_energy > margin * _SLOW_ENERGY:
        return TOO_LARGE
    return CORRELATED if monitor.lag > margin * _LAG else SOUND


@inlined
def integrity_of(plan: Record, gate: int, memory: Record) -> int:
    """SOUND if the innovations bear the filter out, or else the reason why they do not."""
    if plan.lacks_clocks or memory.has_lost_clock:
        return UNMODELLED
    if gate == FORCE:
        return FORCED
    calm_s = min(_CALM_PER_SPELL * (memory.troubled_s - memory.spell_began_s), _LONGEST_CALM_S)
    if memory.troubles and memory.time_s - memory.troubled_s < calm_s:
        return UNSETTLED
    # A filter that has failed a test must pass tighter ones, so that its mode does not flicker.
    margin = 1.0 if memory.integrity in (SOUND, UNPROVEN) else _HYSTERESIS
    proof = 0
    for measurement in range(len(memory.monitors)):
        monitor = memory.monitors[measurement]
        if plan.bears_on_subject[measurement]:
            proof += monitor.used
        has_been_tested = monitor.used > 0 or monitor.run_length > 0
        if has_been_tested and memory.time_s - monitor.tested_s < _RECENT_S:
            misfit = _misfit(monitor, margin)
            if misfit != SOUND:
                return misfit
    return SOUND if proof >= _PROOF else UNPROVEN
