"""The true values of the parameters that a filter estimates beside the orbits.

They are worked out after a flight, for its report, and never reach a filter. Each has the name and
the unit of the filter's state, such as `dro_b.clock.offset_m`.
"""

import math
from dataclasses import fields

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import MEASUREMENTS, SPEED_OF_LIGHT_M_S, ObservationType
from ground_sim.astro.propagator import Propagator, Survey
from ground_sim.astro.timescales import DAY_S
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.links.clocks import leo_steering
from ground_sim.sim.truth.links.oscillators import ageing_per_day, leo_wander_s
from ground_sim.sim.truth.links.radio import delays_m, thermal_delays_m
from ground_sim.sim.truth.links.routes import Route
from ground_sim.sim.truth.links.tags import Tags
from ground_sim.sim.truth.orbits import drawn_cr_and_density
from ground_sim.sim.truth.perturbations import Body, Weather, perturbations
from ground_sim.sim.truth.spacecraft import body_axes
from ground_sim.sim.truth.world import World, fix_bias_m

_DROS = "dro_a", "dro_b"
_ORBITAL_AXES = "radial", "transverse", "normal"


def true_parameters(
    scenario: Scenario, world: World, epochs_ns: Ints, has_leo_clock: bool
) -> dict[str, Floats]:
    """Return each parameter at some of the world's epochs, with NaN where it has no meaning.

    `has_leo_clock` says whether the filter has a state for the LEO's clock. A satellite that
    follows an ephemeris has no known forces, and so no force parameters.
    """
    rows, tags = np.searchsorted(world.epochs_ns, epochs_ns), Tags.of(scenario)
    found = _clocks(scenario, world, rows, has_leo_clock)
    for leg in MEASUREMENTS:
        if leg.type == ObservationType.RANGE:  # A leg's delay is named after its one-way range.
            at_rows_m = delays_m(scenario, tags, Route(leg.route))[tags.at_steps[rows]]
            found |= {f"{dro}.{leg.name}.delay_m": at_rows_m for dro in leg.crafts - {"leo"}}
    found |= _by_axis(
        "leo.fix_bias.{}_m", fix_bias_m(scenario, world.table, world.orbits["leo"])[rows]
    )
    found |= {name: np.full(len(rows), value) for name, value in _constants(scenario).items()}
    for key in world.orbits:
        if not getattr(scenario, key).ephemeris:
            found |= _force_parameters(scenario, world, key, rows)
    return found


def true_sizes(scenario: Scenario) -> dict[str, float]:
    """The truth of what a filter learns, where it has one, by the housekeeping's names."""
    found = {f"{dro}.clock.ageing": ageing_per_day(scenario, dro) for dro in _DROS}
    for axis, offset_m in zip(_ORBITAL_AXES, scenario.antennas.leo_m, strict=True):
        found[f"leo.antenna.{axis}"] = offset_m
    sigma_m, share = scenario.link.range_sigma_m, scenario.radio.multipath_share
    for path in scenario.measurements:
        found[f"{path.name}.white_noise"] = sigma_m * math.sqrt((1.0 - share) * path.noise_ratio)
        found[f"{path.name}.multipath"] = sigma_m * math.sqrt(share)
    return found


def _constants(scenario: Scenario) -> dict[str, float]:
    """The LEO's antenna offset and thermal delays, and each DRO clock's ageing."""
    untold_m = np.subtract(scenario.antennas.leo_m, scenario.filter.leo_antenna_m)
    offsets_m = zip(_ORBITAL_AXES, untold_m, strict=True)
    found = {f"leo.antenna.{axis}_m": offset_m for axis, offset_m in offsets_m}
    radios = {"transmitter": Route(("leo", "dro_a"))}
    for dro in _DROS:
        ageing_m_s2 = SPEED_OF_LIGHT_M_S * ageing_per_day(scenario, dro) / DAY_S
        found[f"{dro}.clock.ageing_m_s2"] = ageing_m_s2
        radios[f"receiver_of_{dro}"] = Route((dro, "leo"))
    for radio, leg in radios.items():
        at_noon_m, at_dusk_m = thermal_delays_m(scenario, leg, np.array([0.0, math.pi / 2.0]))
        found |= {f"leo.{radio}.cosine_m": at_noon_m, f"leo.{radio}.sine_m": at_dusk_m}
    return found


def _by_axis(pattern: str, vectors: Floats) -> dict[str, Floats]:
    return {pattern.format(axis): values for axis, values in zip("xyz", vectors.T, strict=True)}


