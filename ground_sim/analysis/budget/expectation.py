"""A linear covariance analysis of a scenario, with consider parameters.

About the nominal orbits, the world and the filters that watch it are one linear system, whose
inputs are independent sources of error. Each filter's gains follow from what it believes, and its
true error from what the world does, so whatever it does not model is counted too.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.analysis.budget import caveats
from ground_sim.analysis.budget.gathering import LONGEST_SPAN_S, Spans
from ground_sim.analysis.budget.ledger import Source
from ground_sim.analysis.budget.loop import ClosedLoop, Variances
from ground_sim.analysis.budget.world.considered import Considered
from ground_sim.analysis.budget.world.impulses import timetables
from ground_sim.analysis.budget.world.tracks import nominal_tracks
from ground_sim.analysis.requirements.budgets import SIGMA_COLUMNS
from ground_sim.analysis.scoring import rms
from ground_sim.astro.timescales import DAY_NS
from ground_sim.common.progress import Progress, silent
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.sim.scenario.requirements import RTN_ERRORS
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.orbits import read_inputs


@dataclass(frozen=True)
class Budget:
    """3D errors of the relative state at each epoch, as an RMS over all the runs that could be."""

    epochs_ns: Ints
    sources_m: dict[Source, Floats]  # Their squares add up to that of the position's error.
    velocity_m_s: Floats
    sigma_m: Floats  # These two are what the filter claims.
    sigma_m_s: Floats
    doubts: list[str]  # Why the real filter may do otherwise.
    notes: list[str]  # What is represented only roughly.
    covariances: Floats  # [epoch, (position, velocity), axis, axis] of the error, in GCRF.
    deputy_states: Floats  # DRO-B's nominal orbit, which gives the RTN axes.

    @property
    def days(self) -> Floats:
        return np.asarray((self.epochs_ns - self.epochs_ns[0]) / DAY_NS)

    @property
    def position_m(self) -> Floats:
        return np.asarray(np.linalg.norm(list(self.sources_m.values()), axis=0))

    def table(self) -> dict[str, Floats]:
        """The columns of `budget.csv`, but for the epochs."""
        columns = {
            "day": self.days,
            "position_m": self.position_m,
            "position_sigma_m": self.sigma_m,
            "velocity_m_s": self.velocity_m_s,
            "velocity_sigma_m_s": self.sigma_m_s,
            **{f"{source}_m": each for source, each in self.sources_m.items()},
        }
        axes = rtn_axes(self.deputy_states)
        principal = np.linalg.eigvalsh(self.covariances)[:, :, ::-1]  # The largest first.
        variances = {
            RTN_ERRORS: np.einsum("nij,njk,nik->in", axes, self.covariances[:, 0], axes),
            SIGMA_COLUMNS["position_error_m"]: principal[:, 0].T,
            SIGMA_COLUMNS["velocity_error_m_s"]: principal[:, 1].T,
        }
        for names, each in variances.items():
            columns |= dict(zip(names, np.sqrt(np.maximum(each, 0.0)), strict=True))
        return columns

    def figures(self) -> dict[str, Any]:
        """Of the last quarter of the days, as a run's are. The sources come largest first."""
        scored = self.days >= 0.75 * self.days[-1]
        whole_m = rms(self.position_m[scored])
        parts_m = {source: rms(each[scored]) for source, each in self.sources_m.items()}
        return {
            "position_rms_m": whole_m,
            "position_sigma_rms_m": rms(self.sigma_m[scored]),
            "velocity_rms_m_s": rms(self.velocity_m_s[scored]),
            "velocity_sigma_rms_m_s": rms(self.sigma_m_s[scored]),
            "sources": [
                {"name": source.value, "position_rms_m": part_m, "share": (part_m / whole_m) ** 2}
                for source, part_m in sorted(parts_m.items(), key=lambda item: -item[1])
            ],
        }


def expect(
    scenario: Scenario, progress: Progress = silent, longest_span_s: float = LONGEST_SPAN_S
) -> Budget:
    """Raises InputError for a scenario that a linear analysis cannot follow."""
    caveats.require_followable(scenario)
    spans, inputs = Spans.of(scenario, longest_span_s), read_inputs(scenario)
    world = Considered(scenario, inputs[0], nominal_tracks(scenario, spans, inputs, progress))
    tables, cases = timetables(scenario), list[Variances]()

    def tell(span: int) -> None:
        progress("Covariances", len(cases) * spans.count + span, len(tables) * spans.count)

    for impulses in tables:
        cases.append(ClosedLoop(world, impulses).fly(tell))
    names = (each.name for each in fields(Variances))
    mean = Variances(*(np.mean([getattr(case, name) for case in cases], axis=0) for name in names))
    errors_m, errors_m_s = _in_3d(mean.errors)
    return Budget(
        scenario.first_epoch_ns + np.arange(len(errors_m)) * spans.cycles * scenario.step_ns,
        dict(zip(Source, errors_m.T, strict=True)),
        np.linalg.norm(errors_m_s, axis=1),
        *_in_3d(mean.claimed),
        caveats.doubts(scenario, mean),
        caveats.notes(scenario),
        mean.covariances,
        world.tracks["dro_b"].states[spans.warmup_count * spans.cycles :: spans.cycles],
    )


def _in_3d(variances: Floats) -> tuple[Floats, Floats]:
    """Rounding can leave a variance of nothing just below zero."""
    position, velocity = (np.maximum(each.sum(axis=-1), 0.0) for each in np.split(variances, 2, -1))
    return np.sqrt(position), np.sqrt(velocity)
