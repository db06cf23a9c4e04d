"""A designed pair as a scenario's keys, and those as the text of a file."""

from typing import Any, TypeAlias

from flight.compiler.arrays import Floats
from ground_sim.astro.legs import Route
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.design.shooting import Chain
from ground_sim.sim.scenario.loading import toml_text

Tree: TypeAlias = dict[str, Any]

_START_DECIMALS, _WAYPOINT_DECIMALS = (3, 9), (1, 6)  # Of positions, and of velocities.
_HEADING = """\
# Made by `dronav design`; docs/design.md describes it. The states hold for this epoch alone.
# Each waypoint of `station_keeping` is seconds since the epoch, and a state.
"""


def designed_tree(leo: Floats, route: Route, chief: Chain, deputy: Chain) -> Tree:
    times_s = ((route.epochs_ns - route.epochs_ns[0]) // SECOND_NS).tolist()
    waypoints = {
        key: [
            [time_s, *_rounded(state, _WAYPOINT_DECIMALS)]
            for time_s, state in zip(times_s, chain.waypoints, strict=True)
        ]
        for key, chain in (("dro_a", chief), ("dro_b", deputy))
    }
    return {
        "leo": {"state": _rounded(leo, _START_DECIMALS)},
        "dro_a": {"state": _rounded(chief.waypoints[0], _START_DECIMALS)},
        "dro_b": {"offset": _rounded(deputy.waypoints[0] - chief.waypoints[0], _START_DECIMALS)},
        "filter": {"name": "joint"},
        "station_keeping": waypoints,
    }


def scenario_text(tree: Tree) -> str:
    """With a line for each state, where the library would give one to each number."""
    tables = {name: table for name, table in tree.items() if isinstance(table, dict)}
    text = _HEADING + toml_text({key: tree[key] for key in tree if key not in tables})
    for name, table in tables.items():
        text += f"\n[{name}]\n" + "".join(_assignment(*entry) for entry in table.items())
    return text


def _assignment(key: str, value: object) -> str:
    if not isinstance(value, list):
        return toml_text({key: value})
    if isinstance(value[0], list):
        return f"{key} = [\n" + "".join(f"  {row},\n" for row in value) + "]\n"
    return f"{key} = {value}\n"


def _rounded(state: Floats, decimals: tuple[int, int]) -> list[float]:
    return [round(value, decimals[index // 3]) for index, value in enumerate(state.tolist())]
