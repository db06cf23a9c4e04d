"""The arguments of the public functions and of their commands, each declared once.

`cli` makes its flags from these, and `api` takes its defaults, checks and docstrings from them.
An argument's constant has the name of its Python parameter, unless the parameter means something
else in another function. This module imports little, so that `dronav --help` answers at once.
"""

from dataclasses import replace

from flight.commands import FILTER_NAMES, MAX_SPEED
from ground_sim.common.argument_types import Argument, Choice, Number

MAX_RUNS = 100_000

# Arguments that most commands take.

OUT = Argument(
    "out",
    "A new or empty folder for the results.",
    metavar="DIR",
    on_command_line="By default one is made under runs/.",
    in_python="By default nothing is left on disk.",
)
FORCE = Argument("force", "Replace the output file if it exists.")
PROGRESS = Argument(
    "progress",
    "Give True to print progress on standard error, or a function to be called with the name of "
    "the stage, the units done and the units in all.",
)
REQUIRE = Argument(
    "require",
    "The limits that the result must meet.",
    metavar="KEY=LIMIT",
    on_command_line=(
        "Write each as in position_error_m.p99=10, and repeat the flag for more. The exit status "
        "is 1 if one is not met."
    ),
    in_python=(
        'Give them as in `{"position_error_m.p99": 10}`. The summary then has `requirements` and '
        "`requirements_met`."
    ),
)
WINDOW = Argument(
    "window",
    "The days, from DRO-B's first cycle, over which the requirements must hold. The default is "
    "the last quarter.",
    metavar="FROM:TO",
    in_python="Give them as `(FROM, TO)`.",
)
FILTER = Choice("filter", "The filter that DRO-B runs.", choices=FILTER_NAMES)
OWN_FILTERS = Argument(
    "own_filters",
    "Your own filters, which get DRO-B's messages and are scored beside it.",
    metavar="FILE.py:CLASS",
    on_command_line="Repeat the flag for each one.",
    in_python="Give their classes by name.",
)
SMOOTH = Argument(
    "smooth",
    "Also run the smoother, which estimates every epoch from the whole flight's data.",
    in_python="Its orbit is the result's `smoothed`.",
)

# Arguments of the commands that take a scenario.

SCENARIO = Argument(
    "scenario",
    "A shipped scenario's name, or a scenario's TOML file.",
    metavar="SCENARIO",
    in_python="It may also be what `design` returned.",
)
DAYS = Argument("days", "The days of relative navigation, in place of the scenario's.", metavar="D")
WARMUP_DAYS = Argument(
    "warmup_days",
    "The days for which DRO-A first navigates alone, in place of the scenario's.",
    metavar="D",
)
SEED = Argument("seed", "The seed of every random draw, in place of the scenario's.", metavar="N")
SETTINGS = Argument(
    "settings",
    "New values for keys of the scenario.",
    metavar="KEY=VALUE",
    on_command_line="Write each as in link.range_sigma_m=2, and repeat the flag for more.",
    in_python='Give them as in `{"link.range_sigma_m": 2}`.',
)

# Arguments of `run` and `simulate`.

TRANSPORT = Choice(
    "transport",
    "With zmq the ground and the three nodes are four processes, and with direct they share one. "
    "The solution is the same.",
    choices=("zmq", "direct"),
    in_python="It is direct by default, unless `speed` or `target` needs zmq.",
)
SPEED = Number(
    "speed",
    "Run at this multiple of real time. By default each cycle waits for its messages.",
    metavar="X",
    low=1e-3,
    high=MAX_SPEED,
)
TARGET = Argument(
    "target",
    "Use the DRO-B node that is running at this tcp://HOST:PORT.",
    metavar="ADDRESS",
)
KEYS = Argument("keys", "The folder of CURVE keys, from `dronav keys`.", metavar="DIR")
EXTERNAL = Choice(
    "external",
    "A node that your own process plays.",
    choices=("leo", "dro_a"),
    on_command_line="Repeat the flag for both.",
    in_python="A list may name both.",
)
LISTEN = Argument(
    "listen",
    "The address of the first port to which your own nodes connect.",
    metavar="ADDRESS",
    default="tcp://127.0.0.1:5580",
)

# Arguments of `campaign`.

