"""For flying a filter on the ground, and for analyses that must assume just what it assumes."""

from flight.core.estimation import covariance_matching, white_noise
from flight.core.estimation.blocks import OF_FORCES, Block, Configuration
from flight.core.estimation.link_table import is_taken
from flight.core.estimation.state_plan import FILTERS, FilterKind, has_free_clocks
from flight.core.filters.normal_points import CURVATURE_WEIGHT
from flight.core.state.context import Burn, Context
from flight.core.state.inputs import Inputs
from flight.core.state.memory import GivenChief, Memory
from flight.navigation.checking import SnapshotError
from flight.navigation.navigator import Navigator
from flight.navigation.steering import steer

__all__ = [
    "CURVATURE_WEIGHT",
    "FILTERS",
    "OF_FORCES",
    "Block",
    "Burn",
    "Configuration",
    "Context",
    "FilterKind",
    "GivenChief",
    "Inputs",
    "Memory",
    "Navigator",
    "SnapshotError",
    "covariance_matching",
    "has_free_clocks",
    "is_taken",
    "steer",
    "white_noise",
]
