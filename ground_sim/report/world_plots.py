"""Charts that need the simulated world."""

import math

import numpy as np

from flight.compiler.arrays import Floats, Structured
from flight.interface import NavPlace
from ground_sim.astro.timescales import DAY_NS, DAY_S
from ground_sim.common.object_names import OBJECT_NAMES
from ground_sim.report.charts.chart import BLUE, GREY, PURPLE, RED, Chart, Lane, Line, spans
from ground_sim.report.rows import Rows
from ground_sim.sim.peers.channel import draw_faults, silences
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World


def world_days(scenario: Scenario, world: World) -> Floats:
    """Negative during the warm-up."""
    return (world.epochs_ns - scenario.first_epoch_ns) / DAY_NS


def visibility(scenario: Scenario, world: World) -> list[Chart]:
    days, lanes = world_days(scenario, world), []
    durations_s = np.append(scenario.steps_s, scenario.step_s)
    for key, link in world.links.items():
        for cause, is_hidden, colour in (
            ("behind the Earth", link.behind_earth, BLUE),
            ("behind the Moon", link.behind_moon, GREY),
            ("off the beam", link.off_beam, RED),
        ):
            share_of_time = np.average(is_hidden, weights=durations_s)
            name = f"{OBJECT_NAMES[key]} {cause}: {share_of_time:.1%}"
            lanes.append(Lane(name, *spans(days, is_hidden), colour=colour))
    if scenario.session_gap_s:
        is_off = ~scenario.is_in_session(world.epochs_ns)
        name = f"Between sessions: {np.average(is_off, weights=durations_s):.1%}"
        lanes.append(Lane(name, *spans(days, is_off), colour=PURPLE))
    beam = Line("Beam needed", days, world.beam_needed_deg)
    return [Chart("Gaps", lanes), Chart("Beam needed to cover both (deg)", [beam], height_px=180)]


def chief_errors(scenario: Scenario, world: World, estimates: Structured) -> list[Chart]:
    rows, charts = scenario.warmup_cycles + estimates["cycle"], []
    days = world_days(scenario, world)[rows]
    for key, first in (("dro_a", NavPlace.DRO_ORBIT), ("leo", NavPlace.LEO_ORBIT)):
        position = slice(first, first + 3)
        errors_m = estimates["state"][:, position] - world.orbits[key].states[rows, :3]
        sigmas_m = np.sqrt(estimates["variance"][:, position].sum(axis=1))
        lines = Line("Error", days, np.linalg.norm(errors_m, axis=1)), Line("Sigma", days, sigmas_m)
        charts.append(Chart(f"{OBJECT_NAMES[key]} position (m)", lines, log_y=True))
    return charts


def keeping_rows(world: World) -> Rows:
    rows = []
    for key, orbit in world.orbits.items():
        if sizes_m_s := [math.hypot(*change_m_s) for _, _, change_m_s, _ in orbit.keeping]:
            rows.append([OBJECT_NAMES[key], len(sizes_m_s), sum(sizes_m_s), max(sizes_m_s)])
    return [["", "Burns", "In all (m/s)", "Largest (m/s)"], *rows]


def injected_faults(scenario: Scenario, world: World) -> list[Lane]:
    """When each kind of fault struck."""
    flown = slice(scenario.warmup_cycles, None)
    days = world_days(scenario, world)[flown]
    struck = draw_faults(scenario, "leo_b")[0] | draw_faults(scenario, "a_b")[0]
    names = "loss", "delay", "reordering", "duplicates", "corruption"
    masks = dict(zip(names, struck.T, strict=True))
    masks["outliers"] = (world.links["dro_a"].is_outlier | world.links["dro_b"].is_outlier)[flown]
    masks |= {f"{link} silent": silences(scenario, link) for link in ("leo_a", "leo_b", "a_b")}
    faults = {name: spans(days, mask) for name, mask in masks.items()}
    for node, name in OBJECT_NAMES.items():
        edges = np.array([(down.start, down.stop) for down in scenario.downtimes(node)]).reshape(
            -1, 2
        )
        starts, stops = edges.T * scenario.step_s / DAY_S
        faults[f"{name} restart"] = starts, stops
        burn_days = world_days(scenario, world)[list(world.orbits[node].burns)]
        burn_days = burn_days[burn_days >= 0]
        faults[f"{name} burn"] = burn_days, burn_days
        is_leaking = np.zeros(len(days), bool)
        for leak in scenario.faults.leaks:
            if leak.satellite == node:
                cycles = scenario.leak_cycles(leak)
                is_leaking[cycles.start : cycles.stop] = True
        faults[f"{name} leak"] = spans(days, is_leaking)
    return [
        Lane(f"injected: {name}", starts, stops, colour=PURPLE)
        for name, (starts, stops) in faults.items()
        if len(starts)
    ]
