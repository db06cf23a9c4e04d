"""Scenarios as flat maps of dotted keys, for comparing them."""

from collections.abc import Mapping
from typing import Any

from ground_sim.sim.scenario.schema import Scenario

# These label a scenario, and change nothing that is flown.
LABEL_KEYS = ("name", "description")


def flattened(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A list is one value, even a list of tables."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        key = prefix + name
        flat |= flattened(value, f"{key}.") if isinstance(value, dict) else {key: value}
    return flat


def values_by_key(scenario: Scenario) -> dict[str, Any]:
    return flattened(scenario.model_dump())


def differing_keys(first: Scenario, second: Scenario) -> list[str]:
    ours, theirs = values_by_key(first), values_by_key(second)
    return [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
