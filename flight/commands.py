"""Every command that the node takes, with the meaning, unit and limits of each argument."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from flight.core.codes import SATELLITES, Gate
from flight.core.constants import MAX_RANGES_PER_CYCLE
from flight.core.observations.measurements import DEFAULT_PATHS, PATH_NAMES

FILTER_NAMES = ("differential", "joint", "subtraction")
SATELLITE_NAMES = tuple(each.label for each in SATELLITES)
MAX_HORIZON_CYCLES = 256
MAX_SPEED = 1e9
MAX_RUN_CHARACTERS = 64
# In an accepted command's acknowledgement, each warning is a line that begins with this.
WARNING_PREFIX = "warning: "
_REQUIRED = object()


class CommandError(ValueError):
    """A command is rejected, and has changed nothing."""


@dataclass(frozen=True)
class Argument:
    """One argument of a command. The limits apply to a number, or to each number of a list."""

    kind: type  # This is float, int, bool, str or bytes.
    meaning: str = ""
    unit: str = ""
    low: float = 0
    high: float = 2**62
    default: Any = _REQUIRED
    length: int = 0  # This is above zero for a list of numbers.
    choices: tuple[str, ...] = ()
    is_set: bool = False  # Whether it is a list of one or more of the choices, in any order.

    @property
    def required(self) -> bool:
        return self.default is _REQUIRED

    def checked(self, name: str, value: object) -> Any:
        """The value, with any integer that stands for a float converted, or CommandError."""
        if self.is_set:
            if not (isinstance(value, list | tuple) and value):
                raise CommandError(f"{name} must be a list of some of {', '.join(self.choices)}")
            chosen = {self._checked_scalar(f"each of {name}", item) for item in value}
            return [choice for choice in self.choices if choice in chosen]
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


@dataclass(frozen=True)
class CommandDefinition(Mapping[str, Argument]):
    """One command. It can be used as the mapping of its arguments, which are in their order."""

    meaning: str
    arguments: Mapping[str, Argument] = field(default_factory=dict)
    answer: str = ""  # This says what the acknowledgement's `data` holds, if anything.

    def __getitem__(self, name: str) -> Argument:
        return self.arguments[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.arguments)

    def __len__(self) -> int:
        return len(self.arguments)


def _epoch(meaning: str) -> Argument:
    return Argument(int, meaning, "ns", low=-(2**62))


def _switch(meaning: str) -> Argument:
    return Argument(bool, meaning, default=False)


def _noise(meaning: str, unit: str, *, high: float) -> Argument:
    """A sigma or a spectral density. Its default of zero leaves its effect out of the filter."""
    return Argument(float, meaning, unit, high=high, default=0.0)


def _time_constant(of_what: str, *, default: float, high: float = 1e9) -> Argument:
    meaning = f"The Gauss-Markov time constant of {of_what}."
    return Argument(float, meaning, "s", low=1, high=high, default=default)


def _acceleration_noise(of_what: str, *, default: float) -> Argument:
    meaning = f"The white process noise of {of_what}: radial, transverse and normal."
    return Argument(float, meaning, "m/s²", high=1, default=[default] * 3, length=3)


def _antenna(of_what: str, axes: str) -> Argument:
    meaning = f"The antenna of {of_what} less its centre of mass: {axes}."
    return Argument(float, meaning, "m", low=-100, high=100, default=[0.0] * 3, length=3)


_DRO_AXES = "x toward the Sun, y, and z to the Earth"
_TABLE = Argument(bytes, "The bytes of a file from `dronav table`.")
_SATELLITE = Argument(str, "The satellite that burns.", choices=SATELLITE_NAMES)
_SIGMAS = {
    "position_sigma_m": Argument(
        float,
        "The sigma of the relative position, on each axis.",
        "m",
        low=1e-6,
        high=1e8,
        default=1000.0,
    ),
    "velocity_sigma_m_s": Argument(
        float,
        "The sigma of the relative velocity, on each axis.",
        "m/s",
        low=1e-9,
        high=1e3,
        default=0.1,
    ),
}

# These arguments of `configure` apply to every filter.
COMMON_SETTINGS = {
    "table": _TABLE,
    "first_epoch_ns": _epoch("The epoch of cycle 0."),
    "guess": Argument(
        float,
        "DRO-B's position and velocity less DRO-A's, at cycle 0.",
        "m and m/s",
        low=-1e9,
        high=1e9,
        length=6,
    ),
    **_SIGMAS,
    "filter": Argument(str, "The filter to fly.", default="differential", choices=FILTER_NAMES),
    "step_ns": Argument(
        int,
        "The time between two cycles' epochs.",
        "ns",
        low=10**8,
        high=120 * 10**9,
        default=60 * 10**9,
    ),
    "horizon_cycles": Argument(
        int,
        "How late or early a message may be.",
        "cycles",
        low=1,
        high=MAX_HORIZON_CYCLES,
        default=16,
    ),
    "peer_timeout_cycles": Argument(
        int, "The silence after which a peer is lost.", "cycles", low=1, default=10
    ),
    "paths": Argument(
        str,
        "The link table: a list of the measurements that may come, besides the GNSS fixes.",
        default=list(DEFAULT_PATHS),
        choices=PATH_NAMES,
        is_set=True,
    ),
    "ranges_per_cycle": Argument(
        int,
        "How many ranges a cycle takes on each path. The rest are counted as `surplus`.",
        low=1,
        high=MAX_RANGES_PER_CYCLE,
        default=MAX_RANGES_PER_CYCLE,
    ),
    "range_sigma_m": Argument(
        float,
        "The noise of a one-way range, or of half a round trip. A difference has √2 times it.",
        "m",
        low=1e-6,
        high=1e6,
        default=0.5,
    ),
    "gate_sigma": Argument(
        float,
        "A measurement is edited out if its innovation is over this many sigmas.",
        low=3,
        high=1e9,
        default=5.0,
    ),
    "dro_acceleration_sigma_m_s2": _acceleration_noise("each DRO", default=1e-9),
    "area_to_mass_m2_kg": Argument(
        float,
        "The area-to-mass ratios of DRO-A, DRO-B and the LEO.",
        "m²/kg",
        high=100,
        default=[0.02] * 3,
        length=3,
    ),
    "cr": Argument(
        float,
        "The radiation pressure coefficients of DRO-A, DRO-B and the LEO.",
        high=10,
        default=[1.3] * 3,
        length=3,
    ),
    "cd": Argument(float, "The LEO's drag coefficient.", high=10, default=2.2),
    "planets": _switch(
        "Adds the gravity of Venus, Mars, Jupiter and Saturn, which the table must have."
    ),
    "tracking_sigma_m": Argument(
        float,
        "The 3D position sigma below which the mode can be `tracking`.",
        "m",
        low=1e-3,
        high=1e9,
        default=30.0,
    ),
    "coasting_after_s": Argument(
        float,
        "The mode is `coasting` once no range has been used for this long.",
        "s",
        high=1e9,
        default=3000.0,
    ),
    "estimates_every_cycles": Argument(
        int, "How often Estimates are sent, or 0 for never.", "cycles", default=0
    ),
}

# These are for the filters that estimate absolute orbits. The differential filter has no states
# for them, and heeds only the known corrections: the Shapiro delay and the antennas' offsets.
ABSOLUTE_SETTINGS = {
    "leo_acceleration_sigma_m_s2": _acceleration_noise("the LEO", default=1e-7),
    "cr_sigma": _noise("The initial sigma of DRO-B's radiation pressure coefficient.", "", high=10),
    "density_sigma": _noise("The steady sigma of the scale of the air's density.", "", high=10),
    "density_time_s": _time_constant("the scale of the air's density", default=10_800.0),
    "dro_clock_white_m2_s": _noise(
        "Each DRO clock's white frequency noise: the square of c times its Allan deviation at 1 s.",
        "m²/s",
        high=1e6,
    ),
    "dro_clock_walk_m2_s3": _noise(
        "Each DRO clock's random-walk frequency noise: 3 c² times its Allan variance at τ, over τ.",
        "m²/s³",
        high=1e6,
    ),
    "leo_clock_white_m2_s": _noise(
        "The white frequency noise of a LEO clock that runs free.", "m²/s", high=1e6
    ),
    "leo_clock_walk_m2_s3": _noise(
        "The random-walk frequency noise of a LEO clock that runs free.", "m²/s³", high=1e6
    ),
    "relative_bias_sigma_m": _noise(
        "The initial sigma of range B's bias less range A's.", "m", high=1e9
    ),
    "relative_drift_sigma_m_s": _noise(
        "The initial sigma of the drift of that relative bias.", "m/s", high=1e3
    ),
    # The rest model a real spacecraft. Each is off by default, which leaves the paper's model.
    "relativistic_clocks": _switch("Models the effect of gravity and speed on the clocks' rates."),
    "clock_relativity_sigma": _noise(
        "The initial sigma of the scale of that effect, which is 1 for a real clock.", "", high=10
    ),
    "shapiro_delay": _switch("Adds the Shapiro delay to each range."),
    "curvature_noise": _switch(
        "Adds process noise for the part of gravity that is quadratic in the LEO's error."
    ),
    "receiver_tags": _switch("Takes each range's tag as read from its receiver's own clock."),
    "time_service": _switch("Appends DRO-B's clock to each Solution."),
    "differenced_ranges": _switch(
        "Reports range B's innovations as a difference's. New flights list `difference` in `paths`."
    ),
    "learning": _switch("Learns the errors of a real radio link and its clocks from the data."),
    "dro_a_antenna_m": _antenna("DRO-A", _DRO_AXES),
    "dro_b_antenna_m": _antenna("DRO-B", _DRO_AXES),
    "leo_antenna_m": _antenna("the LEO", "radial, transverse and normal"),
    "leo_antenna_sigma_m": Argument(
        float,
        "With `learning`, the sigma of that offset, on each axis.",
        "m",
        high=100,
        default=1.0,
    ),
    "dro_wander_sigma_m_s2": _noise(
        "The sigma of each DRO's Gauss-Markov empirical acceleration, before covariance matching.",
        "m/s²",
        high=1,
    ),
    "dro_wander_time_s": _time_constant("each DRO's empirical acceleration", default=86_400.0),
    "dro_push_sigma_m_s2": _noise(
        "The initial sigma of each DRO's constant empirical acceleration, in its body axes.",
        "m/s²",
        high=1,
    ),
    "leo_wander_sigma_m_s2": _noise(
        "The sigma of the LEO's Gauss-Markov empirical acceleration, before covariance matching.",
        "m/s²",
        high=1,
    ),
    "leo_wander_time_s": _time_constant("the LEO's empirical acceleration", default=1000.0),
    "leo_clock_sigma_m": _noise("The steady sigma of the LEO's clock about TT.", "m", high=1e7),
    "leo_clock_time_s": _time_constant("the LEO's clock", default=3600.0, high=1e18),
    "delay_sigma_m": _noise("The steady sigma of each path's hardware delay.", "m", high=2e6),
    "delay_time_s": _time_constant("each path's hardware delay", default=3e6, high=1e18),
    "fix_bias_sigma_m": _noise(
        "The steady sigma of the GNSS fixes' bias, on each axis.", "m", high=1e7
    ),
    "fix_bias_time_s": _time_constant("the GNSS fixes' bias", default=2000.0),
    "two_way_delay_sigma_m": _noise(
        "The steady sigma of the LEO's delay, which all two-way ranges share.", "m", high=1e7
    ),
    "two_way_delay_time_s": _time_constant("that shared delay", default=3e6, high=1e18),
    "chief_fix_bias_sigma_m": _noise(
        "Above 0, the joint filter takes each nav state as a fix of DRO-A with this much bias.",
        "m",
        high=1e7,
    ),
    "chief_fix_bias_time_s": _time_constant("the bias of DRO-A's fixes", default=172_800.0),
}

# These change the task, so they are recorded and replayed.
TASK_COMMANDS: Mapping[str, CommandDefinition] = {
    "configure": CommandDefinition(
        "Begins a new flight, which `start` then sets running. The node must be stopped.",
        COMMON_SETTINGS | ABSOLUTE_SETTINGS,
    ),
    "load_table": CommandDefinition(
        "Replaces the table. The new one may start in the future, if it leaves no gap.",
        {"table": _TABLE},
    ),
    "reinitialise": CommandDefinition(
        "Starts the filter again, from the next nav state and its own estimate or a new guess.",
        {
            **_SIGMAS,
            "guess": Argument(
                float,
                "The relative state at the next cycle, or nil to keep the estimate.",
                "m and m/s",
                low=-1e9,
                high=1e9,
                default=None,
                length=6,
            ),
        },
    ),
    "reset_covariance": CommandDefinition(
        "Keeps the estimate, and gives it these sigmas.", _SIGMAS
    ),
    "measurements": CommandDefinition(
        "Sets how measurements are edited.",
        {
            "gate": Argument(
                str, "Whether to gate them, to use none, or to use all.", choices=Gate.labels()
            )
        },
    ),
    "burn": CommandDefinition(
        "Announces an impulse, no older than the horizon. Announcing it again corrects it.",
        {
            "satellite": _SATELLITE,
            "epoch_ns": _epoch("The epoch of the impulse."),
            "delta_v_m_s": Argument(
                float, "The impulse, in GCRF.", "m/s", low=-1e3, high=1e3, length=3
            ),
            "sigma_m_s": Argument(float, "Its sigma, on each axis.", "m/s", high=1e3),
        },
    ),
    "cancel_burn": CommandDefinition(
        "Withdraws a burn. One that has been applied is undone, if it is within the horizon.",
        {
            "satellite": _SATELLITE,
            "epoch_ns": _epoch("The epoch of the burn, to within a millisecond."),
        },
    ),
}

# These concern only the node.
NODE_COMMANDS: Mapping[str, CommandDefinition] = {
    "status": CommandDefinition(
        "Asks for the node's state.",
        answer="The housekeeping, the burns that wait, and the latest events.",
    ),
    "claim": CommandDefinition(
        "Takes the node for `run`, and drops the connections of the data links and the consumer."
    ),
    "release": CommandDefinition("Stops the flight of `run`, and ends its claim."),
    "drop_links": CommandDefinition(
        "Drops the data links' connections and all that they have queued. It needs `run`.",
        answer="The housekeeping.",
    ),
    "start": CommandDefinition(
        "Runs the flight's cycles.",
        {
            "speed": Argument(
                float,
                "The pace, as a multiple of real time, or nil for lockstep.",
                low=1e-3,
                high=MAX_SPEED,
                default=None,
            ),
            "lead_s": Argument(
                float, "The wait before the first deadline.", "s", high=1e6, default=0.0
            ),
            "cycles": Argument(
                int, "How many cycles to run, or nil for no end.", low=1, default=None
            ),
        },
    ),
    "stop": CommandDefinition(
        "Stops the cycles.", answer="`segments`, the numbers of the flight's recording files."
    ),
    "read_recording": CommandDefinition(
        "Reads a part of the flight's recording. The node must be stopped.",
        {
            "segment": Argument(int, "The number of the segment."),
            "offset": Argument(int, "Where in the segment to begin.", "bytes"),
        },
        answer="`bytes`, which holds up to 1 MiB and is empty at the segment's end.",
    ),
    "shutdown": CommandDefinition("Saves a checkpoint, and ends the node's process."),
}
# Any command to a node may also carry this argument, as `run`.
RUN = Argument(
    str,
    f"The name of the run that has claimed the node, of up to {MAX_RUN_CHARACTERS} characters.",
    default=None,
)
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
    """The text of an error about a name that is not known, with the nearest one that is."""
    nearest = difflib.get_close_matches(name[:60], list(known), 1, cutoff=0.0)
    return f"unknown {what}: {name[:60]!r}" + (f"; the nearest is {nearest[0]}" if nearest else "")
