"""A rough orbit of DRO-B and rough clocks, followed along the ranges from the first guess.

It is a loose Kalman filter on one range in four minutes. It is there to count the whole moduli in
each range, and nothing else of it reaches the result. Its ranges are between the antennas, and a
two-way one is half of the round trip.

It takes a stretch of ranges at a time. If they contradict it, it takes them again with more room
for a burn or a clock's step. A modulus counts as resolved only within the room that was needed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.astro.timescales import DAY_S, SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.observables import Observable
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.formats.given_orbits.continuity import state_at
from ground_sim.od.case import Case
from ground_sim.od.reduction import rough_states as rough
from ground_sim.od.reduction.matching import Observed
from ground_sim.od.reduction.rough_states import (
    NODE_NS,
    NODE_S,
    SURE_SIGMAS,
    Room,
    RoughOrbit,
    nearest_zero,
)
from ground_sim.od.tuning import Options

_STRETCH_NODES, _LONGEST_NODES = 16, round(DAY_S / NODE_S)  # With ranges, and in all.
_OUTLIER_SHARE = 1 / 3
_LEAST_NOISE_M = 3.0
_CURVATURE_WEIGHT, _ABERRATION = 5.0, 3e-5  # For what a far-off reference orbit leaves.
# By node: whether a range fits, or None if there is no telling its modulus.
_Verdicts: TypeAlias = dict[Observable, dict[int, bool | None]]


@dataclass(frozen=True)
class Followed:
    orbit: RoughOrbit
    # For each range: whether those at its node fit, with no doubt of the modulus.
    is_sure: dict[Observable, Bools]
    # For those whose modulus was ever too short: the sigma of the range that was then expected.
    doubts_m: dict[Observable, float]


@dataclass(frozen=True)
class _Sample:
    key: Observable
    residual_m: float  # Over the reference orbit.
    partials: Floats  # But for DRO-B's orbit.
    sight_m: Floats | None  # To DRO-B.
    offset_s: float


@dataclass(frozen=True)
class _Belief:
    """At a node. The orbit's part of the state is what is to be added to the reference."""

    node: int
    state: Floats
    covariance: Floats
    since_fit: Floats  # The transition matrix from the last range that fitted, for each craft.


def follow(
    case: Case, observed: Observed, settings: Mapping[str, Any], options: Options, last_ns: int
) -> Followed:
    """With no ranges it coasts. `settings` are those of `configure`."""
    return _Follower(case, observed, settings, options, last_ns).run(
        rough.FIRST_ROOMS, rough.LATER_ROOMS
    )


def fits_the_start(
    case: Case, key: Observable, ranges: RangeSeries, settings: Mapping[str, Any], options: Options
) -> bool:
    """Whether most of some ranges agree with the first guess, to within its own sigmas."""
    follower = _Follower(case, {key: ranges}, settings, options, int(ranges.epochs_ns[-1]))
    followed = follower.run(rough.FIRST_ROOMS[:1], rough.LATER_ROOMS[:1])
    return bool(followed.is_sure[key].mean() > 0.5)


