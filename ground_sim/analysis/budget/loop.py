"""The world and the filters that watch it, as one linear system, from the warm-up to the end."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.commands import SATELLITE_NAMES, checked_arguments
from flight.compiler.arrays import Floats
from flight.interface import NavPlace
from flight.interface.filters import OF_FORCES
from ground_sim.analysis.budget.filters.deputies import DEPUTIES
from ground_sim.analysis.budget.filters.linearised import LinearisedFilter, WorldLeg
from ground_sim.analysis.budget.gathering import LONGEST_SPAN_S
from ground_sim.analysis.budget.ledger import Ledger, Source
from ground_sim.analysis.budget.linear import sudden_noise
from ground_sim.analysis.budget.world.considered import ORBIT_ROWS, Considered
from ground_sim.analysis.budget.world.impulses import Impulse
from ground_sim.sim.scenario import onboard

# Noise that follows the data is revised after each leg, so a leg must fit in its window.
_LEG_SPANS = int(OF_FORCES.window_s / LONGEST_SPAN_S)
# The ledger gives only variances. That of the sum of two states then shows their covariance.
_FIRSTS, _SECONDS = np.array([0, 0, 1, 3, 3, 4]), np.array([1, 2, 2, 4, 5, 5])


@dataclass(frozen=True)
class Variances:
    errors: Floats  # [node, source, state] of the relative state, from DRO-B's first node.
    claimed: Floats  # [node, state], as the filter publishes them.
    # [leg, (true, claimed), (its own position, the LEO's)] of DRO-A's filter, while it is needed.
    chief_m2: Floats
    covariances: Floats  # [node, (position, velocity), axis, axis] of the errors, from all sources.


class ClosedLoop:
    """The ledger's states are the world's, but for its orbits, and then each running filter's."""

    def __init__(self, world: Considered, impulses: Sequence[Impulse]) -> None:
        scenario, self._world, self._model = world.scenario, world, world.model.copy()
        for source in (Source.BURNS, Source.UNLOADINGS):
            for dro in SATELLITE_NAMES:
                own = (each for each in impulses if (each.source, each.satellite) == (source, dro))
                roots = sudden_noise(world.spans, ((each.cycle, each.true_root()) for each in own))
                self._model.disturb([f"{dro}.orbit"], roots, source)
        chief = _with_defaults(onboard.chief_settings(scenario)) | {"filter": "liaison"}
        deputy = _with_defaults(onboard.deputy_settings(scenario))
        self._chief = LinearisedFilter(chief, world, impulses)
        self._deputy = DEPUTIES[scenario.filter.name](deputy, world, impulses, self._chief)
        self._ledger, self._size = Ledger(world.first_variances()), world.model.size - ORBIT_ROWS
        self._chief_m2: list[Floats] = []

    def fly(self, on_span: Callable[[int], None]) -> Variances:
        spans, chief, deputy = self._world.spans, self._chief, self._deputy
        self._start_chief()
        for leg in _legs(0, spans.warmup_count):
            # Ranges of the warm-up reach DRO-B only as the errors of the nav state.
            self._advance(leg, [chief], Source.DRO_A_ORBIT, np.zeros((0, self._size + chief.size)))
            on_span(leg.stop)
        self._start_deputy()
        filters = [chief, deputy] if deputy.needs_chief else [deputy]
        picks = zip(filters, deputy.relative()[-len(filters) :], strict=True)
        parts = [np.pad(pick, ((0, 0), (0, each.matching.size))) for each, pick in picks]
        output = np.hstack([np.zeros((6, self._size)), *parts])
        output = np.vstack([output, output[_FIRSTS] + output[_SECONDS]])
        errors = [self._ledger.read(output)[None]]
        claimed = [deputy.published_variances()]
        for leg in _legs(spans.warmup_count, spans.count):
            errors.append(self._advance(leg, filters, Source.RANGE_NOISE, output))
            claimed.append(deputy.published_variances())
            on_span(leg.stop)
        chief_m2 = np.reshape(self._chief_m2, (-1, 2, 2))
        of_states, of_sums = np.split(np.concatenate(errors), 2, axis=-1)
        covariances = _covariances(of_states.sum(axis=1), of_sums.sum(axis=1))
        return Variances(of_states, np.concatenate(claimed), chief_m2, covariances)

    def _start_chief(self) -> None:
        """Its orbits are drawn about the truth. Its other states start at their nominal values."""
        scenario, chief, size = self._world.scenario, self._chief, self._size
        root = chief.rows_of_nav_state() * onboard.chief_sigmas(scenario, -scenario.warmup_cycles)
        chief.start(root)
        matrix = np.eye(size + chief.size, size)
        matrix[size : size + len(root)] = -chief.truth[:, ORBIT_ROWS:]
        drawn = np.pad(root, ((size, chief.matching.size), (0, 0)))
        places = {Source.DRO_A_ORBIT: NavPlace.DRO_ORBIT, Source.LEO_ORBIT: NavPlace.LEO_ORBIT}
        self._ledger.transform(matrix, {key: drawn[:, at : at + 6] for key, at in places.items()})

    def _start_deputy(self) -> None:
        """It copies DRO-A's estimates, and adds a relative state that is drawn about the truth."""
        chief, deputy, size = self._chief, self._deputy, self._size
        copied = deputy.rows_of_nav_state() @ chief.rows_of_nav_state().T
        guess = deputy.orbit_of("dro_b").T * deputy.guess_sigmas
        deputy.start(np.hstack([copied @ chief.roots[-1], guess]))
        kept = size + chief.size * deputy.needs_chief
        matrix = np.zeros((kept + deputy.size, size + chief.size))
        matrix[:kept] = np.eye(kept, size + chief.size)
        errors = np.hstack([(copied @ chief.truth - deputy.truth)[:, ORBIT_ROWS:], copied])
        matrix[kept : kept + len(errors), : errors.shape[1]] = errors
        drawn = np.pad(guess, ((kept, deputy.matching.size), (0, 0)))
        self._ledger.transform(matrix, {Source.FIRST_GUESS: drawn})

    def _advance(
        self, spans: slice, filters: Sequence[LinearisedFilter], range_noise: Source, output: Floats
    ) -> Floats:
        """Over a leg. Returns what `Ledger.advance` does."""
        transitions, noises, partials = self._model.matrices(spans)
        used = np.flatnonzero(noises.any(axis=(0, 1)))
        of_measurements = [
            range_noise if source == Source.RANGE_NOISE else source
            for source in self._world.observed.noise_sources
        ]
        labels = [*(self._model.noise_labels[column] for column in used), *of_measurements]
        *firsts, size = np.cumsum([self._size, *(each.size for each in filters)]).tolist()
        before = np.eye(self._model.size, size + len(labels), -ORBIT_ROWS)
        after = np.zeros((len(noises), *before.shape))
        after[:, :, : self._size] = transitions[:, :, ORBIT_ROWS:]
        after[:, :, size : size + len(used)] = noises[:, :, used]
        leg = WorldLeg(spans, transitions, partials, before, after)
        placed = list(zip(filters, firsts, strict=True))
        responses = [after[:, ORBIT_ROWS:], *(each.fly(leg, first) for each, first in placed)]
        errors = self._ledger.advance(np.concatenate(responses, axis=1), labels, output)
        variances = self._ledger.variances()
        for each, first in placed:
            own, of_matching = np.split(variances[first : first + each.size], [each.model.size])
            each.matching.adapt(spans, of_matching)
            if each is self._chief:
                both = np.stack([own, (each.roots[-1] ** 2).sum(axis=1)])
                sums = [both[:, rows][:, :3].sum(axis=1) for rows in each.orbits.values()]
                self._chief_m2.append(np.transpose(sums))
        return errors


def _covariances(of_states: Floats, of_sums: Floats) -> Floats:
    """The position's and the velocity's, from var(a + b) = var(a) + var(b) + 2 cov(a, b)."""
    whole = of_states[:, :, None] * np.eye(6)
    between = (of_sums - of_states[:, _FIRSTS] - of_states[:, _SECONDS]) / 2
    whole[:, _FIRSTS, _SECONDS] = whole[:, _SECONDS, _FIRSTS] = between
    return np.stack([whole[:, :3, :3], whole[:, 3:, 3:]], axis=1)


def _with_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    unused = {"table": b"", "guess": [0.0] * 6, "first_epoch_ns": 0}
    return checked_arguments("configure", unused | settings)


def _legs(first: int, stop: int) -> Iterator[slice]:
    return (slice(k, min(k + _LEG_SPANS, stop)) for k in range(first, stop, _LEG_SPANS))