def _clocks(scenario: Scenario, world: World, rows: Ints, has_leo_clock: bool) -> dict[str, Floats]:
    """Ranges show only differences of clocks, and the filter's state for the LEO's clock holds no
    more than its steering error. So the rest of the LEO's offset appears in the DROs' states.
    """
    leo_s = np.zeros(len(rows))
    if has_leo_clock:
        steering_s = scenario.clocks.leo.markov_sigma_s * leo_steering(scenario)
        leo_s = (steering_s + leo_wander_s(scenario))[rows]
    reference_s = world.clocks_s["leo"][rows] - leo_s
    found = {"leo.clock.offset_m": SPEED_OF_LIGHT_M_S * leo_s}
    times_s = (world.epochs_ns[rows] - world.epochs_ns[0]) / 1e9
    for key in _DROS:
        offsets_m = SPEED_OF_LIGHT_M_S * (world.clocks_s[key][rows] - reference_s)
        found[f"{key}.clock.offset_m"] = offsets_m
        if len(rows) > 1:
            found[f"{key}.clock.drift_m_s"] = np.gradient(offsets_m, times_s)
    return found


def _force_parameters(scenario: Scenario, world: World, key: str, rows: Ints) -> dict[str, Floats]:
    """Share out the true forces among the filter's states, so that the states add up to them.

    A spacecraft with a shape has no single Cr, so it is given that of the sphere which would feel
    the same force along the sunlight. Its thermal recoil is the constant empirical acceleration,
    and all that then remains is the varying one.
    """
    forces, area_to_mass_m2_kg = scenario.forces, getattr(scenario, key).area_to_mass_m2_kg
    drawn_cr, drawn_densities = drawn_cr_and_density(scenario, key, len(world.epochs_ns))
    cr, density = np.full(len(rows), drawn_cr), drawn_densities[rows]
    constant_m_s2, varying_m_s2 = np.zeros((2, len(rows), 3))
    # A filter that has empirical accelerations also has the planets in its force model.
    unmodelled = scenario.model_copy(
        update={"forces": forces.model_copy(update={"planets": False})}
    )
    if extras := perturbations(unmodelled, key, world.table):
        survey = _survey(world, key, rows)
    for perturbation in extras:
        acceleration_m_s2 = perturbation(survey)
        if isinstance(perturbation, Weather):
            drag_m_s2 = forces.cd * area_to_mass_m2_kg * survey.drag_n_m2
            density = density + _multiples(acceleration_m_s2, drag_m_s2)
            continue
        if isinstance(perturbation, Body):
            constant_m_s2[:] = forces.unmodelled_scale * perturbation.heat_m_s2
            acceleration_m_s2 -= np.einsum("ni,nij->nj", constant_m_s2, _body_axes(survey))
            if forces.box_and_array:
                random_m_s2 = forces.unmodelled_scale * perturbation.wander_m_s2[rows]
                light_m_s2 = area_to_mass_m2_kg * survey.light_n_m2
                added_cr = _multiples(acceleration_m_s2 - random_m_s2, light_m_s2)
                acceleration_m_s2 -= np.nan_to_num(added_cr)[:, None] * light_m_s2
                cr = cr + added_cr
        varying_m_s2 += acceleration_m_s2
    return {
        f"{key}.radiation.cr": cr,
        f"{key}.air.density_scale": density,
        **_by_axis(key + ".push.{}_m_s2", constant_m_s2),
        **_by_axis(key + ".wander.{}_m_s2", varying_m_s2),
    }


def _body_axes(survey: Survey) -> Floats:
    to_sun_m = survey.sun_m - survey.positions_m
    return body_axes(survey.positions_m, to_sun_m / np.linalg.norm(to_sun_m, axis=1, keepdims=True))


def _multiples(vectors: Floats, of: Floats) -> Floats:
    """Return how many times each row of `of` fits along its row of `vectors`, or NaN for a zero."""
    with np.errstate(invalid="ignore"):
        return np.asarray((vectors * of).sum(axis=1) / (of * of).sum(axis=1))


def _survey(world: World, key: str, rows: Ints) -> Survey:
    """Survey each true state on its own, since a longer survey would forecast the later states."""
    propagator, states = Propagator(world.table), world.orbits[key].states
    no_surface = np.zeros((1, 2))
    surveys = [
        propagator.survey(states[row], world.epochs_ns[row : row + 1], no_surface) for row in rows
    ]
    names = [field.name for field in fields(Survey)]
    return Survey(
        **{name: np.concatenate([getattr(each, name) for each in surveys]) for name in names}
    )
