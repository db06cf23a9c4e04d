"""All that the ground may use of the core. The import rules let it reach the core in no other way.

This module has the words that the two share: codes, constants, measurements, the records inside
messages, and the table. It loads nothing that is compiled. `filters` is for flying and analysing a
filter, and `kernels` is for the ground's own compiled loops.
"""

from flight.core.codes import (
    Craft,
    Dynamics,
    Force,
    Gate,
    Incident,
    MessageKind,
    Mode,
    NavPlace,
    ObservationType,
    Verdict,
)
from flight.core.constants import (
    AXES,
    EARTH_RADIUS_M,
    LARGEST_INTEGER,
    MAX_BURNS,
    MOON_RADIUS_M,
    NAV_STATES,
    NONE,
    ORBIT_STATES,
    SPEED_OF_LIGHT_M_S,
    VELOCITY,
)
from flight.core.observations.measurements import (
    BY_NAME,
    DEFAULT_PATHS,
    MEASUREMENT_NAMES,
    MEASUREMENTS,
    PATH_NAMES,
    Measurement,
)
from flight.core.state.outputs import ClockReading, Innovation, States, TaggedRange
from flight.core.table import (
    CHANNELS,
    CHEBYSHEV_TERMS,
    MAX_DEGREE,
    MAX_TABLE_BYTES,
    MOON,
    PLANETS,
    SUN,
    TO_EARTH_FIXED,
    GravityField,
    Table,
)

__all__ = [
    "AXES",
    "BY_NAME",
    "CHANNELS",
    "CHEBYSHEV_TERMS",
    "DEFAULT_PATHS",
    "EARTH_RADIUS_M",
    "LARGEST_INTEGER",
    "MAX_BURNS",
    "MAX_DEGREE",
    "MAX_TABLE_BYTES",
    "MEASUREMENTS",
    "MEASUREMENT_NAMES",
    "MOON",
    "MOON_RADIUS_M",
    "NAV_STATES",
    "NONE",
    "ORBIT_STATES",
    "PATH_NAMES",
    "PLANETS",
    "SPEED_OF_LIGHT_M_S",
    "SUN",
    "TO_EARTH_FIXED",
    "VELOCITY",
    "ClockReading",
    "Craft",
    "Dynamics",
    "Force",
    "Gate",
    "GravityField",
    "Incident",
    "Innovation",
    "Measurement",
    "MessageKind",
    "Mode",
    "NavPlace",
    "ObservationType",
    "States",
    "Table",
    "TaggedRange",
    "Verdict",
]