class _Follower:
    def __init__(
        self,
        case: Case,
        observed: Observed,
        settings: Mapping[str, Any],
        options: Options,
        last_ns: int,
    ) -> None:
        self._case, self._observed, self._settings, self._wishes = case, observed, settings, options
        nodes = (last_ns - case.first_ns) // NODE_NS + 1
        self._orbit = RoughOrbit(case, np.zeros((nodes, rough.SIZE)))
        self._orbit.states[0, :6] = state_at(case.chief, case.first_ns) + case.guess
        self._noise_m = max(2.0 * settings["range_sigma_m"], _LEAST_NOISE_M)
        # The shared error's state cannot follow all of an orbit's.
        self._noise_m += 0.3 * (options.leo_sigma_m + options.chief_sigma_m)
        self._process_noise = rough.process_noise(options)
        self._burns = rough.burns_by_node(case)
        self._chosen = {  # The nodes at which each has ranges, and the first row of each node.
            key: np.unique(self._orbit.nodes(each.epochs_ns), return_index=True)
            for key, each in observed.items()
        }
        self._is_sure = {key: np.zeros(nodes, bool) for key in observed}
        self._doubts_m: dict[Observable, float] = {}

    def run(self, first_rooms: tuple[Room, ...], later_rooms: tuple[Room, ...]) -> Followed:
        last = len(self._orbit.states) - 1
        measured = np.unique(np.concatenate([[last], *(at for at, _ in self._chosen.values())]))
        covariance = rough.first_covariance(self._settings, self._wishes)
        belief, first = _Belief(0, np.zeros(rough.SIZE), covariance, np.eye(rough.SIZE)), 0
        of_deputy = [key for key in self._observed if "dro_b" in key.participants]
        while first <= last:
            ahead = measured[np.searchsorted(measured, first) :][:_STRETCH_NODES]
            stop = min(int(ahead[-1]), first + _LONGEST_NODES) + 1
            has_begun = any(self._is_sure[key].any() for key in of_deputy)
            rooms = later_rooms if has_begun else first_rooms
            belief = self._take_stretch(belief, range(first, stop), rooms)
            first = belief.node + 1
        is_sure = {
            key: self._is_sure[key][self._orbit.nodes(each.epochs_ns)]
            for key, each in self._observed.items()
        }
        return Followed(self._orbit, is_sure, self._doubts_m)

    def _take_stretch(self, start: _Belief, nodes: range, rooms: tuple[Room, ...]) -> _Belief:
        """Returns the belief at the last node that is done with. If no room will do, it coasts."""
        reference, steps = self._coast(start.node, nodes.stop)
        samples, beliefs = self._samples(nodes), []
        for room in rooms if samples else ():
            tried, verdicts = self._fitted(start, steps, samples, room)
            if room is not rooms[0] and any(None in each.values() for each in verdicts.values()):
                break  # It is too much room for a modulus.
            if beliefs := tried[: max(self._accept(verdicts) + 1 - start.node, 0)]:
                break
        if not beliefs:
            beliefs = [start]
            for node in range(start.node + 1, nodes.stop):
                beliefs.append(self._stepped(beliefs[-1], steps[node - start.node - 1]))
        states = np.array([each.state for each in beliefs])
        states[:, :6] += reference[: len(beliefs)]
        self._orbit.states[start.node : start.node + len(beliefs)] = states
        state = np.concatenate([np.zeros(6), states[-1, 6:]])
        return replace(beliefs[-1], state=state)

    def _coast(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """Fly a reference orbit on from a node. Returns it, and each step's transition matrix."""
        settings, propagator = self._settings, self._case.propagator
        epochs_ns = self._case.first_ns + NODE_NS * np.arange(first, stop)
        surfaces = np.array([settings["cr"][1] * settings["area_to_mass_m2_kg"][1], 0.0])
        try:
            reference = propagator.orbit("it", self._orbit.states[first, :6], epochs_ns, surfaces)
        except InputError as error:
            cause = f"DRO-B was followed along them from its initial state, and {error}"
            raise InputError(f"the ranges do not fit the orbits: {cause}") from None
        self._orbit.states[first:stop, :6] = reference
        chained = propagator.transitions(epochs_ns, reference)
        return reference, rough.transitions(chained[1:] @ np.linalg.inv(chained[:-1]))

    def _samples(self, nodes: range) -> dict[int, list[_Sample]]:
        samples: dict[int, list[_Sample]] = {}
        for key, (of_rows, rows) in self._chosen.items():
            part = slice(*np.searchsorted(of_rows, [nodes.start, nodes.stop]))
            if part.start < part.stop:
                for node, sample in self._traced(key, of_rows[part], rows[part]):
                    samples.setdefault(node, []).append(sample)
        return samples

    def _traced(self, key: Observable, nodes: Ints, rows: Ints) -> Iterator[tuple[int, _Sample]]:
        tags_ns, ranges_m = self._observed[key].epochs_ns[rows], self._observed[key].ranges_m[rows]
        computed = self._orbit.computed(key, tags_ns)
        left_m, has_deputy = ranges_m - computed.values_m, "dro_b" in key.participants
        by_dro = computed.partials["dro_b" if has_deputy else "dro_a"]
        directions = by_dro[:, :3]
        # The partial by velocity is the direction, times how long after the tag the DRO is met.
        offsets_s = (directions * by_dro[:, 3:6]).sum(axis=1)
        offsets_s += (tags_ns - self._case.first_ns - NODE_NS * nodes) / SECOND_NS
        apart_m = self._orbit.states[nodes, :3] - self._case.leo.states_at(tags_ns)[:, :3]
        sights_m = directions * np.linalg.norm(apart_m, axis=1, keepdims=True)
        partials = rough.bias_partials(key, offsets_s)
        for row in np.flatnonzero(np.isfinite(left_m)):
            sight_m = sights_m[row] if has_deputy else None
            yield int(nodes[row]), _Sample(key, left_m[row], partials[row], sight_m, offsets_s[row])

    def _stepped(self, belief: _Belief, step: Floats) -> _Belief:
        change, variances = self._burns.get(belief.node + 1, (0.0, 0.0))
        covariance = step @ belief.covariance @ step.T + self._process_noise + variances
        state = step @ belief.state + change
        return _Belief(belief.node + 1, state, covariance, step @ belief.since_fit)

    def _fitted(
        self, start: _Belief, steps: Floats, samples: dict[int, list[_Sample]], room: Room
    ) -> tuple[list[_Belief], _Verdicts]:
        """The belief at each node from the start's to the last with a range."""
        beliefs, belief, widening = [], start, room.once + room.each_time
        verdicts: _Verdicts = {}
        for node in range(start.node, max(samples) + 1):
            if node > start.node:
                belief = self._stepped(belief, steps[node - start.node - 1])
            if node in samples:
                state, since_fit = belief.state, belief.since_fit.copy()
                covariance = belief.covariance + since_fit * widening @ since_fit.T
                for each in samples[node]:
                    state, covariance, is_fit = self._updated(state, covariance, each)
                    verdicts.setdefault(each.key, {})[node] = is_fit
                    if is_fit:
                        rough.restart(since_fit, each.key)
                belief, widening = _Belief(node, state, covariance, since_fit), room.each_time
            beliefs.append(belief)
        return beliefs, verdicts

    def _accept(self, verdicts: _Verdicts) -> int:
        """Mark the ranges as sure up to the last node where all fit, and return it; or -1.

        Those after it may be the start of a burn, and are left to the next stretch.
        """
        judged = {
            key: {node: is_fit for node, is_fit in each.items() if is_fit is not None}
            for key, each in verdicts.items()
        }
        if any(sum(each.values()) < (1.0 - _OUTLIER_SHARE) * len(each) for each in judged.values()):
            return -1
        misfits = {node for each in judged.values() for node in each if not each[node]}
        last = max(set[int]().union(*judged.values()) - misfits, default=-1)
        for key, each in judged.items():
            until = min(last, max((node for node in each if each[node]), default=-1))
            self._is_sure[key][[node for node in each if node <= until]] = True
        return last

    def _updated(
        self, state: Floats, covariance: Floats, sample: _Sample
    ) -> tuple[Floats, Floats, bool | None]:
        partials, noise_m2 = sample.partials.copy(), self._noise_m**2
        expected_m = partials @ state
        if sample.sight_m is not None:
            moved_m = state[:3] + sample.offset_s * state[3:6]
            length_m = np.linalg.norm(sample.sight_m + moved_m)
            expected_m += length_m - np.linalg.norm(sample.sight_m)
            partials[:3] = (sample.sight_m + moved_m) / length_m
            partials[3:6] = sample.offset_s * partials[:3]
            noise_m2 += (_CURVATURE_WEIGHT * covariance[:3, :3].trace() / length_m) ** 2
            noise_m2 += _ABERRATION**2 * (moved_m @ moved_m)
        shared = covariance @ partials
        variance_m2 = max(float(partials @ shared), 0.0) + noise_m2
        sigma_m = variance_m2**0.5
        modulus_m = sample.key.modulus_m / sample.key.legs
        if 0.0 < modulus_m < 2.0 * SURE_SIGMAS * sigma_m:
            self._doubts_m.setdefault(sample.key, sigma_m)
            return state, covariance, None
        innovation_m = nearest_zero(sample.residual_m - expected_m, modulus_m)
        if abs(innovation_m) > SURE_SIGMAS * sigma_m:
            return state, covariance, False
        gain = shared / variance_m2
        rest = np.eye(rough.SIZE) - np.outer(gain, partials)  # Joseph's form: sigmas span 1e6.
        covariance = rest @ covariance @ rest.T + noise_m2 * np.outer(gain, gain)
        return state + gain * innovation_m, covariance, True
