"""What it takes to fly a node of the first release, 0.1.0, or one written from its manual.

Such a node cannot be claimed, takes fewer settings and no Ranges message, and was never told which
keys its housekeeping should have.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from flight.commands import COMMANDS
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn

if TYPE_CHECKING:
    from ground_sim.sim.scenario.schema import Scenario

WHAT_IT_LACKS = (
    "DRO-B is a node of release 0.1.0, or one written from its manual. It cannot be claimed, so "
    "another run could interfere with this one. It does not check its filter's integrity or send "
    "its other estimates, and it may count messages twice after a cut link or a restart"
)
_SETTINGS = (
    *("table", "first_epoch_ns", "guess", "position_sigma_m", "velocity_sigma_m_s", "filter"),
    *("step_ns", "horizon_cycles", "peer_timeout_cycles", "range_sigma_m", "gate_sigma"),
    *("dro_acceleration_sigma_m_s2", "leo_acceleration_sigma_m_s2", "area_to_mass_m2_kg", "cr"),
    *("cd", "tracking_sigma_m", "coasting_after_s", "cr_sigma", "density_sigma", "density_time_s"),
    *("relative_bias_sigma_m", "relative_drift_sigma_m_s", "dro_clock_white_m2_s"),
    *("leo_clock_white_m2_s", "dro_clock_walk_m2_s3", "leo_clock_walk_m2_s3"),
)
# No scenario asks for these by name, and 0.1.0 flew its scenarios without them.
_DISPENSABLE = ("estimates_every_cycles", "curvature_noise")


def is_release_1(report: Mapping[str, Any]) -> bool:
    """The housekeeping shows this. A refused `claim` would not, as its wording was never fixed."""
    return "claim" not in report


def known_settings(configuration: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `configure` that the node knows. Refuses any other that is in use."""
    declared = COMMANDS["configure"]
    if lacking := [
        key
        for key, value in configuration.items()
        if key not in (*_SETTINGS, *_DISPENSABLE) and value != declared[key].default
    ]:
        raise _refusal(f"the settings {', '.join(lacking)}", "the flight model")
    if configuration.get("curvature_noise") and configuration["filter"] != "differential":
        warn("DRO-B lacks curvature_noise, so with ranges this sparse its sigmas may be too small")
    return {key: value for key, value in configuration.items() if key in _SETTINGS}


def require_flyable(scenario: "Scenario") -> None:
    """Refuse a scenario that needs more than a one-way range a cycle, or the flight model."""
    needs = {
        "link.dual": scenario.link.dual,
        "link.two_way": scenario.link.two_way,
        "link.differenced": scenario.link.differenced,
        "link.paths": scenario.link.paths is not None,
        "a link.interval_s below step_s": scenario.ranges_per_step > 1,
        "link.receiver_tags": scenario.link.receiver_tags,
        "filter.flight_model": scenario.filter.flight_model,
        "filter.learning": scenario.filter.learning and scenario.filter.name != "differential",
    }
    if lacking := [name for name, is_needed in needs.items() if is_needed]:
        raise _refusal(", ".join(lacking), f"the scenario {scenario.name}")


def _refusal(lacking: str, needed_by: str) -> InputError:
    return InputError(
        f"DRO-B is a node of release 0.1.0, and lacks what {needed_by} needs: {lacking}; deploy "
        "this release on it, or fly a scenario without them"
    )


def with_defaults(report: Mapping[str, Any]) -> dict[str, Any]:
    """Housekeeping with the keys that the ground reads, as of a node with nothing to report.

    `running` and `cycles` are None where the node does not say.
    """
    storage = {"flight": 0, "backlog_bytes": 0, "recording": False, **report.get("storage", {})}
    process = {"start_s": 0.0, **report.get("process", {})}
    defaults: dict[str, Any] = {
        "configured": True,
        "running": None,
        "cycles": None,
        "mode": "unknown",
        "fates": {},
        "links": {},
        "unsent": 0,
        "events": [],
    }
    return {**defaults, **report, "storage": storage, "process": process}
