"""The states of each filter, as a list of blocks.

A block is declared once, here: its states with their units, how they move, their noise, how they
begin, and where they act. Sizes and rows follow from the list, and the kernels know nothing of
a block but what its `Block` says.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from flight.core.codes import Craft, Dynamics, Force, NavPlace, ObservationType
from flight.core.constants import NONE
from flight.core.observations.measurements import BY_NAME, CHIEF_FIXES, legs_of

Configuration: TypeAlias = Mapping[str, Any]  # These are the checked arguments of `configure`.
_AXES = "xyz"
_ORBIT_STATES = (*(f"{axis}_m" for axis in _AXES), *(f"v{axis}_m_s" for axis in _AXES))
_ACCELERATION_STATES = tuple(f"{axis}_m_s2" for axis in _AXES)
_TWO_WAY = ObservationType.TWO_WAY_RANGE


@dataclass(frozen=True)
class Matching:
    """How a block's noise follows the data, within these multiples of what was configured."""

    window_s: float
    least: float
    most: float


OF_FORCES = Matching(4 * 3600.0, least=0.01, most=1000.0)


@dataclass(frozen=True)
class Block:
    """`dynamics` says how it moves, and so what `noise` means.

    ORBIT     white accelerations, held over a step: radial, transverse and normal, in m/s2
    CLOCK     white and random-walk frequency noise, in m2/s and m2/s3
    MARKOV    the steady sigma of each state about `mean`, to which it returns over `time_s`
    CONSTANT  nothing
    """

    craft: str
    name: str
    states: tuple[str, ...]
    dynamics: Dynamics
    noise: tuple[float, ...] = ()
    time_s: float = 0.0
    mean: float = 0.0
    matching: Matching | None = None
    # It starts from the nav state, at this place, or else from `mean`. Then it gains these errors.
    nav_place: int = NONE
    sigmas: tuple[float, ...] = ()
    force: Force = Force.NO_FORCE
    # For each measurement that it adds to, this is which of its states does, and with what share.
    adds_to: Mapping[str, tuple[int, float]] = field(default_factory=dict)
    is_clock: bool = False  # Whether its first state is its craft's clock less TT, in m.
    scales_clock_rates: bool = False  # Whether it is the error of their relativistic part's scale.
    is_harmonic: bool = False  # Whether its two states are the cosine's and the sine's terms.
    orbital_axis: int = NONE  # Unless this is NONE, it adds to a fix along that axis of the LEO's.
    is_antenna: bool = False  # Whether its states add to its craft's antenna offset.

    @property
    def is_empirical_acceleration(self) -> bool:
        return self.force == Force.ALONG_GCRF

    @property
    def state_names(self) -> list[str]:
        return [f"{self.craft}.{self.name}.{state}" for state in self.states]

    @property
    def is_needless(self) -> bool:
        """Whether it would be zero for ever."""
        is_zero = self.nav_place == NONE and not any((self.mean, *self.sigmas, *self.noise))
        return is_zero and self.dynamics != Dynamics.ORBIT and self.force != Force.RADIATION


def markov_block(
    craft: str, name: str, states: tuple[str, ...], sigma: float, time_s: float, **more: Any
) -> Block:
    """A first-order Gauss-Markov block that starts in its steady state."""
    sigmas = (sigma,) * len(states)
    return Block(craft, name, states, Dynamics.MARKOV, (sigma,), time_s, sigmas=sigmas, **more)


def _delays(craft: str, settings: Configuration) -> Iterator[Block]:
    """The hardware delay of each one-way leg at a DRO, which every path along that leg shares."""
    sigma_m, time_s = settings["delay_sigma_m"], settings["delay_time_s"]
    for leg in legs_of(settings["paths"]):
        if craft in leg.route:
            shares = {name: BY_NAME[name].legs.get(leg.route) for name in settings["paths"]}
            adds_to = {name: (0, share) for name, share in shares.items() if share}
            yield markov_block(craft, leg.name, ("delay_m",), sigma_m, time_s, adds_to=adds_to)


def _empirical_acceleration(craft: str, kind: str, settings: Configuration) -> Block:
    """A Gauss-Markov acceleration in GCRF, which takes up the forces that no model predicts.

    This is dynamic model compensation (Tapley, Schutz and Born, section 4.9). Settings and
    messages call it `wander`.
    """
    sigma_m_s2, time_s = settings[f"{kind}_wander_sigma_m_s2"], settings[f"{kind}_wander_time_s"]
    return markov_block(
        craft,
        "wander",
        _ACCELERATION_STATES,
        sigma_m_s2,
        time_s,
        matching=OF_FORCES,
        force=Force.ALONG_GCRF,
    )


