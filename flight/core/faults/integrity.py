"""Whether the innovations bear a filter out. Only then may it say `tracking`.

The alarm in `editing` changes the estimate, so it waits for gross evidence. This changes nothing
but the mode, so it can act on less, and on misfits that take hours to show.
"""

from flight.compiler.jit import inlined, kernel
from flight.core.codes import Gate, Integrity
from flight.core.state.memory import Health, Memory, Monitor
from flight.core.state.plan import Plan

_PROOF = 20  # A filter is unproven until it has used this many innovations since its last reset.
_RECENT_S = 86_400.0  # A path that has been silent for longer has no say.
# For a consistent filter, each of these limits is five or more sigma of its statistic.
_MEAN_LIMIT, _SLOW_MEAN_LIMIT = 0.85, 0.45
_ENERGY_LIMIT, _SLOW_ENERGY_LIMIT = 3.0, 2.0
_LAG_LIMIT, _GATED_LIMIT = 0.45, 0.4
_HYSTERESIS = 0.75
# Troubles this close together are one spell. A filter must then stay calm for a multiple of the
# spell's length: not at all after one alarm, and for ever if they keep coming.
_SPELL_GAP_S, _CALM_PER_SPELL, _LONGEST_CALM_S = 5 * 86_400.0, 4.0, 3 * 86_400.0


@kernel
def note_trouble(health: Health, time_s: float) -> None:
    """Record an alarm or a rollback, either of which begins or extends a spell of trouble."""
    if not health.troubles or time_s - health.troubled_s > _SPELL_GAP_S:
        health.spell_began_s = time_s
    health.troubles += 1
    health.troubled_s = time_s


@inlined
def _misfit(monitor: Monitor, margin: float, may_be_smooth: bool) -> Integrity:
    """The first test that a path's innovations fail, or SOUND if they pass them all."""
    if monitor.gated_share > margin * _GATED_LIMIT:
        return Integrity.MOSTLY_GATED
    if (
        abs(monitor.mean) > margin * _MEAN_LIMIT
        or abs(monitor.slow_mean) > margin * _SLOW_MEAN_LIMIT
    ):
        return Integrity.BIASED
    if monitor.energy > margin * _ENERGY_LIMIT or monitor.slow_energy > margin * _SLOW_ENERGY_LIMIT:
        return Integrity.TOO_LARGE
    is_correlated = monitor.lag > margin * _LAG_LIMIT and not may_be_smooth
    return Integrity.CORRELATED if is_correlated else Integrity.SOUND


@inlined
def integrity_of(plan: Plan, is_learning: bool, gate: Gate, memory: Memory) -> Integrity:
    """SOUND if the innovations bear the filter out, or else the reason why they do not."""
    health = memory.health
    if plan.lacks_clocks or health.has_lost_clock:
        return Integrity.UNMODELLED
    if gate == Gate.FORCE:
        return Integrity.FORCED
    calm_s = min(_CALM_PER_SPELL * (health.troubled_s - health.spell_began_s), _LONGEST_CALM_S)
    if health.troubles and memory.time_s - health.troubled_s < calm_s:
        return Integrity.UNSETTLED
    # A filter that has failed a test must pass tighter ones, so that its mode does not flicker.
    has_failed = health.integrity != Integrity.SOUND and health.integrity != Integrity.UNPROVEN
    margin = _HYSTERESIS if has_failed else 1.0
    proof = 0
    for path in plan.paths:
        monitor = memory.monitors[path.index]
        if path.involves[plan.subject]:
            proof += monitor.used
        has_been_tested = monitor.used > 0 or monitor.run_length > 0
        if has_been_tested and memory.time_s - monitor.tested_s < _RECENT_S:
            # The error of a GNSS filter is smooth. Once its size is learnt, that does no harm.
            misfit = _misfit(monitor, margin, path.is_fix and is_learning)
            if misfit != Integrity.SOUND:
                return misfit
    return Integrity.SOUND if proof >= _PROOF else Integrity.UNPROVEN
