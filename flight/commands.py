"""Every command that the node takes, with its arguments and their limits."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from flight.core.names import FILTER_NAMES, GATE_NAMES, MAX_RANGES_PER_CYCLE, SATELLITE_NAMES

MAX_HORIZON_CYCLES = 256
MAX_SPEED = 1e9
# An accepted command's acknowledgement has a line that begins so for each warning.
WARNING_PREFIX = "warning: "
_REQUIRED = object()


class CommandError(ValueError):
    """A command is rejected, and has changed nothing."""


@dataclass(frozen=True)
class Argument:
    kind: type  # float, int, bool, str or bytes.
    low: float = 0
    high: float = 2**62
    default: Any = _REQUIRED
    length: int = 0  # Above zero for a list of numbers.
    choices: tuple[str, ...] = ()

    @property
    def required(self) -> bool:
        return self.default is _REQUIRED

    def checked(self, name: str, value: object) -> Any:
        if not self.length:
            return self._checked_scalar(name, value)
        if not isinstance(value, list | tuple) or len(value) != self.length:
            raise CommandError(f"{name} must be a list of {self.length} numbers")
        return [self._checked_scalar(name, item) for item in value]

    def _checked_scalar(self, name: str, value: Any) -> Any:
        if self.kind is float and type(value) is int:
            value = float(value)
        if type(value) is not self.kind:
            raise CommandError(f"{name} must be of type {self.kind.__name__}")
        if self.choices and value not in self.choices:
            raise CommandError(f"{name} must be one of {', '.join(self.choices)}")
        if isinstance(value, int | float) and not self.low <= value <= self.high:
            raise CommandError(f"{name} must be from {self.low:g} to {self.high:g}")
        return value


_EPOCH = Argument(int, -(2**62))
_SWITCH = Argument(bool, default=False)
_RELATIVE_STATE = Argument(float, -1e9, 1e9, length=6)
_SIGMAS = {
    "position_sigma_m": Argument(float, 1e-6, 1e8, 1000.0),
    "velocity_sigma_m_s": Argument(float, 1e-9, 1e3, 0.1),
}

# Those that the differential filter has no state for.
ABSOLUTE_SETTINGS = {
    "leo_acceleration_sigma_m_s2": Argument(float, 0, 1, [1e-7] * 3, length=3),
    "cr_sigma": Argument(float, 0, 10, 0.0),
    "density_sigma": Argument(float, 0, 10, 0.0),
    "density_time_s": Argument(float, 1, 1e9, 10_800.0),
    "dro_clock_white_m2_s": Argument(float, 0, 1e6, 0.0),
    "dro_clock_walk_m2_s3": Argument(float, 0, 1e6, 0.0),
    "leo_clock_white_m2_s": Argument(float, 0, 1e6, 0.0),
    "leo_clock_walk_m2_s3": Argument(float, 0, 1e6, 0.0),
    "relative_bias_sigma_m": Argument(float, 0, 1e7, 0.0),
    "relative_drift_sigma_m_s": Argument(float, 0, 1e3, 0.0),
    # What a real spacecraft has. By default each is off, which leaves the paper's world.
    "relativistic_clocks": _SWITCH,
    "shapiro_delay": _SWITCH,
    "curvature_noise": _SWITCH,
    "receiver_tags": _SWITCH,
    "time_service": _SWITCH,
    "differenced_ranges": _SWITCH,
    "dro_wander_sigma_m_s2": Argument(float, 0, 1, 0.0),
    "dro_wander_time_s": Argument(float, 1, 1e9, 86_400.0),
    "dro_push_sigma_m_s2": Argument(float, 0, 1, 0.0),
    "leo_wander_sigma_m_s2": Argument(float, 0, 1, 0.0),
    "leo_wander_time_s": Argument(float, 1, 1e9, 1000.0),
    "leo_clock_sigma_m": Argument(float, 0, 1e7, 0.0),
    "leo_clock_time_s": Argument(float, 1, 1e18, 3600.0),
    "delay_sigma_m": Argument(float, 0, 2e6, 0.0),
    "delay_time_s": Argument(float, 1, 1e18, 3e6),
    "fix_bias_sigma_m": Argument(float, 0, 1e7, 0.0),
    "fix_bias_time_s": Argument(float, 1, 1e9, 2000.0),
}
_CONFIGURATION = {
    "table": Argument(bytes),
    "first_epoch_ns": _EPOCH,
    "guess": _RELATIVE_STATE,
    **_SIGMAS,
    "filter": Argument(str, default="differential", choices=FILTER_NAMES),
    "step_ns": Argument(int, 10**8, 120 * 10**9, 60 * 10**9),
    "horizon_cycles": Argument(int, 1, MAX_HORIZON_CYCLES, 16),
    "peer_timeout_cycles": Argument(int, 1, default=10),
    "ranges_per_cycle": Argument(int, 1, MAX_RANGES_PER_CYCLE, MAX_RANGES_PER_CYCLE),
    "range_sigma_m": Argument(float, 1e-6, 1e6, 0.5),
    "gate_sigma": Argument(float, 3, 1e9, 5.0),
    "dro_acceleration_sigma_m_s2": Argument(float, 0, 1, [1e-9] * 3, length=3),
    "area_to_mass_m2_kg": Argument(float, 0, 100, [0.02] * 3, length=3),
    "cr": Argument(float, 0, 10, [1.3] * 3, length=3),
    "cd": Argument(float, 0, 10, 2.2),
    "planets": _SWITCH,
    "tracking_sigma_m": Argument(float, 1e-3, 1e9, 30.0),
    "coasting_after_s": Argument(float, 0, 1e9, 3000.0),
    "estimates_every_cycles": Argument(int, default=0),
    **ABSOLUTE_SETTINGS,
}

# These change the task, so they are recorded and replayed.
TASK_COMMANDS: Mapping[str, Mapping[str, Argument]] = {
    "configure": _CONFIGURATION,
    "load_table": {"table": Argument(bytes)},
    "reinitialise": {**_SIGMAS, "guess": Argument(float, -1e9, 1e9, None, length=6)},
    "reset_covariance": _SIGMAS,
    "measurements": {"gate": Argument(str, choices=GATE_NAMES)},
    "burn": {
        "satellite": Argument(str, choices=SATELLITE_NAMES),
        "epoch_ns": _EPOCH,
        "delta_v_m_s": Argument(float, -1e3, 1e3, length=3),
        "sigma_m_s": Argument(float, 0, 1e3),
    },
    "cancel_burn": {"satellite": Argument(str, choices=SATELLITE_NAMES), "epoch_ns": _EPOCH},
}
NODE_COMMANDS: Mapping[str, Mapping[str, Argument]] = {
    "status": {},
    "claim": {},
    "release": {},
    "drop_links": {},
    "start": {
        "speed": Argument(float, 1e-3, MAX_SPEED, None),
        "lead_s": Argument(float, 0, 1e6, 0.0),
        "cycles": Argument(int, 1, default=None),
    },
    "stop": {},
    "read_recording": {"segment": Argument(int), "offset": Argument(int)},
    "shutdown": {},
}
COMMANDS = {**TASK_COMMANDS, **NODE_COMMANDS}


def checked_arguments(name: str, arguments: Mapping[Any, object]) -> dict[str, Any]:
    """A command's arguments with the defaults filled in, or CommandError."""
    if name not in COMMANDS:
        raise CommandError(unknown("command", name, COMMANDS))
    declared = COMMANDS[name]
    for key in arguments:
        if key not in declared:
            raise CommandError(unknown(f"argument of {name}", str(key), declared))
    checked = {}
    for key, argument in declared.items():
        if arguments.get(key) is not None:
            checked[key] = argument.checked(key, arguments[key])
        elif argument.required:
            raise CommandError(f"{name} needs {key}")
        else:
            checked[key] = argument.default
    return checked


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name[:60], list(known), 1, cutoff=0.0)
    return f"unknown {what}: {name[:60]!r}" + (f"; the nearest is {nearest[0]}" if nearest else "")
