"""All that is worked out from a flight's results: its errors, its bound and its verdict."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import Mode
from ground_sim.analysis.bound import cramer_rao_sigmas
from ground_sim.analysis.published import paper_comparison
from ground_sim.analysis.requirements.cycles import Cycles
from ground_sim.analysis.requirements.flights import flown_cycles
from ground_sim.analysis.results.observations import counts_by_fate
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.scoring import Errors, innovation_squares
from ground_sim.analysis.timing import timing_summary
from ground_sim.analysis.verdict import doubts
from ground_sim.sim.truth.parameters import true_parameters


@dataclass(frozen=True)
class Assessment:
    """Each part is worked out when it is first asked for."""

    results: Outcome

    @cached_property
    def errors(self) -> Errors | None:
        truth = self.results.truth
        return Errors.of(self.results.solutions, truth) if truth else None

    def cycles(self) -> Cycles:
        """The quantities that a requirement can name. They are not kept, since they are large."""
        return flown_cycles(self.results, self.errors)

    @cached_property
    def bound_sigmas(self) -> Floats | None:
        """The Cramer-Rao bound of the paper's problem along a simulation's orbits, by cycle.

        Every summary has had its last value since the first release. It bounds the errors only if
        the scenario poses that problem, and only then is it shown.
        """
        flown = self.results.simulation
        return cramer_rao_sigmas(flown.scenario, flown.world) if flown else None

    @cached_property
    def true_parameters(self) -> dict[str, Floats]:
        """The truth of the estimated clocks, forces and delays, which only a simulation has."""
        flown, estimates = self.results.simulation, self.results.estimates
        if not (flown and estimates.values):
            return {}
        has_leo_clock = "leo.clock.offset_m" in estimates.values
        return true_parameters(flown.scenario, flown.world, estimates.epochs_ns, has_leo_clock)

    @cached_property
    def doubts(self) -> list[str]:
        found = doubts(self.results, self.errors)
        further = (
            [each for each in self.smoothed.doubts if each not in found] if self.smoothed else []
        )
        return found + [f"Of the smoothed orbit: {each}" for each in further]

    @cached_property
    def own_filters(self) -> dict[str, "Assessment"]:
        return {name: Assessment(each) for name, each in self.results.own_filters.items()}

    @cached_property
    def smoothed(self) -> "Assessment | None":
        return Assessment(self.results.smoothed) if self.results.smoothed else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        summary = (
            self._scores() | self._simulation_figures() | self._health() | {**self.results.about}
        )
        if self.own_filters:
            summary["own_filters"] = {
                name: each._scores() | {"file": f"own_filter_{number}.csv", **each.results.about}
                for number, (name, each) in enumerate(self.own_filters.items(), start=1)
            }
        if self.smoothed:
            summary["smoothed"] = self.smoothed._scores()
        return summary

    def _scores(self) -> dict[str, Any]:
        truth = self.results.truth
        scores = self.errors.figures() | {"scored": truth.which} if self.errors and truth else {}
        return {
            "trusted": not self.doubts,
            "doubts": self.doubts,
            "confidently_wrong": None,
            **scores,
            **self.cycles().distributions(),
        }

    def _simulation_figures(self) -> dict[str, Any]:
        if not (self.results.simulation and self.errors) or self.bound_sigmas is None:
            return {}
        scenario, world = self.results.simulation.scenario, self.results.simulation.world
        flown = slice(scenario.warmup_cycles, None)
        separation_m = np.linalg.norm(world.relative_states()[flown, :3], axis=1)
        return {
            "converged_day": self.errors.converged_day(scenario.converged_below_m),
            "paper": paper_comparison(scenario),
            "cramer_rao_final_m": float(np.linalg.norm(self.bound_sigmas[-1, :3])),
            "separation_m": [float(separation_m.min()), float(separation_m.max())],
            "beam_needed_deg": float(world.beam_needed_deg[flown].max()),
        }

    def _health(self) -> dict[str, Any]:
        """The part of the summary that needs no truth."""
        solutions, telemetry = self.results.solutions, self.results.telemetry
        squares, status = innovation_squares(solutions)[1], telemetry.status
        traffic = {"fates": status.get("fates", {}), "ranges": status.get("ranges", {})}
        if telemetry.channels:
            channels = sum(map(Counter, telemetry.channels.values()), Counter[str]())
            traffic = {"sent": channels.pop("sent", 0), **traffic, "channel": dict(channels)}
        mode_counts = np.bincount(solutions.modes, minlength=len(Mode.labels())).tolist()
        final_sigma_m = float(np.linalg.norm(solutions.sigmas("relative")[-1:, :3]))
        return {
            "solution_sha256": solutions.sha256,
            "cycles": len(solutions.cycles),
            "solution_rows": len(solutions.states),
            "nis_mean": float(squares.mean()) if len(squares) else None,
            "final_position_sigma_m": final_sigma_m or None,
            "modes": dict(zip(Mode.labels(), mode_counts, strict=True)),
            "events": dict(Counter(event.name for event in telemetry.events)),
            "messages": traffic,
            "unused_observations": counts_by_fate(self.results.unused),
            "integrity": status.get("integrity", {}).get("cycles", {}),
            "learned": status.get("learned"),
            "deadline_misses": status.get("deadline_misses", 0),
            "recording_complete": not status.get("storage", {}).get("last_error"),
            **timing_summary(telemetry),
        }
