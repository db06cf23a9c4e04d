"""What a filter believes of the world: its own list of blocks, as a linear model."""

from collections.abc import Sequence

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import NONE, Craft, Dynamics, Force
from flight.interface.filters import Block, Configuration
from ground_sim.analysis.budget.linear import LinearModel, ageing_span, clock_span, markov_span
from ground_sim.analysis.budget.world.considered import Considered
from ground_sim.analysis.budget.world.observed import Observed
from ground_sim.analysis.budget.world.tracks import Track
from ground_sim.formats.trajectory import rtn_axes


def name_of(block: Block) -> str:
    """A clock or an orbit is named as the world's is, and any other block by its first state."""
    if block.dynamics == Dynamics.ORBIT:
        return f"{block.craft}.orbit"
    return f"{block.craft}.clock" if block.dynamics == Dynamics.CLOCK else block.state_names[0]


def assumed_model(
    blocks: Sequence[Block], settings: Configuration, world: Considered
) -> LinearModel:
    """Each block's noise is labelled with its name."""
    spans, observed = world.spans, world.observed
    model = LinearModel(len(observed.measurements))
    for block in blocks:
        name, track, ones = name_of(block), world.tracks[block.craft], np.eye(len(block.states))
        transition, noise, weight = ones, 0.0 * ones, 1.0
        partials = _partials(block, settings, observed)
        if block.dynamics == Dynamics.ORBIT:
            transition, noise = track.transitions, track.shaken(block.noise)
        elif block.dynamics == Dynamics.CLOCK:
            transition, noise = clock_span(spans, *block.noise)
        elif block.dynamics == Dynamics.MARKOV:
            felt_each = world.scenario.interval_cycles if block.force == Force.NO_FORCE else 1
            decay, share, weight = markov_span(spans, block.time_s, felt_each)
            transition, noise = decay * ones, block.noise[0] * share * ones
        model.add(name, transition, weight * partials[..., : len(ones)])
        model.disturb([name], noise, name)
        if block.force == Force.AGEING:
            model.drive(f"{block.craft}.clock", name, ageing_span(spans))
        elif block.force != Force.NO_FORCE:
            response = track.response_to(_accelerations_m_s2(block, settings, track))
            model.drive(f"{block.craft}.orbit", name, weight * response)
    # A LEO clock that runs free has no block: the DROs' clocks are then reckoned from it.
    clocks = [name_of(block) for block in blocks if block.dynamics == Dynamics.CLOCK]
    _, noise = clock_span(spans, settings["leo_clock_white_m2_s"], settings["leo_clock_walk_m2_s3"])
    model.disturb(clocks, noise, "leo.clock")
    return model


def _partials(block: Block, settings: Configuration, observed: Observed) -> Floats:
    """Those of the measurements by a block's states."""
    if block.dynamics == Dynamics.ORBIT:
        return observed.by_orbit(block.craft)
    if block.is_clock:
        return observed.by_clock(block.craft, settings["receiver_tags"])
    if block.is_antenna:
        return observed.by_antenna(block.craft)
    if block.is_harmonic or block.orbital_axis != NONE:
        shares = {name: share for name, (_, share) in block.adds_to.items()}
        return observed.by_turning_bias(shares, block.is_harmonic, block.orbital_axis)
    return observed.by_biases(len(block.states), block.adds_to)


def _accelerations_m_s2(block: Block, settings: Configuration, track: Track) -> Floats:
    """Per unit of each of the block's states."""
    area_to_mass_m2_kg = settings["area_to_mass_m2_kg"][Craft.labelled(block.craft)]
    if block.force == Force.RADIATION:
        return np.asarray(area_to_mass_m2_kg * track.survey.light_n_m2[..., None])
    if block.force == Force.DRAG:
        return np.asarray(settings["cd"] * area_to_mass_m2_kg * track.survey.drag_n_m2[..., None])
    if block.force == Force.TORQUE:  # The radial part of the states acts along the normal.
        axes = rtn_axes(track.survey.states)
        return np.asarray(axes[:, 2, :, None] * axes[:, 0, None, :])
    return track.attitude()[0].swapaxes(1, 2) if block.force == Force.ALONG_BODY else np.eye(3)
