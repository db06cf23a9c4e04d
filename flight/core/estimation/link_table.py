"""The link table: which paths a flight has, and what its filter makes of each."""

from collections.abc import Sequence

from flight.core.codes import Craft, Modulation
from flight.core.constants import LONGEST_RANGE_M, NONE
from flight.core.estimation.blocks import Block, Configuration
from flight.core.estimation.state_plan import FILTERS, has_free_clocks, is_learning
from flight.core.observations.measurements import BY_NAME, CHIEF_FIXES, MEASUREMENTS, Measurement
from flight.core.observations.models import Geometry, fill_route
from flight.core.state.plan import Path, Plan

# The differential filter reports a difference that it forms from two ranges under this name.
FORMED_DIFFERENCE = BY_NAME["difference"]


def measurements_of(settings: Configuration) -> list[Measurement]:
    """The rows of the link table, in the order of their codes."""
    names, kind = {*settings["paths"], "fix_x", "fix_y", "fix_z"}, FILTERS[settings["filter"]]
    if kind.is_relative:
        names.add(FORMED_DIFFERENCE.name)
    if "dro_a" in kind.dros and settings["chief_fix_bias_sigma_m"]:
        names.update(each.name for each in CHIEF_FIXES)
    return [each for each in MEASUREMENTS if each.name in names]


def room_for(measurement: Measurement, settings: Configuration) -> int:
    """How many observations a cycle takes on a path."""
    if measurement.is_fix:
        return 1
    return int(settings["ranges_per_cycle"]) if measurement.name in settings["paths"] else 0


def is_taken(measurement: Measurement, settings: Configuration) -> bool:
    """Whether the configured filter uses a path's observations.

    An absolute filter must estimate every craft on it. The differential filter takes differences,
    and the ranges from which it forms them. It takes a DRO's return ranges only if that DRO has no
    others, because a clock enters those with the opposite sign.
    """
    kind = FILTERS[settings["filter"]]
    if not kind.is_relative:
        return measurement.crafts <= {*kind.dros, "leo"}
    if not _is_return(measurement):
        return measurement.is_ranging
    alike = [BY_NAME[name] for name in settings["paths"]]
    return all(_is_return(each) for each in alike if each.crafts == measurement.crafts)


def _taken_paths(settings: Configuration) -> list[Measurement]:
    return [BY_NAME[name] for name in settings["paths"] if is_taken(BY_NAME[name], settings)]


def can_observe_subject(settings: Configuration) -> bool:
    """Whether any of the listed paths tells the filter of the craft that it is there to find."""
    kind = FILTERS[settings["filter"]]
    observed = {craft for each in _taken_paths(settings) for craft in each.crafts}
    return observed >= {"dro_a", "dro_b"} if kind.is_relative else kind.dros[-1] in observed


def _is_return(measurement: Measurement) -> bool:
    return not measurement.reference and measurement.clock_share(_ends(measurement)[0].label) < 0.0


def _ends(measurement: Measurement) -> tuple[Craft, Craft]:
    """The craft that a path says most about, and the one at its far end."""
    order = Craft.DRO_B, Craft.DRO_A, Craft.LEO
    on_route = [craft for craft in order if craft.label in measurement.route]
    return on_route[0], on_route[-1]


def _lacks_clocks(settings: Configuration) -> bool:
    """Whether a clock or a delay is left in the differences. The filter has no state for one.

    The LEO's clock cancels only between ranges of one kind. The DROs' clocks cancel if they are
    tied, and are absent from a two-way range that they do not tag.
    """
    taken = _taken_paths(settings)
    of_a = {each.clock_share("leo") for each in taken if "dro_b" not in each.crafts}
    of_b = {each.clock_share("leo") for each in taken if "dro_a" not in each.crafts}
    if of_a and of_b and of_a != of_b:
        return True
    has_offset_clocks = settings["relative_bias_sigma_m"] > settings["range_sigma_m"]
    if not (has_offset_clocks or has_free_clocks(settings)):
        return False
    return bool(settings["delay_sigma_m"]) or any(
        each.clock_share("dro_b") or (settings["receiver_tags"] and each.route[-1] == "dro_b")
        for each in taken
    )


def fill_geometry(geometry: Geometry, measurement: Measurement) -> None:
    geometry.type, geometry.is_tagged_at_start = measurement.type, measurement.is_tagged_at_start
    fill_route(geometry.route, [Craft.labelled(stop) for stop in measurement.route])
    if measurement.reference:
        fill_route(geometry.reference, [Craft.labelled(stop) for stop in measurement.reference])


def fill_link_table(plan: Plan, blocks: Sequence[Block], settings: Configuration) -> None:
    """Fill in the paths of a plan whose blocks have been placed."""
    measurements, first = measurements_of(settings), 0
    plan.lacks_clocks = plan.is_relative and _lacks_clocks(settings)
    plan.path_of.fill(NONE)
    for index, (path, each) in enumerate(zip(plan.paths, measurements, strict=True)):
        plan.path_of[each.code] = index
        path.index, path.measurement = index, each.code
        fill_geometry(path.geometry, each)
        path.involves[[Craft.labelled(craft) for craft in each.crafts]] = 1
        path.carrier = each.carrier if each.name in settings["paths"] else NONE
        path.first, path.room = first, room_for(each, settings)
        first += path.room
        # A clock that was never set can be behind by more than the light time.
        is_distance = each.is_ranging and not each.reference
        may_be_negative = not is_distance or is_learning(settings)
        path.least_m = -LONGEST_RANGE_M if may_be_negative else 0.0
        path.is_taken, path.is_fix = is_taken(each, settings), each.is_fix
        path.noise_ratio = each.noise_ratio
        path.craft, path.partner = _ends(each)
        path.clock_share = each.clock_share(path.craft.label)
        path.reverse = _reverse_of(each, measurements)
        _fill_biases(path, each, plan, blocks)
    if plan.is_relative:  # A formed difference holds a clock only if one of its ranges does.
        taken = _taken_paths(settings)
        holds_clock = any(each.clock_share(dro) for each in taken for dro in ("dro_a", "dro_b"))
        plan.paths[plan.path_of[FORMED_DIFFERENCE.code]].clock_share = 1.0 if holds_clock else 0.0


def _reverse_of(measurement: Measurement, measurements: Sequence[Measurement]) -> int:
    reversed_legs = {leg[::-1]: share for leg, share in measurement.legs.items()}
    for index, other in enumerate(measurements):
        if other.legs == reversed_legs != measurement.legs:
            return index
    return NONE


def _fill_biases(path: Path, measurement: Measurement, plan: Plan, blocks: Sequence[Block]) -> None:
    path.delay_row = NONE
    for placed, block in zip(plan.blocks, blocks, strict=True):
        if measurement.name not in block.adds_to:
            continue
        state, share = block.adds_to[measurement.name]
        modulations = (
            (Modulation.COSINE, Modulation.SINE) if block.is_harmonic else (Modulation.STEADY,)
        )
        for row, modulation in enumerate(modulations, placed.first + state):
            bias = path.biases[path.bias_count]
            bias.row, bias.share, bias.modulation = row, share, modulation
            bias.orbital_axis = block.orbital_axis
            path.bias_count += 1
        if block.name == measurement.name and block.states == ("delay_m",):
            path.delay_row = placed.first
