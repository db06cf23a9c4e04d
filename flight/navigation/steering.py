"""Carries out the task's commands, whose arguments have been checked, and words any refusal."""

from collections.abc import Mapping
from typing import Any

from flight.commands import CommandError
from flight.core.codes import Craft, Gate, Order, Refusal
from flight.core.constants import MAX_BURNS, ORBIT_STATES
from flight.core.estimation.link_table import can_observe_subject
from flight.core.estimation.state_plan import FILTERS
from flight.core.executive import commanding
from flight.core.math.vector import Vector
from flight.core.table import Table, TableError
from flight.navigation.configuring import motion_from, sigmas_from
from flight.navigation.navigator import Navigator

_DAY_NS = 86_400 * 10**9
_REFUSALS = {
    Refusal.ORDER_IS_WAITING: "a reset or reinitialisation is already waiting for the next cycle",
    Refusal.TOO_MANY_BURNS: f"{MAX_BURNS} burns are already waiting",
    Refusal.BURN_IS_TOO_OLD: "the burn is before the first cycle, or older than the horizon",
    Refusal.NO_SUCH_BURN: (
        "no burn of {satellite} waits at that epoch; `status` lists those that do"
    ),
}


def configured_navigator(configuration: Mapping[str, Any]) -> Navigator:
    """A navigator for the arguments of `configure`. Raises CommandError."""
    table = _checked_table(configuration["table"])
    _require_planets(table, configuration)
    if configuration["time_service"] and FILTERS[configuration["filter"]].is_relative:
        raise CommandError(f"the {configuration['filter']} filter has no clock for time_service")
    if not can_observe_subject(configuration):
        raise CommandError(
            f"the {configuration['filter']} filter cannot find its orbit from the paths "
            f"{', '.join(configuration['paths']) or 'of an empty list'}"
        )
    return Navigator(table, configuration)


def steer(navigator: Navigator, name: str, arguments: Mapping[str, Any]) -> list[str]:
    """Carry out any other command. Returns any warnings, or raises CommandError."""
    core, refusal, warnings = navigator.core, Refusal.NOT_REFUSED, []
    if name == "load_table":
        warnings = _load_table(navigator, _checked_table(arguments["table"]))
    elif name == "measurements":
        core.gate = Gate.labelled(arguments["gate"])
    elif name == "burn":
        satellite, epoch_ns = Craft.labelled(arguments["satellite"]), arguments["epoch_ns"]
        delta_v_m_s, sigma_m_s = Vector._make(arguments["delta_v_m_s"]), arguments["sigma_m_s"]
        refusal = commanding.announce_burn(core, satellite, epoch_ns, delta_v_m_s, sigma_m_s)
        warnings = _warnings_of_burn(navigator.table, epoch_ns)
    elif name == "cancel_burn":
        satellite = Craft.labelled(arguments["satellite"])
        refusal = commanding.cancel_burn(core, satellite, arguments["epoch_ns"])
    else:  # It is `reset_covariance` or `reinitialise`.
        guess = arguments.get("guess")
        order = Order.RESET_COVARIANCE
        if name == "reinitialise":
            order = Order.RESTART_FROM_GUESS if guess else Order.RESTART_FROM_ESTIMATE
        relative = motion_from(guess or [0.0] * ORBIT_STATES)
        refusal = commanding.give_order(core, order, sigmas_from(arguments), relative)
    if refusal != Refusal.NOT_REFUSED:
        raise CommandError(_REFUSALS[refusal].format_map(arguments))
    return warnings


def _checked_table(data: bytes) -> Table:
    try:
        return Table.from_bytes(data)
    except TableError as error:
        raise CommandError(str(error)) from None


def _require_planets(table: Table, configuration: Mapping[str, Any]) -> None:
    if configuration["planets"] and not table.planet_gms_m3_s2:
        raise CommandError("the table has no planets; make another with `dronav table`")


def _warnings_of_burn(table: Table, epoch_ns: int) -> list[str]:
    if epoch_ns <= table.stop_ns:
        return []
    beyond_days = (epoch_ns - table.stop_ns) / _DAY_NS
    return [
        f"the burn is {beyond_days:.4g} days beyond the table's end; load a longer table before "
        "then, or if the epoch is wrong, send `cancel_burn`"
    ]


def _load_table(navigator: Navigator, table: Table) -> list[str]:
    """One that starts later than the filter needs is joined to what is left of the present one."""
    present = navigator.table
    if table.stop_ns < navigator.epoch_ns(navigator.cycle):
        raise CommandError("the table has already run out")
    needed_ns = navigator.oldest_epoch_ns() - navigator.core.schedule.tag_window_ns
    if table.start_ns > max(needed_ns, present.start_ns):
        try:
            table = present.followed_by(table, needed_ns)
        except TableError as error:
            if table.start_ns > navigator.oldest_epoch_ns():
                raise CommandError(str(error)) from None
    _require_planets(table, navigator.configuration)
    navigator.load_table(table)

    warnings = []
    if table.stop_ns < present.stop_ns:
        lost_days = (present.stop_ns - table.stop_ns) / _DAY_NS
        left_days = (table.stop_ns - navigator.epoch_ns(navigator.cycle)) / _DAY_NS
        warnings.append(
            f"the table ends {lost_days:.4g} days sooner than the one that it replaced, and runs "
            f"out in {left_days:.4g} days"
        )
    if beyond := [each for each in navigator.waiting_burns() if each["epoch_ns"] > table.stop_ns]:
        warnings.append(f"the table ends before {len(beyond)} of the burns that wait")
    return warnings
