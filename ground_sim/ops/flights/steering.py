"""Finds the commands that changed a run's filter, and that the run did not send."""

from collections import Counter
from collections.abc import Iterable

from flight.messages import Event
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import RunError
from ground_sim.sim.scenario.schema import Scenario

_MOST_NAMED = 5


def require_unsteered(scenario: Scenario, events: Iterable[Event], sent: Counter[str]) -> None:
    """Raise RunError if an operator steered the flight, which is then not its scenario's.

    A node of any release tells each task command as an event, at the epoch of its next cycle. The
    run sends all its own before the first cycle, and one that comes after the last changes nothing.
    """
    own, foreign = sent.copy(), []
    last_epoch_ns = scenario.first_epoch_ns + (scenario.cycles - 1) * scenario.step_ns
    for event in sorted(set(events), key=lambda each: each.sequence):
        if event.name != "command" or event.epoch_ns > last_epoch_ns:
            continue
        if event.epoch_ns <= scenario.first_epoch_ns and own[event.detail] > 0:
            own[event.detail] -= 1
        else:
            foreign.append(f"`{event.detail}` at {format_epoch(event.epoch_ns)} UTC")
    if len(foreign) > _MOST_NAMED:
        foreign[_MOST_NAMED:] = [f"and {len(foreign) - _MOST_NAMED} more commands"]
    if foreign:
        raise RunError(
            f"an operator sent DRO-B {', '.join(foreign)}, so this is not the scenario's result"
        )
