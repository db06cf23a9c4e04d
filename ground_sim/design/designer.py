"""`design`: from a kind of orbit, an epoch and a separation to a scenario that has been flown."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats
from flight.files import write_whole
from ground_sim.astro.earth_rotation import gcrf_to_itrf
from ground_sim.astro.timescales import DAY_NS, DAY_S, format_epoch, parse_epoch
from ground_sim.common.arguments import DESIGN_DAYS
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.common.progress import Progress, stage
from ground_sim.design.pair import PairOrbits
from ground_sim.design.scenario_text import Tree, designed_tree, scenario_text
from ground_sim.design.three_body import ORBITS, TITLES
from ground_sim.design.trial import Trial, fly_trial
from ground_sim.sim.scenario.keys import flattened
from ground_sim.sim.scenario.loading import load_scenario, shipped_names
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.given import given_states

# The waypoints go on beyond the flight, so that it can be lengthened, and ends on a good orbit.
_SPARE_DAYS = 30.0


@dataclass(frozen=True)
class Design:
    text: str  # The text of its scenario file.
    scenario: Scenario
    trial: Trial


def design(
    orbit: str,
    epoch: str,
    separation_km: float,
    out: Path | None,
    *,
    days: float | None,
    extends: str,
    force: bool,
    progress: Progress,
) -> Design:
    """A pair in a `dro`, an `nrho` or a `halo`, whose mean separation is as given.

    All but the orbits comes from the scenario that it `extends`. It is written to `out`, if that
    is given, but over a file only with `force`.
    """
    if days == 0:
        raise InputError("days must be above 0")
    if out:
        _check_file(out, extends, force)
    base = load_scenario(extends)
    span_s = (base.warmup_days + min(days or base.days, DESIGN_DAYS.high) + _SPARE_DAYS) * DAY_S
    start_ns = _start_ns(epoch)
    surface_a, surface_b = (each.cr * each.area_to_mass_m2_kg for each in (base.dro_a, base.dro_b))
    with stage(progress, "Designing DRO-A"):
        pair = PairOrbits(ORBITS[orbit].corrected(), start_ns, span_s, surface_a)
    with stage(progress, "Designing DRO-B"):
        deputy = pair.deputy(1e3 * separation_km, surface_b)
    tree: Tree = {
        "description": f"A pair {separation_km:,g} km apart in {TITLES[orbit]}.",
        "epoch": format_epoch(start_ns).removesuffix(".000"),
        **({"days": days} if days else {}),
        **designed_tree(_leo_start(base, start_ns), pair.route, pair.chief, deputy),
    }
    scenario = load_scenario(extends, flattened(tree) | {"name": out.stem if out else orbit})
    with stage(progress, "Flying the pair"):
        trial = fly_trial(scenario)
    for text in trial.warnings:
        warn(text)
    parent = extends.lower() if extends.lower() in shipped_names() else str(Path(extends).resolve())
    text = scenario_text({"version": scenario.version, "extends": parent} | tree)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_whole(out, text, may_replace=force)
    return Design(text, scenario, trial)


def _check_file(out: Path, extends: str, force: bool) -> None:
    if out.is_dir():
        raise InputError(f"{out} is a folder; give the name of a file")
    if out.resolve() == Path(extends).resolve():
        raise InputError(f"{out} cannot extend itself; choose another --out")
    if out.exists() and not force:
        raise InputError(f"{out} exists; choose another --out, or pass --force")


def _start_ns(epoch: str) -> int:
    try:
        return parse_epoch(epoch)
    except ValueError as error:
        raise InputError(f"epoch: {error}") from None


def _leo_start(base: Scenario, start_ns: int) -> Floats:
    """The same orbit about the pole and against the mean Sun, so a sun-synchronous one stays so."""
    then, now = gcrf_to_itrf(np.array([base.start_ns, start_ns]))
    angle_rad = -math.tau * ((start_ns - base.start_ns) % DAY_NS) / DAY_NS
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    rotation = now.T @ np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]]) @ then
    position_and_velocity = given_states(base)["leo"].reshape(-1, 3)[:2]
    return np.asarray(position_and_velocity @ rotation.T).ravel()
