"""The kinds of filter, and the rows that their blocks of states take."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from flight.core.codes import Craft, Dynamics, Force
from flight.core.constants import NONE
from flight.core.estimation import radio_link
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
        blocks = [block for part in parts for block in part]
        if self.dros and settings["learning"]:
            blocks = radio_link.with_radio_link(blocks, self.dros, settings)
        return [block for block in blocks if not block.is_needless]

    def tag_window_ns(self, step_ns: int) -> int:
        """How far an observation's tag may be from its cycle."""
        return _PAIRING_WINDOW_NS if self.is_relative else step_ns


FILTERS = {
    "differential": FilterKind(()),
    "joint": FilterKind(("dro_a", "dro_b")),
    "subtraction": FilterKind(("dro_b",)),
    "liaison": FilterKind(("dro_a",)),  # This is DRO-A's own.
}


def is_learning(settings: Configuration) -> bool:
    """The differential filter has no states for what would be learnt, so it never learns."""
    return bool(settings["learning"]) and not FILTERS[settings["filter"]].is_relative


def has_free_clocks(settings: Configuration) -> bool:
    return any(settings[key] for key in _FREE_CLOCK_KEYS)


def ordered_blocks(settings: Configuration) -> list[Block]:
    """The configured filter's blocks, in the order of their rows."""
    blocks = FILTERS[settings["filter"]].blocks(settings)
    return sorted(blocks, key=lambda block: _ORDER.index(block.dynamics))


def matching_places(blocks: Sequence[Block]) -> list[int]:
    """Each block's place in `Memory.matching`, or NONE if its noise is fixed."""
    places, others = [], itertools.count(len(Craft))
    for block in blocks:
        if block.force == Force.ALONG_GCRF:
            places.append(int(Craft.labelled(block.craft)))
        else:
            places.append(next(others) if block.matching else NONE)
    return places


def place_blocks(plan: Plan, blocks: Sequence[Block], settings: Configuration) -> None:
    """Fill in all of a new plan but its link table."""
    kind = FILTERS[settings["filter"]]
    plan.is_relative, plan.subject = kind.is_relative, kind.subject
    plan.has_free_clocks = has_free_clocks(settings)
    for rows in (
        plan.orbit_rows,
        plan.clock_rows,
        plan.drift_rows,
        plan.antenna_rows,
        plan.nav_rows,
    ):
        rows.fill(NONE)
    plan.relativity_row = NONE
    plan.antennas_m = np.array([settings[f"{craft.label}_antenna_m"] for craft in Craft])
    for placed, block, sums in zip(plan.blocks, blocks, matching_places(blocks), strict=True):
        placed.sums = sums
        _place(placed, block, plan.size)
        _note_rows(plan, placed, block)
        plan.size += placed.size


def _place(placed: PlacedBlock, block: Block, first: int) -> None:
    placed.craft, placed.first, placed.size = Craft.labelled(block.craft), first, len(block.states)
    placed.dynamics, placed.force, placed.nav_place = block.dynamics, block.force, block.nav_place
    placed.mean, placed.time_s = block.mean, block.time_s
    if matching := block.matching:
        placed.window_s = matching.window_s
        placed.least_log_scale, placed.most_log_scale = np.log([matching.least, matching.most])
    placed.noise[: len(block.noise)] = block.noise
    placed.sigmas[: len(block.sigmas)] = block.sigmas


def _note_rows(plan: Plan, placed: PlacedBlock, block: Block) -> None:
    craft, first, size = placed.craft, placed.first, placed.size
    if block.dynamics == Dynamics.ORBIT:
        plan.orbit_rows[craft] = first
    if block.is_antenna:
        plan.antenna_rows[craft] = first
    if block.is_clock:
        plan.clock_rows[craft] = first
    if block.dynamics == Dynamics.CLOCK:
        plan.drift_rows[craft] = first + 1
    if block.scales_clock_rates:
        plan.relativity_row = first
    if block.nav_place != NONE and plan.nav_rows[block.nav_place] == NONE:
        plan.nav_rows[block.nav_place : block.nav_place + size] = range(first, first + size)