def dro_blocks(craft: str, settings: Configuration) -> Iterator[Block]:
    """DRO-B inherits DRO-A's errors from the nav state, and adds those of its own."""
    is_chief = craft == "dro_a"
    noise = tuple(settings["dro_acceleration_sigma_m_s2"])
    yield Block(craft, "orbit", _ORBIT_STATES, Dynamics.ORBIT, noise, nav_place=NavPlace.DRO_ORBIT)
    yield Block(
        craft,
        "radiation",
        ("cr",),
        Dynamics.CONSTANT,
        mean=settings["cr"][Craft.labelled(craft)],
        nav_place=NavPlace.DRO_CR if is_chief else NONE,
        sigmas=() if is_chief else (settings["cr_sigma"],),
        force=Force.RADIATION,
    )
    own_sigmas = settings["relative_bias_sigma_m"], settings["relative_drift_sigma_m_s"]
    yield Block(
        craft,
        "clock",
        ("offset_m", "drift_m_s"),
        Dynamics.CLOCK,
        (settings["dro_clock_white_m2_s"], settings["dro_clock_walk_m2_s3"]),
        nav_place=NavPlace.DRO_BIAS,
        sigmas=() if is_chief else own_sigmas,
        is_clock=True,
    )
    if not is_chief and settings["relativistic_clocks"]:
        # Simulated or corrected ranges may lack the relativistic rate of both DROs' clocks.
        yield Block(
            craft,
            "relativity",
            ("scale_error",),
            Dynamics.CONSTANT,
            sigmas=(settings["clock_relativity_sigma"],),
            scales_clock_rates=True,
        )
    yield _empirical_acceleration(craft, "dro", settings)
    # A constant empirical acceleration in the body's axes, which settings and messages call `push`,
    # takes up thermal recoil and the mean effect of the shape. Along the antenna's axis it is hard
    # to tell from a clock's offset, and a filter without this block is too sure of both.
    sigmas = (settings["dro_push_sigma_m_s2"],) * 3
    yield Block(
        craft,
        "push",
        _ACCELERATION_STATES,
        Dynamics.CONSTANT,
        sigmas=sigmas,
        force=Force.ALONG_BODY,
    )
    yield from _delays(craft, settings)
    if is_chief:
        # The error of an orbit that has been determined elsewhere lasts for days.
        sigma_m, time_s = settings["chief_fix_bias_sigma_m"], settings["chief_fix_bias_time_s"]
        adds_to = {each.name: (axis, 1.0) for axis, each in enumerate(CHIEF_FIXES)}
        yield markov_block(craft, "fix_bias", _ORBIT_STATES[:3], sigma_m, time_s, adds_to=adds_to)


def leo_blocks(settings: Configuration) -> Iterator[Block]:
    """The LEO's orbit, the forces on it, its clock, its delay, and the bias of its GNSS fixes."""
    noise = tuple(settings["leo_acceleration_sigma_m_s2"])
    yield Block("leo", "orbit", _ORBIT_STATES, Dynamics.ORBIT, noise, nav_place=NavPlace.LEO_ORBIT)
    yield Block(
        "leo",
        "radiation",
        ("cr",),
        Dynamics.CONSTANT,
        nav_place=NavPlace.LEO_CR,
        force=Force.RADIATION,
    )
    yield Block(
        "leo",
        "air",
        ("density_scale",),
        Dynamics.MARKOV,
        (settings["density_sigma"],),
        settings["density_time_s"],
        mean=1.0,
        nav_place=NavPlace.LEO_DENSITY,
        force=Force.DRAG,
    )
    yield _empirical_acceleration("leo", "leo", settings)
    sigma_m, time_s = settings["leo_clock_sigma_m"], settings["leo_clock_time_s"]
    yield markov_block(
        "leo",
        "clock",
        ("offset_m",),
        sigma_m,
        time_s,
        is_clock=True,
    )
    # In a one-way range the LEO's delay passes for its clock. A two-way range holds no clock.
    two_way = (name for name in settings["paths"] if BY_NAME[name].type == _TWO_WAY)
    if adds_to := dict.fromkeys(two_way, (0, 1.0)):
        sigma_m, time_s = settings["two_way_delay_sigma_m"], settings["two_way_delay_time_s"]
        yield markov_block("leo", "two_way", ("delay_m",), sigma_m, time_s, adds_to=adds_to)
    sigma_m, time_s = settings["fix_bias_sigma_m"], settings["fix_bias_time_s"]
    adds_to = {f"fix_{axis}": (index, 1.0) for index, axis in enumerate(_AXES)}
    yield markov_block("leo", "fix_bias", _ORBIT_STATES[:3], sigma_m, time_s, adds_to=adds_to)


def relative_blocks(settings: Configuration) -> Iterator[Block]:
    """The differential filter's one block, which is DRO-B's orbit less DRO-A's."""
    noise = tuple(settings["dro_acceleration_sigma_m_s2"])
    yield Block("dro_b", "relative_orbit", _ORBIT_STATES, Dynamics.ORBIT, noise)
