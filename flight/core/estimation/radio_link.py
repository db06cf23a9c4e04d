"""The states that `learning` adds, for the errors of a real radio link and real clocks.

Nobody knows their sizes before flight. So the noise of each block that wanders follows the data,
and the sizes here are only where it starts. A block whose error is absent shrinks, and then costs
little.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from flight.core.codes import Dynamics, Force
from flight.core.estimation.blocks import Block, Configuration, Matching, markov_block
from flight.core.observations.measurements import BY_NAME, Stops, legs_of

_HOUR_S, _DAY_S = 3600.0, 86_400.0
_HARMONIC = "cosine_m", "sine_m"
_ORBITAL_AXES = "radial", "transverse", "normal"

# Multipath and the code loop make a part of each leg's noise last for minutes. Without a state for
# it, the filter takes it for a force, and denser ranges make the result worse.
_MULTIPATH_SHARE, _MULTIPATH_TIME_S = 0.5, 300.0  # The share is of `range_sigma_m`.
# A DRO's antenna moves along the line of sight as the body turns, which we know nothing of.
_TURNING_SIGMA_M = 0.2
# The LEO's transmitter and receivers warm and cool once an orbit, and their delays follow.
_THERMAL_SIGMA_M, _THERMAL_TIME_S = 0.1, 2 * _DAY_S
# An onboard GNSS filter's error has a steady part and a part that repeats once an orbit. Both look
# like another orbit, so they do not average out. The share is of `fix_bias_sigma_m`.
_FIX_SHARE, _FIX_STEADY_TIME_S = 0.5, 12 * _DAY_S
# The Earth's tides turn the LEO's plane by metres a day. With no state for that, it would be taken
# for such an error of the fixes.
_TIDES_SIGMA_M_S2, _TIDES_TIME_S = 2e-7, 5 * _DAY_S
# In a day, an oscillator may age by this multiple of its random walk. For quartz that is 9e-11.
_AGEING_PER_WALK = 50.0
_SLIP_TIME_S = 1e11

_OF_SLOW_HARMONIC = Matching(4 * _HOUR_S, least=0.02, most=10.0)
_OF_TURNING = Matching(0.5 * _HOUR_S, least=0.02, most=10.0)


def with_radio_link(
    blocks: Sequence[Block], dros: Sequence[str], settings: Configuration
) -> list[Block]:
    """A filter's blocks with their clocks' and fixes' noise set free, and the link's own blocks."""
    added = [*_multipath(dros, settings), *_turning(dros, settings), *_thermal(dros, settings)]
    added += [_ageing(dro, settings) for dro in dros]
    return [*map(_made_to_learn, blocks), *added, *_leo_position(settings)]


def _made_to_learn(block: Block) -> Block:
    if block.dynamics == Dynamics.CLOCK and block.noise[1]:
        return replace(block, matching=Matching(_HOUR_S, least=1.0, most=100.0))
    if (block.craft, block.name) == ("leo", "clock"):
        return replace(block, matching=Matching(300.0, least=0.3, most=30.0))
    if (block.craft, block.name) == ("leo", "fix_bias"):
        return replace(block, matching=Matching(1200.0, least=0.5, most=10.0))
    if block.states == ("delay_m",) and block.time_s < _SLIP_TIME_S:
        # A slipped code stays in its delay, which must therefore not decay. It wanders as fast.
        sigma_m = block.noise[0] * math.sqrt(_SLIP_TIME_S / block.time_s)
        return replace(block, noise=(sigma_m,), time_s=_SLIP_TIME_S)
    return block


def _along(
    legs: Sequence[Stops], dros: Sequence[str], settings: Configuration
) -> dict[str, tuple[int, float]]:
    """What a delay of some legs adds to each path that the filter can use."""
    paths = (BY_NAME[name] for name in settings["paths"])
    shares = {
        path.name: sum(share for leg, share in path.legs.items() if leg in legs)
        for path in paths
        if path.crafts <= {*dros, "leo"}
    }
    return {name: (0, share) for name, share in shares.items() if share}


def _multipath(dros: Sequence[str], settings: Configuration) -> Iterator[Block]:
    sigma_m = _MULTIPATH_SHARE * settings["range_sigma_m"]
    matching = Matching(_MULTIPATH_TIME_S, least=0.05, most=20.0)
    for leg in legs_of(settings["paths"]):
        if adds_to := _along([leg.route], dros, settings):
            owner = next(stop for stop in reversed(leg.route) if stop in dros)
            block = markov_block(owner, leg.name, ("multipath_m",), sigma_m, _MULTIPATH_TIME_S)
            yield replace(block, adds_to=adds_to, matching=matching)


def _turning(dros: Sequence[str], settings: Configuration) -> Iterator[Block]:
    """Each DRO has its own part. The LEO's has what they share, such as when both slew at once."""
    legs = [leg.route for leg in legs_of(settings["paths"])]
    for craft in (*dros, "leo"):
        if adds_to := _along([leg for leg in legs if craft in leg], dros, settings):
            block = markov_block(craft, "turning", ("range_m",), _TURNING_SIGMA_M, _HOUR_S)
            yield replace(block, adds_to=adds_to, matching=_OF_TURNING)


