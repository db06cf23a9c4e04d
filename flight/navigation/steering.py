"""Carries out the commands that change a configured filter."""

from collections.abc import Mapping
from typing import Any

from flight.commands import CommandError
from flight.core import layout
from flight.core.names import GATE_NAMES, SATELLITE_NAMES
from flight.core.table import Table, TableError
from flight.navigation.navigator import Navigator

_DAY_NS = 86_400 * 10**9


def steer(navigator: Navigator, name: str, arguments: Mapping[str, Any]) -> list[str]:
    """The arguments have been checked. Returns any warnings, or raises CommandError."""
    if name == "load_table":
        return _load_table(navigator, checked_table(arguments["table"]))
    if name == "burn":
        return _announce_burn(navigator, **arguments)
    if name == "cancel_burn":
        navigator.cancel_burn(SATELLITE_NAMES.index(arguments["satellite"]), arguments["epoch_ns"])
    elif name == "measurements":
        navigator.gate = GATE_NAMES.index(arguments["gate"])
    else:
        sigmas = arguments["position_sigma_m"], arguments["velocity_sigma_m_s"]
        if name == "reset_covariance":
            navigator.order(layout.RESET_COVARIANCE, sigmas)
        elif arguments["guess"] is None:
            navigator.order(layout.RESTART_FROM_ESTIMATE, sigmas)
        else:
            navigator.order(layout.RESTART_FROM_GUESS, sigmas, arguments["guess"])
    return []


def checked_table(data: bytes) -> Table:
    try:
        return Table.from_bytes(data)
    except TableError as error:
        raise CommandError(str(error)) from None


def _announce_burn(
    navigator: Navigator, satellite: str, epoch_ns: int, delta_v_m_s: list[float], sigma_m_s: float
) -> list[str]:
    navigator.announce_burn(SATELLITE_NAMES.index(satellite), epoch_ns, delta_v_m_s, sigma_m_s)
    if epoch_ns <= navigator.table.stop_ns:
        return []
    beyond_days = (epoch_ns - navigator.table.stop_ns) / _DAY_NS
    return [
        f"the burn is {beyond_days:.4g} days beyond the table's end; load a longer table before "
        "then, or if the epoch is wrong, send `cancel_burn`"
    ]


def _load_table(navigator: Navigator, table: Table) -> list[str]:
    """One that starts later than the filter needs is joined to what is left of the present one."""
    present = navigator.table
    if table.stop_ns < navigator.epoch_ns(navigator.cycle):
        raise CommandError("the table has already run out")
    needed_ns = navigator.oldest_epoch_ns() - navigator.tag_window_ns
    if table.start_ns > max(needed_ns, present.start_ns):
        try:
            table = present.followed_by(table, needed_ns)
        except TableError as error:
            if table.start_ns > navigator.oldest_epoch_ns():
                raise CommandError(str(error)) from None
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
