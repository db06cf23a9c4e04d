"""The kinds of filter, and the rows that their blocks of states take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flight.core.codes import Craft, Dynamics
from flight.core.constants import NONE
from flight.core.estimation.blocks import (
    Block,
    Configuration,
    dro_blocks,
    leo_blocks,
    relative_blocks,
)
from flight.core.state.plan import PlacedBlock, Plan

_PAIRING_WINDOW_NS = 300 * 10**9
# The rows are in this order. With causes before effects, and no noise at the top, a step leaves
# little to compress.
_ORDER = Dynamics.CONSTANT, Dynamics.MARKOV, Dynamics.CLOCK, Dynamics.ORBIT
_FREE_CLOCK_KEYS = ("dro_clock_white_m2_s", "dro_clock_walk_m2_s3", "relative_drift_sigma_m_s")


@dataclass(frozen=True)
class FilterKind:
    dros: tuple[str, ...]  # It estimates the whole orbits of these. With none, it is relative.

    @property
    def is_relative(self) -> bool:
        return not self.dros

    @property
    def subject(self) -> Craft:
        """The craft that it is there to find."""
        return Craft.DRO_A if self.dros == ("dro_a",) else Craft.DRO_B

    def blocks(self, settings: Configuration) -> list[Block]:
        parts: list[Iterable[Block]] = [relative_blocks(settings)]
        if self.dros:
            parts = [*(dro_blocks(craft, settings) for craft in self.dros), leo_blocks(settings)]
        return [block for part in parts for block in part if not block.is_needless]

    def tag_window_ns(self, step_ns: int) -> int:
        """How far an observation's tag may be from its cycle."""
        return _PAIRING_WINDOW_NS if self.is_relative else step_ns


FILTERS = {
    "differential": FilterKind(()),
    "joint": FilterKind(("dro_a", "dro_b")),
    "subtraction": FilterKind(("dro_b",)),
    "liaison": FilterKind(("dro_a",)),  # This is DRO-A's own.
}


def has_free_clocks(settings: Configuration) -> bool:
    return any(settings[key] for key in _FREE_CLOCK_KEYS)


def ordered_blocks(settings: Configuration) -> list[Block]:
    """The configured filter's blocks, in the order of their rows."""
    blocks = FILTERS[settings["filter"]].blocks(settings)
    return sorted(blocks, key=lambda block: _ORDER.index(block.dynamics))


def place_blocks(plan: Plan, blocks: Sequence[Block], settings: Configuration) -> None:
    """Fill in all of a new plan but its link table."""
    kind = FILTERS[settings["filter"]]
    plan.is_relative, plan.subject = kind.is_relative, kind.subject
    plan.has_free_clocks = has_free_clocks(settings)
    for rows in (plan.orbit_rows, plan.clock_rows, plan.drift_rows, plan.nav_rows):
        rows.fill(NONE)
    plan.relativity_row = NONE
    for placed, block in zip(plan.blocks, blocks, strict=True):
        _place(placed, block, plan.size)
        _note_rows(plan, placed, block)
        plan.size += placed.size


def _place(placed: PlacedBlock, block: Block, first: int) -> None:
    placed.craft, placed.first, placed.size = Craft.labelled(block.craft), first, len(block.states)
    placed.dynamics, placed.force, placed.nav_place = block.dynamics, block.force, block.nav_place
    placed.is_adaptive, placed.mean, placed.time_s = block.is_adaptive, block.mean, block.time_s
    placed.noise[: len(block.noise)] = block.noise
    placed.sigmas[: len(block.sigmas)] = block.sigmas


def _note_rows(plan: Plan, placed: PlacedBlock, block: Block) -> None:
    craft, first, size = placed.craft, placed.first, placed.size
    if block.dynamics == Dynamics.ORBIT:
        plan.orbit_rows[craft] = first
    if block.is_clock:
        plan.clock_rows[craft] = first
    if block.dynamics == Dynamics.CLOCK:
        plan.drift_rows[craft] = first + 1
    if block.scales_clock_rates:
        plan.relativity_row = first
    if block.nav_place != NONE and plan.nav_rows[block.nav_place] == NONE:
        plan.nav_rows[block.nav_place : block.nav_place + size] = range(first, first + size)
