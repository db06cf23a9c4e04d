"""Points out the keys that a user set and that can have no effect.

To cover another key, add a rule to one of the two tables.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

from ground_sim.sim.scenario.declarations import Outage, Restart
from ground_sim.sim.scenario.keys import differing_keys, values_by_key
from ground_sim.sim.scenario.loading import load_scenario, shipped_names
from ground_sim.sim.scenario.schema import Scenario

_MOST_COMPARED = 100  # Comparing each entry with every other would make a longer list slow.


class KeyRule(NamedTuple):
    keys: str  # Dotted keys, with spaces between them.
    is_idle: Callable[[Scenario], bool]
    reason: str


class EntryRule(NamedTuple):
    lists: str  # The names of lists under `faults`, with spaces between them.
    is_idle: Callable[[Scenario, Any], bool]
    reason: str  # May quote the entry's keys, as {day}.


def _feels_light(scenario: Scenario, name: str) -> bool:
    satellite = getattr(scenario, name)
    return bool(satellite.cr and satellite.area_to_mass_m2_kg)


def _outage_cycles(scenario: Scenario, outage: Outage) -> range:
    first, stop = (scenario.cycle_at(day) for day in (outage.day, outage.day + outage.days))
    return range(first, min(stop, scenario.cycles))


def _is_within_another_outage(scenario: Scenario, outage: Outage) -> bool:
    def covers(other: Outage, link: str) -> bool:
        ours, theirs = _outage_cycles(scenario, outage), _outage_cycles(scenario, other)
        return link in other.links and theirs.start <= ours.start and ours.stop <= theirs.stop

    if len(scenario.faults.outages) > _MOST_COMPARED:
        return False
    others = [each for each in scenario.faults.outages if each is not outage]
    return all(any(covers(other, link) for other in others) for link in outage.links)


def _is_already_down(scenario: Scenario, restart: Restart) -> bool:
    if len(scenario.faults.restarts) > _MOST_COMPARED:
        return False
    others = [each for each in scenario.faults.restarts if each is not restart]
    faults = scenario.faults.model_copy(update={"restarts": others})
    without = scenario.model_copy(update={"faults": faults})
    return without.downtimes(restart.node) == scenario.downtimes(restart.node)


def _shapes(key: str, switch: str) -> KeyRule:
    """The rule for a key that only shapes an effect which another key switches on."""
    return KeyRule(key, lambda s: not attrgetter(switch)(s), f"{switch} is 0")


_DENSITY_KEYS = "forces.density_sigma_fraction forces.density_time_s"

KEY_RULES = (
    KeyRule("warmup_step_s", lambda s: not s.warmup_days, "there is no warm-up"),
    KeyRule(
        "gnss.sigma_m gnss.orbit_sigma_m", lambda s: not s.gnss.enabled, "gnss.enabled is false"
    ),
    KeyRule(
        "filter.process_noise_m_s2",
        lambda s: s.filter.name != "differential",
        "only the differential filter uses it, and the others take filter.dro_process_noise_m_s2",
    ),
    KeyRule(
        "filter.dro_process_noise_m_s2 filter.leo_process_noise_m_s2",
        lambda s: s.filter.name == "differential",
        "the differential filter takes filter.process_noise_m_s2 alone",
    ),
    KeyRule(
        "filter.learning filter.dro_a_antenna_m filter.dro_b_antenna_m filter.leo_antenna_m",
        lambda s: s.filter.name == "differential",
        "the differential filter does not learn, and has no model of the antennas",
    ),
    KeyRule(
        "filter.leo_antenna_sigma_m",
        lambda s: not s.filter.learning or s.filter.name == "differential",
        "DRO-B's filter does not learn",
    ),
    KeyRule(
        "dro_a_filter.leo_antenna_sigma_m",
        lambda s: not s.dro_a_filter.learning,
        "dro_a_filter.learning is false",
    ),
    KeyRule(
        "faults.outlier_min_m faults.outlier_max_m",
        lambda s: not s.faults.outliers,
        "faults.outliers is 0",
    ),
    KeyRule("faults.max_delay_cycles", lambda s: not s.faults.delay, "faults.delay is 0"),
    KeyRule(
        "faults.delay faults.max_delay_cycles faults.reordering faults.duplicates "
        "faults.corruption",
        lambda s: s.faults.loss == 1,
        "faults.loss is 1, so no message is left",
    ),
    KeyRule(
        "station_keeping.min_burn_m_s station_keeping.position_sigma_m station_keeping.tolerance_m "
        "station_keeping.velocity_sigma_m_s station_keeping.execution_sigma_fraction",
        lambda s: not (s.station_keeping.dro_a or s.station_keeping.dro_b),
        "there are no waypoints to keep to",
    ),
    KeyRule(
        "link.dual link.two_way link.differenced",
        lambda s: s.link.paths is not None,
        "link.paths names the measurements",
    ),
    KeyRule("link.sessions", lambda s: not s.session_gap_s, "the sessions leave no gap"),
    KeyRule(
        "radio.noise_variation radio.multipath_share radio.tail_degrees",
        lambda s: not s.link.range_sigma_m,
        "link.range_sigma_m is 0",
    ),
    KeyRule(
        "radio.tail_degrees",
        lambda s: s.radio.multipath_share == 1,
        "radio.multipath_share is 1, so no noise is white",
    ),
    _shapes("radio.noise_variation_time_s", "radio.noise_variation"),
    _shapes("radio.multipath_time_s", "radio.multipath_share"),
    _shapes("radio.frequency_hz", "radio.plasma_peak_per_m3"),
    _shapes("oscillators.leo_wander_time_s", "oscillators.leo_wander_sigma_s"),
    _shapes("unloadings.unannounced_share", "unloadings.sigma_m_s"),
    KeyRule("link.grazing_height_m", lambda s: not s.link.occultation, "link.occultation is false"),
    KeyRule(
        "forces.density_time_s",
        lambda s: not s.forces.density_sigma_fraction,
        "forces.density_sigma_fraction is 0, so the density does not vary",
    ),
    KeyRule(_DENSITY_KEYS, lambda s: not s.forces.cd, "forces.cd is 0, so there is no drag"),
    KeyRule(
        f"leo.cr forces.cd {_DENSITY_KEYS}",
        lambda s: not s.leo.area_to_mass_m2_kg,
        "leo.area_to_mass_m2_kg is 0",
    ),
    KeyRule("dro_a.cr", lambda s: not s.dro_a.area_to_mass_m2_kg, "its area_to_mass_m2_kg is 0"),
    KeyRule("dro_b.cr", lambda s: not s.dro_b.area_to_mass_m2_kg, "its area_to_mass_m2_kg is 0"),
    # If both factors of a force are 0, one of them does switch it off, so only Cr is reported.
    KeyRule(
        "dro_a.area_to_mass_m2_kg",
        lambda s: s.dro_a.area_to_mass_m2_kg > 0 and not s.dro_a.cr,
        "dro_a.cr is 0",
    ),
    KeyRule(
        "dro_b.area_to_mass_m2_kg",
        lambda s: s.dro_b.area_to_mass_m2_kg > 0 and not s.dro_b.cr,
        "dro_b.cr is 0",
    ),
    KeyRule(
        "leo.area_to_mass_m2_kg",
        lambda s: s.leo.area_to_mass_m2_kg > 0 and not (s.leo.cr or s.forces.cd),
        "leo.cr and forces.cd are 0",
    ),
    KeyRule(
        "forces.cr_sigma_fraction",
        lambda s: not any(_feels_light(s, name) for name in ("leo", "dro_a", "dro_b")),
        "no satellite feels radiation pressure",
    ),
)

ENTRY_RULES = (
    EntryRule(
        "burns leaks outages restarts",
        lambda s, entry: s.cycle_at(entry.day) >= s.cycles,
        "day {day:g} is after the end of the run",
    ),
    EntryRule(
        "burns",
        lambda _, burn: not (any(burn.delta_v_m_s) or burn.sigma_m_s),
        "its delta_v_m_s and sigma_m_s are 0",
    ),
    EntryRule(
        "burns",
        lambda s, burn: bool(getattr(s, burn.satellite).ephemeris) and not burn.announced,
        "{satellite} follows its ephemeris, so a burn can only be announced",
    ),
    EntryRule("leaks", lambda _, leak: not any(leak.delta_v_m_s), "its delta_v_m_s is 0"),
    EntryRule(
        "leaks",
        lambda s, leak: bool(getattr(s, leak.satellite).ephemeris),
        "{satellite} follows its ephemeris",
    ),
    EntryRule("outages", lambda _, outage: not outage.links, "it names no links"),
    EntryRule(
        "outages",
        lambda s, outage: not _outage_cycles(s, outage),
        "it is empty, because {days:g} days hold no step",
    ),
    EntryRule("outages", _is_within_another_outage, "it lies within another outage"),
    EntryRule("restarts", _is_already_down, "another restart has {node} down then"),
)


def idle_keys(scenario: Scenario) -> list[str]:
    """A sentence for each key that is idle, and differs from the shipped scenario's."""
    return idle_keys_of_all([scenario])


