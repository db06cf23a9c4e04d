"""The burns that `navigate` tells the filter of: the user's list, and those in the orbits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from flight.commands import COMMANDS
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.formats import burns
from ground_sim.formats.burns import Burn
from ground_sim.formats.flight_plan import Firing
from ground_sim.formats.given_orbits.spans import over_span
from ground_sim.od.case import Case
from ground_sim.od.feed import DRO_RATE_RAD_S

_SIGMA_SHARE = 1e-3  # Of a burn that is read off DRO-A's orbit.
_PLANNED_SIGMA_SHARE = 0.01  # An OPM does not say how well its manoeuvres will be flown.


def announcements(
    case: Case, chief_sigma_m: float, step_ns: int
) -> dict[int, list[dict[str, Any]]]:
    """The arguments of each `burn` command, by the cycle before which to send it."""
    last_ns = case.first_ns + case.cycles * step_ns
    listed = [burn for burn in case.burns if case.first_ns < burn.epoch_ns <= last_ns]
    if outside := [burn for burn in case.burns if not case.first_ns < burn.epoch_ns <= last_ns]:
        case.warnings.append(
            f"{len(outside)} burns are outside the span that is navigated, and have no effect; the "
            f"first is on line {outside[0].line}, at {format_epoch(outside[0].epoch_ns)} UTC"
        )
    # Where the list has a burn that an orbit file has too, the list stands.
    for satellite, firings in (
        ("dro_a", _of_chief(case)),
        ("dro_b", _of_deputy(case, last_ns)),
    ):
        listed_ns = np.array([b.epoch_ns for b in listed if b.satellite == satellite], np.int64)
        for each in firings:
            is_near = (each.ignition_ns - step_ns <= listed_ns) & (
                listed_ns <= each.cutoff_ns + step_ns
            )
            if not is_near.any():
                listed += _as_burns(satellite, each, case.first_ns, chief_sigma_m * DRO_RATE_RAD_S)
    by_cycle: dict[int, list[dict[str, Any]]] = {}
    for command in burns.commands(listed):
        cycle = (command["epoch_ns"] - case.first_ns) // step_ns
        by_cycle.setdefault(max(cycle - 1, 0), []).append(command)
    return by_cycle


def _of_chief(case: Case) -> list[Firing]:
    if case.chief.plan:
        return case.chief.firings
    return [
        Firing(epoch_ns, epoch_ns, np.array([epoch_ns]), each.miss[None, 3:])
        for each in case.chief_breaks
        if (epoch_ns := each.burn_epoch_ns) is not None
    ]


def _of_deputy(case: Case, last_ns: int) -> list[Firing]:
    """The first guess is flown, to find where the axes of its orbit point at each manoeuvre."""
    if not (plan := case.initial.plan) or not plan.manoeuvres:
        return []
    stop_ns = min(last_ns, max(each.cutoff_ns for each in plan.manoeuvres) + 1)
    firings = over_span(case.initial, case.first_ns, stop_ns).firings
    # The guess is the state before an impulse at its epoch, and the filter takes only later ones.
    return [replace(f, epochs_ns=np.maximum(f.epochs_ns, case.first_ns + 1)) for f in firings]


def _as_burns(satellite: str, firing: Firing, first_ns: int, chief_sigma_m_s: float) -> list[Burn]:
    """The kicks of one firing err together, so each takes a share of the whole's variance."""
    size_m_s = float(np.linalg.norm(firing.kicks_m_s, axis=1).sum())
    if np.abs(firing.kicks_m_s).max() > (limit_m_s := COMMANDS["burn"]["delta_v_m_s"].high):
        raise InputError(
            f"{satellite}'s burn at {format_epoch(firing.ignition_ns)} UTC is of {size_m_s:.4g} "
            f"m/s, and the filter takes up to {limit_m_s:g}"
        )
    sigma_m_s = _PLANNED_SIGMA_SHARE * size_m_s
    if satellite == "dro_a":  # As well known as its file's velocities are.
        sigma_m_s = math.hypot(_SIGMA_SHARE * size_m_s, chief_sigma_m_s)
    kicks = zip(firing.epochs_ns.tolist(), firing.kicks_m_s.tolist(), strict=True)
    return [
        Burn(satellite, epoch_ns, tuple(kick_m_s), sigma_m_s / math.sqrt(len(firing.epochs_ns)))
        for epoch_ns, kick_m_s in kicks
        if epoch_ns > first_ns
    ]
