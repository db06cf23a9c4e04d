"""The states that DRO-B is followed with, how they move, and how much they may be doubted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.observing import Computed, compute
from ground_sim.astro.timescales import DAY_S, SECOND_NS
from ground_sim.formats.ccsds.observables import Observable
from ground_sim.od.case import Case
from ground_sim.od.prefit.modelling import measurement_of
from ground_sim.od.tuning import Options
from ground_sim.sim.scenario.flight_model import CLOCK_ROOM_M, CLOCK_ROOM_M_S

NODE_S = 240
NODE_NS = NODE_S * SECOND_NS
# DRO-B's orbit; each DRO's clock offset and drift; the passing error that both DROs' ranges share,
# for ranges from them, two-way ranges and ranges to them; and a fixed delay in two-way ranges.
CLOCKS, _SHARED, _DELAY, SIZE = {"dro_a": 6, "dro_b": 8}, slice(10, 13), 13, 14
_SHARED_M, _SHARED_FADING = 10.0, np.exp(-NODE_S / 1000.0)
# A walk of velocity, or of a clock's drift, as fast over a day as half of the radiation pressure.
_WALK_M_S = 6e-8 * (NODE_S * DAY_S) ** 0.5
SURE_SIGMAS = 4.0
_TIED_M, _FREE_M = 30.0, CLOCK_ROOM_M / SURE_SIGMAS


def _variances(
    position_m: float = 0.0,
    velocity_m_s: float = 0.0,
    offset_m: float = 0.0,
    drift_m_s: float = 0.0,
    shared_m: float = 0.0,
    delay_m: float = 0.0,
) -> Floats:
    sigmas = [position_m] * 3 + [velocity_m_s] * 3 + [offset_m, drift_m_s] * 2 + [shared_m] * 3
    return np.square([*sigmas, delay_m])


@dataclass(frozen=True)
class Room:
    """Variances to add after the last ranges that fitted: for a stretch, and for each node."""

    once: Floats
    each_time: Floats


def _for_burns(m_s: float) -> Floats:
    return _variances(0.0, m_s, 0.0, m_s, 30.0 * m_s)


_NONE = _variances()
_LOST = _variances(1e6, 30.0, 1e6, 30.0, delay_m=1e6)
LATER_ROOMS = (
    *(Room(_NONE, _for_burns(m_s)) for m_s in (0.0, 0.03, 0.3, 3.0, 30.0)),
    Room(_LOST, _NONE),
)
# Ranges that contradict the start say nothing of how far out it is, so these steps are long.
_OFFSETS = [_variances(0.0, 0.0, m, CLOCK_ROOM_M_S, 0.0, m) for m in (1e3, _FREE_M)]
FIRST_ROOMS = (
    *(Room(each, _NONE) for each in (_NONE, *_OFFSETS, _OFFSETS[1] + _variances(1e5, 10.0), _LOST)),
    Room(_LOST, _for_burns(3.0)),
)


def first_covariance(settings: Mapping[str, Any], options: Options) -> Floats:
    guess = settings["position_sigma_m"], settings["velocity_sigma_m_s"]
    variances = _variances(*guess, _TIED_M, 0.0, _shared_m(options), _TIED_M)
    free_m = _FREE_M if options.clock not in (None, "tied") else 0.0
    if offset_m := options.settings.get("relative_bias_sigma_m", free_m):
        variances += _variances(0.0, 0.0, offset_m, CLOCK_ROOM_M_S)
    return np.diag(variances)


def _shared_m(options: Options) -> float:
    return _SHARED_M + options.leo_sigma_m + options.chief_sigma_m


def process_noise(options: Options) -> Floats:
    shared_m = _shared_m(options) * (1.0 - _SHARED_FADING**2) ** 0.5
    return np.diag(_variances(0.0, _WALK_M_S, 0.0, _WALK_M_S, shared_m))


def transitions(of_orbit: Floats) -> Floats:
    """From each node to the next."""
    matrices = np.tile(np.eye(SIZE), (len(of_orbit), 1, 1))
    matrices[:, _SHARED, _SHARED] *= _SHARED_FADING
    matrices[:, :6, :6] = of_orbit
    for row in CLOCKS.values():
        matrices[:, row, row + 1] = NODE_S
    return matrices


def restart(transition: Floats, key: Observable) -> None:
    """Make a transition matrix the identity for the states that a range has just seen."""
    seen = bias_partials(key, np.ones(1))[0] != 0.0
    seen[:6] = "dro_b" in key.participants
    transition[seen] = np.eye(SIZE)[seen]


def burns_by_node(case: Case) -> dict[int, tuple[Floats, Floats]]:
    """What DRO-B's burns add to the state and its covariance, at the first node after each."""
    found: dict[int, tuple[Floats, Floats]] = {}
    for burn in case.burns:
        if burn.satellite == "dro_b" and burn.epoch_ns > case.first_ns:
            node = -((case.first_ns - burn.epoch_ns) // NODE_NS)
            since_s = (case.first_ns + node * NODE_NS - burn.epoch_ns) / SECOND_NS
            effect = np.eye(SIZE, 3) * since_s + np.eye(SIZE, 3, -3)
            change, variances = found.setdefault(node, (np.zeros(SIZE), np.zeros((SIZE, SIZE))))
            change += effect @ burn.delta_v_m_s
            variances += burn.sigma_m_s**2 * effect @ effect.T
    return found


def bias_partials(key: Observable, offsets_s: Floats) -> Floats:
    """Of each leg of a range, at offsets from its node, against all states but the orbit's."""
    partials, measurement = np.zeros((len(offsets_s), SIZE)), measurement_of(key)
    for dro, row in CLOCKS.items():
        share = measurement.clock_share(dro)
        partials[:, row], partials[:, row + 1] = share, share * offsets_s
    if not key.is_difference:
        partials[:, _SHARED.start + 1 - round(measurement.clock_share("leo"))] = 1.0
        partials[:, _DELAY] = 1.0 if key.legs == 2 else 0.0
    return partials


def nearest_zero(values_m: Floats, modulus_m: float) -> Floats:
    return values_m - modulus_m * np.rint(values_m / modulus_m) if modulus_m else values_m


@dataclass(frozen=True)
class RoughOrbit:
    """The states at every node from the case's first epoch on."""

    case: Case
    states: Floats

    def nodes(self, tags_ns: Ints) -> Ints:
        nearest = (tags_ns - self.case.first_ns + NODE_NS // 2) // NODE_NS
        return nearest.clip(0, len(self.states) - 1)

    def deputy_at(self, epochs_ns: Ints) -> Floats:
        """DRO-B's states, each carried from the nearest node."""
        nodes, rows = np.unique(self.nodes(epochs_ns), return_inverse=True)
        nodes_ns, states = self.case.first_ns + NODE_NS * nodes, self.states[nodes, :6]
        pulls_m_s2 = self.case.propagator.gravity_m_s2(nodes_ns, states)[rows]
        states, since_s = states[rows], ((epochs_ns - nodes_ns[rows]) / SECOND_NS)[:, None]
        positions_m = states[:, :3] + since_s * (states[:, 3:] + since_s / 2 * pulls_m_s2)
        return np.hstack([positions_m, states[:, 3:] + since_s * pulls_m_s2])

    def computed(self, key: Observable, tags_ns: Ints) -> Computed:
        """Some ranges between the antennas, with no clocks."""
        given = {"leo": self.case.leo.states_at, "dro_a": self.case.chief.states_at}
        return compute(measurement_of(key), tags_ns, {**given, "dro_b": self.deputy_at})

    def expected_m(self, key: Observable, tags_ns: Ints) -> Floats:
        """Some ranges, with what the clocks and the shared errors add to them."""
        nodes = self.nodes(tags_ns)
        offsets_s = (tags_ns - self.case.first_ns - NODE_NS * nodes) / SECOND_NS
        biases_m = (bias_partials(key, offsets_s) * self.states[nodes]).sum(axis=1)
        return np.asarray(self.computed(key, tags_ns).values_m + biases_m)
