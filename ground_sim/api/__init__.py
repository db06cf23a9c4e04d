"""dronav from Python. Each function does what the command of its name does, hash for hash.

    from ground_sim.api import simulate

    result = simulate("far", days=1, seed=5, settings={"link.range_sigma_m": 2})
    result.summary["position_rms_m"], result.solution["relative_x_m"]

Bad input raises InputError, and work that cannot be finished RunError. A result that is in doubt
is returned, with `trusted` false. So is one that misses a requirement, with `requirements_met`
false in its summary. Nothing is printed unless `progress` asks for it; warnings are in the result's
`warnings`. With no `out`, nothing is left on disk.
"""

from ground_sim.api.analyses import compare, design
from ground_sim.api.calling import DesignedScenario
from ground_sim.api.checking import check
from ground_sim.api.exporting import export
from ground_sim.api.flying import budget, campaign, simulate
from ground_sim.api.from_files import flights, load, navigate, replay, residuals
from ground_sim.api.result import Result
from ground_sim.common.errors import InputError, RunError
from ground_sim.ops.recordings.own_filter import (
    ChiefState,
    Cycle,
    LeoFix,
    MeasuredRange,
    OwnFilter,
    Setup,
)

__all__ = [
    "ChiefState",
    "Cycle",
    "DesignedScenario",
    "InputError",
    "LeoFix",
    "MeasuredRange",
    "OwnFilter",
    "Result",
    "RunError",
    "Setup",
    "budget",
    "campaign",
    "check",
    "compare",
    "design",
    "export",
    "flights",
    "load",
    "navigate",
    "replay",
    "residuals",
    "simulate",
]
