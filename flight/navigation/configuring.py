"""Sizes the core's block of memory for a configuration, and fills in all that is constant."""

from flight import messages
from flight.compiler.records import Sizes
from flight.core.codes import Craft, Source
from flight.core.constants import MAX_RANGES_PER_CYCLE, NONE
from flight.core.dynamics.model import ONBOARD_NEGLIGIBLE_M_S2, fill_model, model_sizes
from flight.core.estimation.blocks import Configuration
from flight.core.estimation.link_table import fill_link_table, measurements_of, room_for
from flight.core.estimation.state_plan import (
    FILTERS,
    is_learning,
    matching_places,
    ordered_blocks,
    place_blocks,
)
from flight.core.executive.block import Core
from flight.core.intake.message import TAGGED_BYTES, Element, Message
from flight.core.math.square_root import MAX_STATES, estimate_sizes
from flight.core.math.vector import Motion, Vector
from flight.core.observations.measurements import BY_NAME
from flight.core.state.inputs import Sigmas
from flight.core.table import Table


def sizes_for(configuration: Configuration, table: Table) -> Sizes:
    blocks, measurements = ordered_blocks(configuration), measurements_of(configuration)
    states, horizon = sum(len(block.states) for block in blocks), configuration["horizon_cycles"]
    assert states <= MAX_STATES
    # No frame on a link holds more ranges than this, but a message of the craft's own may.
    in_a_frame = messages.MAX_DATA_BYTES // TAGGED_BYTES
    return {
        **estimate_sizes(states),
        **model_sizes(table),
        "blocks": len(blocks),
        "matched_blocks": max(len(Craft) - 1, *matching_places(blocks)) + 1,
        "paths": len(measurements),
        "observations": sum(room_for(each, configuration) for each in measurements),
        "message_ranges": max(in_a_frame, len(configuration["paths"]) * MAX_RANGES_PER_CYCLE),
        "input_slots": 2 * horizon + 2,
        "memory_slots": horizon + 2,
        "revised_innovations": (horizon + 1) * len(measurements),
    }


def new_core(configuration: Configuration, table: Table) -> Core:
    """A core that is about to run cycle 0."""
    core = Core.allocate(sizes_for(configuration, table))
    schedule, context = core.schedule, core.context
    for name in ("first_epoch_ns", "step_ns", "horizon_cycles", "peer_timeout_cycles"):
        setattr(schedule, name, configuration[name])
    schedule.tag_window_ns = FILTERS[configuration["filter"]].tag_window_ns(schedule.step_ns)
    for peer in core.traffic.peers:
        peer.newest_cycle = peer.sequence = NONE
    _declare_formats(core.message)

    context.step_s = schedule.step_ns / 1e9
    for name in context.settings.fields:
        setattr(context.settings, name, configuration[name])
    context.settings.learning = is_learning(configuration)
    context.conventions.has_own_tags = configuration["receiver_tags"]
    blocks = ordered_blocks(configuration)
    place_blocks(context.plan, blocks, configuration)
    fill_link_table(context.plan, blocks, configuration)

    for craft, participant in zip(Craft, context.participants, strict=True):
        is_estimated = context.plan.antenna_rows[craft] != NONE
        participant.has_antenna = is_estimated or bool(context.plan.antennas_m[craft].any())
        participant.antenna_m = Vector._make(context.plan.antennas_m[craft])
        participant.faces_earth = craft != Craft.LEO

    guess = core.memories[-1].guess  # This is the memory before cycle 0.
    guess.relative, guess.sigmas = motion_from(configuration["guess"]), sigmas_from(configuration)
    _load(core, configuration, table)
    return core


def with_table(core: Core, configuration: Configuration, table: Table) -> Core:
    """A copy of a core with another table, which may need a block of another size."""
    moved = Core.allocate(sizes_for(configuration, table))
    for name in Core.fields:
        if name != "model":
            moved.array[name] = core.array[name]
    _load(moved, configuration, table)
    return moved


def _load(core: Core, configuration: Configuration, table: Table) -> None:
    fill_model(core.model, table, ONBOARD_NEGLIGIBLE_M_S2, core.schedule.first_epoch_ns)
    core.schedule.table_stop_ns = table.stop_ns
    if configuration["shapiro_delay"]:
        core.context.conventions.shapiro_gm_m3_s2 = table.earth.gm_m3_s2


def _declare_formats(message: Message) -> None:
    """Tell the compiled reader the fields of each kind of data message, from its declaration."""
    for link, kinds in messages.CARRIED.items():
        for kind in kinds:
            form = message.formats[messages.CODES[kind]]
            form.element_count = len(kind._fields)
            form.elements[: form.element_count] = [Element.labelled(name) for name in kind._fields]
            form.is_carried_by[Source(link)] = 1
            if kind in messages.LONE_RANGES:
                form.range_measurement = BY_NAME[messages.LONE_RANGES[kind]].code


def motion_from(state: list[float]) -> Motion:
    return Motion(Vector._make(state[:3]), Vector._make(state[3:]))


def sigmas_from(arguments: Configuration) -> Sigmas:
    return Sigmas(arguments["position_sigma_m"], arguments["velocity_sigma_m_s"])
