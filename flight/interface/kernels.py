"""What the ground's own compiled loops are built from: forces, observation models and algebra."""

from flight.core.dynamics.collocation import join
from flight.core.dynamics.forces import Surface, acceleration, drag, radiation
from flight.core.dynamics.model import (
    ONBOARD_NEGLIGIBLE_M_S2,
    Model,
    locate_bodies,
    make_model,
    moon_position_m,
    start_table_at,
)
from flight.core.dynamics.orbit import advance_finely, arc_rad, coast
from flight.core.dynamics.transition import fill_transition
from flight.core.filters.interface import publish
from flight.core.math import six_by_six
from flight.core.math.reflections import WIDEST, reflect
from flight.core.math.square_root import (
    Estimate,
    clear,
    compress,
    estimate_sizes,
    new_column,
    variance_of,
)
from flight.core.math.vector import Motion, motion_of, norm, set_motion, set_vector, vector_of
from flight.core.observations.models import Geometry, compute_observation, fill_route
from flight.core.observations.participant import Conventions, Participant, clear_partials

__all__ = [
    "ONBOARD_NEGLIGIBLE_M_S2",
    "WIDEST",
    "Conventions",
    "Estimate",
    "Geometry",
    "Model",
    "Motion",
    "Participant",
    "Surface",
    "acceleration",
    "advance_finely",
    "arc_rad",
    "clear",
    "clear_partials",
    "coast",
    "compress",
    "compute_observation",
    "drag",
    "estimate_sizes",
    "fill_route",
    "fill_transition",
    "join",
    "locate_bodies",
    "make_model",
    "moon_position_m",
    "motion_of",
    "new_column",
    "norm",
    "publish",
    "radiation",
    "reflect",
    "set_motion",
    "set_vector",
    "six_by_six",
    "start_table_at",
    "variance_of",
    "vector_of",
]
