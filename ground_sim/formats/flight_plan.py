"""What an OPM gives in place of an ephemeris: one state, a spacecraft, and its manoeuvres."""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import format_epoch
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

    def areas_to_mass_m2_kg(self, epoch_ns: int) -> list[float | None]:
        mass_kg = (self.mass_kg or 0.0) * self.mass_share(epoch_ns)
        return [area / mass_kg if area is not None and mass_kg else None for area in self.areas_m2]


@dataclass(frozen=True)
class Surfaces:
    """What a user insists on for a spacecraft. The rest is as its OPM has it, or else `usual`."""

    cr: float | None = None
    cd: float | None = None
    area_to_mass_m2_kg: float | None = None
    usual: tuple[float, float, float] = 1.3, 2.2, 0.02  # The same three.

    def m2_kg(self, plan: FlightPlan | None = None, epoch_ns: int = 0) -> Floats:
        """Cr and Cd, each times area over mass."""
        own = [*plan.coefficients, *plan.areas_to_mass_m2_kg(epoch_ns)] if plan else [None] * 4
        insisted = self.cr, self.cd, self.area_to_mass_m2_kg, self.area_to_mass_m2_kg
        choices = zip(insisted, own, (*self.usual, self.usual[2]), strict=True)
        values = np.array([next(each for each in three if each is not None) for three in choices])
        return np.asarray(values[:2] * values[2:])


AS_GIVEN = Surfaces()
