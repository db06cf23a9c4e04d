"""Flies a user's own filter on a recording's messages."""

import hashlib
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import ClockReading, Innovation, Mode, States
from flight.messages import Command
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.common.progress import Progress
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.own_filter import Cycle, FilterMaker, Setup
from ground_sim.ops.recordings.user_code import described, running

_LOWER = np.tril_indices(6)
_ASYMMETRY = 1e-3  # Of correlations: more than rounding explains.


def fly_own_filter(
    name: str, maker: FilterMaker, log: FlightLog, cycles: int, progress: Progress
) -> tuple[Solutions, BaseException | None]:
    """Its solutions, up to the exception that stopped it if one did. The absolute states are
    left to `anchored`."""
    settings, failure = log.configuration, None
    records, modes = np.zeros(cycles, States.dtype), np.full(cycles, Mode.WAITING)
    epochs_ns = settings["first_epoch_ns"] + settings["step_ns"] * np.arange(cycles)
    number = 0
    try:
        with running(maker):
            own = maker(Setup(settings))
            for number, (frames, commands) in zip(range(cycles), log.heard(), strict=False):
                cycle = Cycle.of_frames(number, int(epochs_ns[number]), frames)
                cycle.burns += _burns(commands)
                if (estimate := own.step(cycle)) is not None:
                    state, covariance = _checked(estimate)
                    records[number] = state, np.nan, covariance[_LOWER], np.nan
                    is_tracking = np.trace(covariance[:3, :3]) < settings["tracking_sigma_m"] ** 2
                    modes[number] = Mode.TRACKING if is_tracking else Mode.CONVERGING
                if number % 256 == 0 or number == cycles - 1:
                    progress(f"Flying {name}", number + 1, cycles)
    except BaseException as error:  # A filter that calls sys.exit has failed like any other.
        error.add_note(f"in cycle {number}: {described(error)}")
        failure = error
    has_states = modes != Mode.WAITING
    states = records[has_states]
    solutions = Solutions(
        np.arange(cycles),
        epochs_ns,
        modes,
        has_states,
        states,
        np.empty(0, ClockReading.dtype),
        np.empty(0, Innovation.dtype),
        np.empty(0, np.int64),
        hashlib.sha256(states.tobytes()).hexdigest(),
    )
    return solutions, failure


def _burns(commands: list[Command]) -> list[dict[str, Any]]:
    """A burn that is given again replaces the first, so one that is cancelled comes as a zero."""
    nothing = {"delta_v_m_s": [0.0] * 3, "sigma_m_s": 0.0}
    return [
        each.arguments if each.name == "burn" else each.arguments | nothing
        for each in commands
        if each.name in ("burn", "cancel_burn")
    ]


def _checked(estimate: Any) -> tuple[Floats, Floats]:
    parts = [np.asarray(part, float) for part in estimate]
    if [part.shape for part in parts] != [(6,), (6, 6)]:
        raise ValueError("step must return None, or a state of 6 and a covariance of 6 by 6")
    state, covariance = parts
    if not (np.isfinite(state).all() and np.isfinite(covariance).all()):
        raise ValueError("step returned a number that is not finite")
    sigmas = np.sqrt(np.abs(np.diag(covariance)))
    try:
        np.linalg.cholesky(covariance)
        is_sound = (
            np.abs(covariance - covariance.T) <= _ASYMMETRY * np.outer(sigmas, sigmas)
        ).all()
    except np.linalg.LinAlgError:
        is_sound = False
    if not is_sound:
        raise ValueError("step returned a covariance that is not symmetric and positive definite")
    return state, covariance


def sent_chief(log: FlightLog, epochs_ns: Ints) -> tuple[Floats, Floats]:
    """DRO-A's state and covariance at these epochs as its nav states gave them, or NaN."""
    rows = {epoch_ns: row for row, epoch_ns in enumerate(epochs_ns.tolist())}
    states, covariances = np.full((len(rows), 6), np.nan), np.full((len(rows), 6, 6), np.nan)
    for frames, _ in log.heard():
        for chief in Cycle.of_frames(0, 0, frames).chief_states:
            if (row := rows.get(chief.epoch_ns)) is not None:
                states[row], covariances[row] = chief.state[:6], chief.covariance[:6, :6]
    return states, covariances
