"""`make paper`, `worlds` and `flight`: the tables of results, and the paper's figures."""

import argparse
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from flight.files import whole_file, write_whole
from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.bound import cramer_rao_sigmas
from ground_sim.analysis.published import PAPER_RMS
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.cli import terminal
from ground_sim.cli.simulation import show_campaign
from ground_sim.common.progress import Progress
from ground_sim.ops.campaign.plan import Point
from ground_sim.ops.campaign.runner import run_campaign
from ground_sim.ops.flights.direct import fly_direct
from ground_sim.report.rows import shown
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.world import generate
from tests.studies import paper_plots

# The filters were tuned on seeds from 1001.
FIRST_SEED, RUNS = 101, 20
FILTERS = ("subtraction", "differential", "joint")
SETS = {
    "paper": (("near", "far"), FILTERS),
    "worlds": (("near-stressed", "far-stressed", "near-clocks", "far-clocks"), FILTERS[1:]),
    "flight": (("near-flight", "far-flight"), FILTERS[2:]),
}
_COLUMNS = {
    "position_rms_m": "position (m)",
    "position_sigma_rms_m": "sigma (m)",
    "velocity_rms_m_s": "velocity (m/s)",
    "nees_mean": "NEES",
    "median_converged_day": "converged (day)",
    "clock_rms_ns": "clock (ns)",
    "tracking_share": "tracking",
    "confidently_wrong": "confidently wrong",
}


def _markdown(summary: Mapping[str, Any]) -> str:
    rows = [" | ".join(["scenario", "filter", *_COLUMNS.values(), "paper"])]
    rows.append(" | ".join(["---"] * (len(_COLUMNS) + 3)))
    for point in summary["points"]:
        name, method = point["label"].split(", ")
        paper = PAPER_RMS.get((name, method))
        theirs = "{:.2f} m, {:.2e} m/s".format(*paper) if paper else "-"
        rows.append(
            " | ".join([name, method, *(shown(point.get(key)) for key in _COLUMNS), theirs])
        )
    return "".join(f"| {row} |\n" for row in rows)


def draw_figures(overrides: Mapping[str, object], progress: Progress) -> dict[str, Figure]:
    """Figures 3 to 6, from the first seed, and the README's plot."""
    figures, flown = {}, {}
    for name, number in (("near", 5), ("far", 6)):
        settings = {**overrides, "seed": FIRST_SEED}
        flights = [
            (load_scenario(name, settings | {"filter.name": f}), Telemetry()) for f in FILTERS
        ]
        scenario = flights[0][0]
        world = generate(scenario, progress)
        fly_direct(flights, world, progress=progress)
        assessed = {
            str(each.filter.name): Assessment(Outcome.simulated(each, world, heard))
            for each, heard in flights
        }
        errors = {key: each.errors for key, each in assessed.items() if each.errors}
        flown[name], bound = (scenario, world), cramer_rao_sigmas(scenario, world)
        figures[f"figure-{number}"] = paper_plots.residuals(errors)
        if name == "near":
            figures["filters"] = paper_plots.comparison(errors, bound)
        else:
            figures["figure-4"] = paper_plots.bound(errors["joint"].days, bound)
    return figures | {"figure-3": paper_plots.separations(flown)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--out", type=Path, required=True, help="the campaign's folder; it resumes")
    parser.add_argument("--runs", type=int, default=RUNS)
    parser.add_argument("--days", type=float, help="shorten the runs, for a trial")
    options = parser.parse_args(arguments)
    overrides = {"days": options.days, "warmup_days": options.days / 4} if options.days else {}
    with terminal.plain_failures():
        points = [
            Point(f"{name}, {each}", load_scenario(name, overrides | {"filter.name": each}))
            for name, each in product(*SETS[options.set])
        ]
        seeds = range(FIRST_SEED, FIRST_SEED + max(options.runs, 1))
        with terminal.progress_display() as progress:
            summary = run_campaign(points, seeds, options.out, progress=progress)
            figures = draw_figures(overrides, progress) if options.set == "paper" else {}
        write_whole(options.out / "table.md", _markdown(summary))
        for name, figure in figures.items():
            with whole_file(options.out / f"{name}.png") as file:
                figure.savefig(file, format="png", dpi=90)
        show_campaign(summary, options.out)


if __name__ == "__main__":
    main()