RUNS = Number(
    "runs",
    "The number of seeds to fly at each point of the sweep.",
    metavar="N",
    default=20,
    low=1,
    high=MAX_RUNS,
    is_whole=True,
)
FIRST_SEED = replace(
    SEED, description="The first of the consecutive seeds, in place of the scenario's."
)
SWEEP = Argument(
    "sweep",
    "The scenario keys to vary, with their values. Each combination is one point.",
    metavar="KEY=A,B,...",
    on_command_line="Repeat the flag for each key.",
    in_python="Give a list of values for each key.",
)
CAMPAIGN_OUT = replace(
    OUT,
    description="A new or empty folder for the results, or that of a campaign to resume.",
)
WORKERS = Number(
    "workers",
    "The number of local processes, by default one for each core.",
    metavar="N",
    low=1,
    high=MAX_RUNS,
    is_whole=True,
)
SCHEDULER = Argument(
    "scheduler",
    "Fly the runs through the Dask scheduler at this address.",
    metavar="ADDRESS",
)

# Arguments of `navigate`.

ORBIT_FILES = (
    "An orbit file may be an OEM, an OPM, a Horizons table, an STK .e file, SP3, SPK or CSV. Write "
    "FILE#OBJECT to choose one of its objects. Write FILE#frames=fk5, iers or spice to say which "
    "definition of J2000 it uses."
)
RANGES = Argument(
    "ranges",
    "The CCSDS TDM with the ranges between the LEO and the DROs.",
    metavar="F.tdm",
)
ANY_RANGES = Argument(
    "ranges",
    "The CCSDS TDM with one-way, two-way or differenced ranges, between any participants.",
    metavar="F.tdm",
)
ORBITS = Argument(
    "orbits",
    f"The orbit file of each participant in the TDM, by its name there. {ORBIT_FILES}",
    metavar="NAME=FILE",
    on_command_line="Repeat the flag for each participant.",
    in_python="Give a mapping from names to files.",
)
LEO = Argument("leo", f"The LEO's orbit file. {ORBIT_FILES}", metavar="FILE")
CHIEF = Argument("chief", "DRO-A's orbit file.", metavar="FILE")
INITIAL = Argument(
    "initial",
    "The orbit file whose first state is DRO-B's first guess. An OPM's manoeuvres are used too.",
    metavar="FILE",
)
TRUTH = Argument(
    "truth", "DRO-B's true orbit file, which only scores the solution.", metavar="FILE"
)
BURNS = Argument("burns", "The CSV file of the DROs' burns and wheel unloadings.", metavar="F.csv")
CLOCK = Choice(
    "clock",
    "The DROs' clocks, which are tied to TT or else run free. By default the data decide.",
    choices=("tied", "atomic", "quartz"),
)
FILTER_SETTINGS = Argument(
    "settings",
    "New values for the arguments of the filter's `configure` command.",
    metavar="KEY=VALUE",
    on_command_line="Write each as in range_sigma_m=1, and repeat the flag for more.",
    in_python='Give them as in `{"range_sigma_m": 1}`.',
)
STEP_S = Number(
    "step_s",
    "The time between the filter's cycles, in s.",
    metavar="S",
    default=60.0,
    low=0.1,
    high=120,
)
START = Argument("start", "Leave out the ranges before this time in UTC.", metavar="UTC")
STOP = Argument("stop", "Leave out the ranges after this time in UTC.", metavar="UTC")
_NAME_IN_FILES = (
    "name in the TDM, and in an orbit file that holds several objects. By default it is the name "
    "in its orbit file."
)
LEO_NAME = Argument("leo_name", f"The LEO's {_NAME_IN_FILES}", metavar="NAME")
CHIEF_NAME = Argument("chief_name", f"DRO-A's {_NAME_IN_FILES}", metavar="NAME")
DEPUTY_NAME = Argument("deputy_name", f"DRO-B's {_NAME_IN_FILES}", metavar="NAME")
CHIEF_SIGMA_M = Number(
    "chief_sigma_m",
    "The sigma of DRO-A's position in m per axis, if its orbit file has no covariance.",
    metavar="M",
    default=1.0,
    low=0,
    high=1e7,
)
LEO_SIGMA_M = Number(
    "leo_sigma_m",
    "The sigma of the LEO's position in m per axis, if its orbit file has no covariance.",
    metavar="M",
    default=1.0,
    low=1e-3,
    high=1e7,
)
FORCE_NAVIGATION = Argument("force", "Run the filter even if the ranges do not fit the orbits.")

