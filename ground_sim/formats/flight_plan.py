"""What an OPM gives in place of an ephemeris: one state, a spacecraft, and its manoeuvres."""

from dataclasses import dataclass

import numpy as np

from flight.common.arrays import Floats, Ints
from ground_sim.environment.timescales import format_epoch
from ground_sim.formats.reference import Reference


@dataclass(frozen=True)
class Manoeuvre:
    ignition_ns: int
    cutoff_ns: int  # The same, for an impulse.
    axes: str  # One of FRAMES or ORBIT_FRAMES.
    delta_v_m_s: Floats
    spent_kg: float

    def share_by(self, epoch_ns: int) -> float:
        """How much of its time has passed."""
        if epoch_ns >= self.cutoff_ns:
            return 1.0
        return max(epoch_ns - self.ignition_ns, 0) / max(self.cutoff_ns - self.ignition_ns, 1)


@dataclass(frozen=True)
class Firing:
    """A manoeuvre as it was flown: one or many impulses, in GCRF."""

    ignition_ns: int
    cutoff_ns: int
    epochs_ns: Ints
    kicks_m_s: Floats

    def describe(self) -> str:
        size_m_s = np.linalg.norm(self.kicks_m_s, axis=1).sum()
        span_s = (self.cutoff_ns - self.ignition_ns) / 1e9
        length = f", in a burn of {span_s:g} s" if span_s else ""
        return f"Flew {size_m_s:.6g} m/s at {format_epoch(self.ignition_ns)} UTC{length}"


@dataclass(frozen=True)
class FlightPlan:
    epoch_ns: int
    state: Floats  # Before any impulse at that epoch.
    reference: Reference
    manoeuvres: list[Manoeuvre]  # Those that are not over by the epoch, in order.
    earliest_ns: int | None  # Since when it has coasted, if the others say.
    mass_kg: float | None
    coefficients: tuple[float | None, float | None]  # Cr and Cd,
    areas_m2: tuple[float | None, float | None]  # and the area that goes with each.

    def mass_share(self, epoch_ns: int) -> float:
        """The mass at an epoch, over that at the plan's."""
        spent_kg = sum(
            each.spent_kg * (each.share_by(epoch_ns) - each.share_by(self.epoch_ns - 1))
            for each in self.manoeuvres
        )
        return 1.0 - spent_kg / self.mass_kg if self.mass_kg else 1.0


@dataclass(frozen=True)
class Surfaces:
    """What a user says of a spacecraft. The rest is as its OPM has it, or else as ours are."""

    cr: float | None = None
    cd: float | None = None
    area_to_mass_m2_kg: float | None = None

    def m2_kg(self, plan: FlightPlan | None = None, epoch_ns: int = 0) -> Floats:
        """Cr and Cd, each times area over mass."""
        cr, cd = plan.coefficients if plan else (None, None)
        ratios: list[float | None] = [None, None]
        if plan and plan.mass_kg:
            mass_kg = plan.mass_kg * plan.mass_share(epoch_ns)
            ratios = [None if area_m2 is None else area_m2 / mass_kg for area_m2 in plan.areas_m2]
        coefficients = [_first(self.cr, cr, 1.3), _first(self.cd, cd, 2.2)]
        return np.multiply(coefficients, [_first(self.area_to_mass_m2_kg, r, 0.02) for r in ratios])


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)
