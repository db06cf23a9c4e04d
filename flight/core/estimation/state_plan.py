"""The kinds of filter, and the plan that the kernels follow for a list of blocks."""

from collections.abc import Iterable
from dataclasses import dataclass

from flight.compiler.arrays import Record
from flight.core import layout
from flight.core.estimation.blocks import (
    Block,
    Settings,
    dro_blocks,
    leo_blocks,
    relative_blocks,
)
from flight.core.math.square_root import MAX_STATES
from flight.core.names import CRAFT_NAMES, MEASUREMENT_NAMES, RANGE_PATHS

_PAIRING_WINDOW_NS = 300 * 10**9
# Of the rows. With causes before effects and no noise at the top, a step leaves little to compress.
_ORDER = layout.CONSTANT, layout.MARKOV, layout.CLOCK, layout.ORBIT
_PATHS_BY_ENDS = {ends: name for name, ends in RANGE_PATHS.items()}
_FREE_CLOCK_KEYS = ("dro_clock_white_m2_s", "dro_clock_walk_m2_s3", "relative_drift_sigma_m_s")


@dataclass(frozen=True)
class FilterKind:
    dros: tuple[str, ...]  # Whose whole orbits it estimates. With none, it has the relative orbit.

    @property
    def is_relative(self) -> bool:
        return not self.dros

    def blocks(self, settings: Settings) -> list[Block]:
        parts: list[Iterable[Block]] = [relative_blocks(settings)]
        if self.dros:
            parts = [*(dro_blocks(craft, settings) for craft in self.dros), leo_blocks(settings)]
        return [block for part in parts for block in part if not block.is_needless]

    def tag_window_ns(self, step_ns: int) -> int:
        """How far a relayed range's tag may be from its cycle."""
        return _PAIRING_WINDOW_NS if self.is_relative else step_ns


FILTERS = {
    "differential": FilterKind(()),
    "joint": FilterKind(("dro_a", "dro_b")),
    "subtraction": FilterKind(("dro_b",)),
    "liaison": FilterKind(("dro_a",)),  # DRO-A's own.
}


def fill_plan(plan: Record, settings: Settings) -> list[str]:
    """Prepare a zeroed PLAN. Returns the name of each state, by row."""
    kind, names = FILTERS[settings["filter"]], list[str]()
    plan["is_relative"] = kind.is_relative
    plan["orbit_rows"] = plan["clock_rows"] = plan["nav_rows"] = -1
    blocks = sorted(kind.blocks(settings), key=lambda block: _ORDER.index(block.dynamics))
    for index, block in enumerate(blocks):
        _enter(plan, plan["blocks"][index], block, len(names))
        names += block.state_names
        plan["block_count"], plan["size"] = index + 1, len(names)
    assert len(names) <= MAX_STATES
    has_deputy = plan["orbit_rows"][layout.SATELLITE_B] >= 0
    plan["subject"] = layout.SATELLITE_B if has_deputy else layout.SATELLITE_A
    plan["has_free_clocks"] = any(settings[key] for key in _FREE_CLOCK_KEYS)
    is_offset = settings["relative_bias_sigma_m"] > settings["range_sigma_m"]
    plan["lacks_clocks"] = kind.is_relative and (plan["has_free_clocks"] or is_offset)
    plan["bears_on_subject"][layout.DIFFERENCE] = True
    for index, (name, (transmitter, receiver)) in enumerate(RANGE_PATHS.items()):
        is_return = receiver == "leo"
        tag_row = plan["clock_rows"][CRAFT_NAMES.index(receiver)]
        plan["paths"][index] = (
            MEASUREMENT_NAMES.index(name),
            CRAFT_NAMES.index(transmitter if is_return else receiver),
            is_return,
            MEASUREMENT_NAMES.index(_PATHS_BY_ENDS[receiver, transmitter]),
            tag_row if settings["receiver_tags"] else -1,
        )
        path = plan["paths"][index]
        plan["bears_on_subject"][path["measurement"]] = path["craft"] == plan["subject"]
    return names


def _enter(plan: Record, entry: Record, block: Block, first: int) -> None:
    craft, size = CRAFT_NAMES.index(block.craft), len(block.states)
    entry["craft"], entry["first"], entry["size"] = craft, first, size
    for name in ("dynamics", "force", "nav_place", "is_adaptive", "mean", "time_s"):
        entry[name] = getattr(block, name)
    entry["noise"][: len(block.noise)] = block.noise
    entry["sigmas"][: len(block.sigmas)] = block.sigmas
    if block.dynamics == layout.ORBIT:
        plan["orbit_rows"][craft] = first
    if block.is_clock:
        plan["clock_rows"][craft] = first
    if block.nav_place >= 0 and plan["nav_rows"][block.nav_place] < 0:
        plan["nav_rows"][block.nav_place :][:size] = range(first, first + size)
    for name, (state, sign) in block.adds_to.items():
        measurement = MEASUREMENT_NAMES.index(name)
        plan["weights"][measurement, first + state] = sign
        if block.dynamics == layout.CLOCK:
            plan["weights_per_s"][measurement, first + state + 1] = sign
