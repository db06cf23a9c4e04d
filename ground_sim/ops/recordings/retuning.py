"""Turns a user's settings into arguments of `configure`."""

from collections.abc import Mapping
from typing import Any

from flight.commands import COMMANDS
from flight.interface.filters import FILTERS
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.sim.scenario.idle_keys import idle_keys
from ground_sim.sim.scenario.keys import flattened, values_by_key
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.onboard import deputy_settings


def configure_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keys in any case, and one number for all of a list."""
    arguments = {}
    for key, value in settings.items():
        length = argument.length if (argument := COMMANDS["configure"].get(key.lower())) else 0
        arguments[key.lower()] = (
            [value] * length if length and not isinstance(value, list) else value
        )
    if isinstance(name := arguments.get("filter"), str):
        arguments["filter"] = name.strip().lower()
    return arguments


def replay_settings(
    scenario: Mapping[str, Any], settings: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments to change, and for a run, its keys as they are now flown.

    `scenario` holds the keys that the run had, and is empty for any other flight. A run's own
    keys under `filter` are taken too, and mean what they would have meant to it.
    """
    given = configure_arguments(flattened(settings))
    if "filter" in given:
        given["filter.name"] = given.pop("filter")
    keys = {key: given.pop(key) for key in list(given) if "." in key}
    if others := [key for key in keys if not key.startswith("filter.")]:
        raise InputError(
            f"{others[0]}: the messages are as they were recorded, so only the filter can be set, "
            "as in filter.gate_sigma or range_sigma_m"
        )
    if not scenario:
        return _without_a_scenario(keys) | given, {}
    try:
        then = load_scenario("near", scenario)
    except InputError:
        if keys:
            raise
        return given, {}
    now = load_scenario(then, keys)
    for sentence in set(idle_keys(now)) - set(idle_keys(then)):
        warn(sentence)
    before, after = deputy_settings(then), deputy_settings(now)
    changed = {key: after.get(key) for key in before | after if before.get(key) != after.get(key)}
    return changed | given, values_by_key(now) | given


def _without_a_scenario(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Each key under `filter` is taken as the argument of its name."""
    names = {key: "filter" if key == "filter.name" else key.removeprefix("filter.") for key in keys}
    arguments = configure_arguments({names[key]: value for key, value in keys.items()})
    kind = FILTERS.get(str(arguments.get("filter")))
    return arguments | ({"time_service": False} if kind and kind.is_relative else {})