def idle_keys_of_all(scenarios: Sequence[Scenario]) -> list[str]:
    """The same for a campaign's points: a value that has an effect at any of them is not idle."""
    verdicts: dict[tuple[str, str], list[str | None]] = {}
    for scenario in scenarios:
        for key, value, reason in _changed_keys(scenario):
            verdicts.setdefault((key, repr(value)), []).append(reason)
    sentences = (
        f"{key} has no effect: {reasons[0]}"
        for (key, _), reasons in verdicts.items()
        if all(reasons)
    )
    return list(dict.fromkeys(sentences))


def _changed_keys(scenario: Scenario) -> Iterator[tuple[str, object, str | None]]:
    """Each key and list entry that the user set, with its value, and why it is idle if it is."""
    shipped, values = _origin(scenario), values_by_key(scenario)
    for key in differing_keys(scenario, shipped):
        rules = (rule for rule in KEY_RULES if key in rule.keys.split())
        reasons = (rule.reason for rule in rules if rule.is_idle(scenario))
        yield key, values[key], next(reasons, None)
    for name in dict.fromkeys(name for rule in ENTRY_RULES for name in rule.lists.split()):
        checks = [rule for rule in ENTRY_RULES if name in rule.lists.split()]
        for index, entry in enumerate(getattr(scenario.faults, name)):
            if entry not in getattr(shipped.faults, name):
                found = (rule.reason for rule in checks if rule.is_idle(scenario, entry))
                reason = next(found, None)
                yield f"faults.{name}[{index}]", entry, reason and reason.format(**dict(entry))


def _origin(scenario: Scenario) -> Scenario:
    """The nearest shipped scenario. A run's resolved file no longer says which one it extended."""
    return min(_shipped(), key=lambda each: len(differing_keys(scenario, each)))


@cache
def _shipped() -> list[Scenario]:
    """With `near`, which all others extend, first: it wins a tie."""
    return [load_scenario(name) for name in sorted(shipped_names(), key=lambda n: n != "near")]
