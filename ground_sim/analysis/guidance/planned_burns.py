"""Adds the burns that a user plans to those that the filter is already waiting for."""

from collections.abc import Sequence

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Bools, Structured
from flight.interface import MAX_BURNS
from flight.interface.filters import Burn as BurnRecord
from ground_sim.analysis.guidance.prediction import Origin
from ground_sim.astro.timescales import SECOND_NS, format_epoch
from ground_sim.common.errors import InputError
from ground_sim.formats.burns import Burn, commands

_SAME_EPOCH_S = 1e-3  # An epoch is typed to the millisecond.
_SAME_VELOCITY_M_S = 1e-6


def burns_ahead(last: Origin, announced: Structured, planned: Sequence[Burn]) -> Structured:
    """The flight's `Burn` records for a prediction from a flight's last cycle. Raises InputError.

    As on the node, a burn corrects the waiting one of the same satellite and epoch. One that is
    not after the last cycle must be among those `announced` in flight, which the estimate holds.
    """
    last_s = (last.epoch_ns - last.first_epoch_ns) / SECOND_NS
    waiting, added = last.burns[last.burns["time_s"] > last_s], []
    for burn in commands(planned):
        satellite = SATELLITE_NAMES.index(burn["satellite"])
        time_s = (burn["epoch_ns"] - last.first_epoch_ns) / SECOND_NS
        if time_s > last_s:
            waiting = waiting[~_is_same(waiting, satellite, time_s)]
            added.append((time_s, satellite, burn["delta_v_m_s"], burn["sigma_m_s"]))
            continue
        flown_m_s = announced["delta_v_m_s"][_is_same(announced, satellite, time_s)]
        if not (np.linalg.norm(flown_m_s - burn["delta_v_m_s"], axis=1) < _SAME_VELOCITY_M_S).any():
            raise InputError(
                f"the burn of {burn['satellite']} at {format_epoch(burn['epoch_ns'])} UTC is not "
                f"after the last cycle, at {format_epoch(last.epoch_ns)} UTC, and the flight was "
                "told of no such burn; a planned burn must come after the last cycle"
            )
    burns = np.concatenate([waiting, np.array(added, BurnRecord.dtype)])
    if len(burns) > MAX_BURNS:
        raise InputError(f"{len(burns)} burns lie ahead, and the filter holds {MAX_BURNS}")
    return burns


def _is_same(burns: Structured, satellite: int, time_s: float) -> Bools:
    is_then = np.abs(burns["time_s"] - time_s) < _SAME_EPOCH_S
    return np.asarray(is_then & (burns["satellite"] == satellite))