# Arguments of `replay` and `flights`.

SOURCE = Argument(
    "source",
    "The recording's folder: a run's, a navigation's, or a node's state folder.",
    metavar="DIR",
)
FLIGHT = Number(
    "flight",
    "The recorded flight's number, as `flights` lists it. The default is the last.",
    metavar="N",
    low=1,
    high=10**9,
    is_whole=True,
)
REPLAY_SETTINGS = replace(
    FILTER_SETTINGS,
    description=f"{FILTER_SETTINGS.description} A run's scenario keys under `filter` also serve.",
)
CHIEF_TRUTH = Argument(
    "chief_truth",
    "DRO-A's true orbit file, with which the relative state is scored instead of the absolute "
    "one. A simulated run has its own.",
    metavar="FILE",
)

# Arguments of `check` and `compare`.

CHECKED_RESULT = Argument(
    "result",
    "The folder of a run, a navigation, a replay, a campaign, a budget or a profile.",
    metavar="DIR",
    in_python="It may also be a `Result`.",
)
RESULTS = Argument(
    "results",
    "The folders of two or more runs, navigations, replays or campaigns.",
    metavar="DIR DIR...",
    in_python="A `Result` that was given an `out` serves for its folder.",
)

# Arguments of `export`.

EXPORTED_RESULT = replace(
    CHECKED_RESULT,
    description="The folder of a run, a navigation or a replay, or a node's state folder.",
)
EXPORT_OUT = Argument("out", "The CSV file to write.", metavar="FILE.csv")
FRAME = Choice(
    "frame",
    "The frame of the states. gcrf has inertial axes. rtn has the radial, transverse and normal "
    "axes of DRO-A's orbit about the Earth. rotating has those of the Moon's orbit, with x from "
    "the Earth to the Moon. In rtn and rotating, velocities are as seen from the turning axes.",
    default="gcrf",
    choices=("gcrf", "rtn", "rotating"),
)
ROW_STEP_S = Number(
    "step_s",
    "The time between rows in s, from the first estimate on. The default is the filter's step.",
    metavar="S",
    low=1e-3,
    high=1e8,
)
UNTIL = Argument(
    "until",
    "The time in UTC at which the rows end. Rows after the last cycle are predictions.",
    metavar="EPOCH",
)
PLANNED_BURNS = Argument(
    "burns",
    "The CSV file of burns planned after the last cycle.",
    metavar="FILE",
    in_python=(
        "It may instead be a list of dicts with `satellite`, `epoch`, `delta_v_m_s` (in GCRF, "
        "whatever the frame) and `sigma_m_s`."
    ),
)
SMOOTHED = Argument(
    "smoothed", "Give the smoother's states, each of which uses the whole flight's data."
)
EPOCHS = Argument(
    "epochs",
    "One epoch or many, in any order, as UTC text, `datetime` or `datetime64`. An epoch at which "
    "the filter had no estimate raises InputError.",
)

# Arguments of `design`.

ORBIT = Choice(
    "orbit",
    "The kind of orbit: a 2:1 distant retrograde orbit, a 9:2 near-rectilinear halo orbit, or an "
    "L2 halo orbit.",
    choices=("dro", "nrho", "halo"),
)
DESIGN_OUT = Argument("out", "The scenario's TOML file to write.", metavar="F.toml")
EPOCH = Argument(
    "epoch",
    "The time at which the warm-up begins, in UTC.",
    metavar="UTC",
    default="2023-01-01T00:00:00",
)
SEPARATION_KM = Number(
    "separation_km",
    "The mean distance between DRO-A and DRO-B, in km.",
    metavar="KM",
    default=50.0,
    low=0.1,
    high=1e6,
)
DESIGN_DAYS = Number(
    "days",
    "The days, above zero, for which the formation must hold after the warm-up. The default is "
    "the extended scenario's.",
    metavar="D",
    low=0,
    high=365,
)
EXTENDS = Argument(
    "extends",
    "The scenario that gives every key but the orbits, such as near-flight.",
    metavar="SCENARIO",
    default="near",
)