def _thermal(dros: Sequence[str], settings: Configuration) -> Iterator[Block]:
    """The LEO has one transmitter, since one beam covers both DROs, and a receiver for each."""
    chains = {"transmitter": _along([("leo", dro) for dro in dros], dros, settings)}
    for dro in dros:
        chains[f"receiver_of_{dro}"] = _along([(dro, "leo")], dros, settings)
    for name, adds_to in chains.items():
        if adds_to:
            block = markov_block("leo", name, _HARMONIC, _THERMAL_SIGMA_M, _THERMAL_TIME_S)
            yield replace(block, adds_to=adds_to, is_harmonic=True, matching=_OF_SLOW_HARMONIC)


def _ageing(dro: str, settings: Configuration) -> Block:
    """A clock's frequency changes at a steady rate, which is its third state."""
    sigma_m_s2 = _AGEING_PER_WALK * math.sqrt(settings["dro_clock_walk_m2_s3"] / _DAY_S)
    states = ("ageing_m_s2",)
    return Block(dro, "clock", states, Dynamics.CONSTANT, sigmas=(sigma_m_s2,), force=Force.AGEING)


def _leo_position(settings: Configuration) -> Iterator[Block]:
    """What lies between the LEO's centre of mass and its ranging antenna, and its GNSS fixes."""
    states = tuple(f"{axis}_m" for axis in _ORBITAL_AXES)
    sigmas = (settings["leo_antenna_sigma_m"],) * len(states)
    yield Block("leo", "antenna", states, Dynamics.CONSTANT, sigmas=sigmas, is_antenna=True)
    states = tuple(f"{axis}_m_s2" for axis in "xyz")
    tides = markov_block("leo", "tides", states, _TIDES_SIGMA_M_S2, _TIDES_TIME_S)
    yield replace(tides, force=Force.TORQUE)
    sigma_m = _FIX_SHARE * settings["fix_bias_sigma_m"]
    adds_to = dict.fromkeys(("fix_x", "fix_y", "fix_z"), (0, 1.0))
    for axis, name in enumerate(_ORBITAL_AXES):
        steady = markov_block("leo", f"fix_{name}", ("bias_m",), sigma_m, _FIX_STEADY_TIME_S)
        yield replace(steady, adds_to=adds_to, orbital_axis=axis)
        repeating = markov_block("leo", f"fix_{name}", _HARMONIC, sigma_m, _DAY_S)
        yield replace(
            repeating,
            adds_to=adds_to,
            orbital_axis=axis,
            is_harmonic=True,
            matching=_OF_SLOW_HARMONIC,
        )
