"""What an OPM gives in place of an ephemeris: one state, a spacecraft, and its manoeuvres."""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import format_epoch
from ground_sim.formats.reference import Reference


@dataclass(frozen=True)
class Manoeuvre:
    ignition_ns: int
    cutoff_ns: int  # For an impulse this equals `ignition_ns`.
    axes: str  # One of FRAMES or ORBIT_FRAMES.
    delta_v_m_s: Floats
    spent_kg: float

    def share_by(self, epoch_ns: int) -> float:
        """The share of the manoeuvre's duration that has passed by an epoch."""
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
    earliest_ns: int | None  # When the last earlier manoeuvre ended, if there was one.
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
    """A user's values for a spacecraft. Any that is None comes from its OPM, or else `usual`."""

    cr: float | None = None
    cd: float | None = None
    area_to_mass_m2_kg: float | None = None
    usual: tuple[float, float, float] = 1.3, 2.2, 0.02  # The same three, in the same order.

    def m2_kg(self, plan: FlightPlan | None = None, epoch_ns: int = 0) -> Floats:
        """Cr and Cd, each times its ratio of area to mass."""
        usual_cr, usual_cd, usual_m2_kg = self.usual
        opm_cr, opm_cd = plan.coefficients if plan else (None, None)
        sunlit_m2_kg, drag_m2_kg = plan.areas_to_mass_m2_kg(epoch_ns) if plan else [None, None]
        cr = _first_given(self.cr, opm_cr, usual_cr)
        cd = _first_given(self.cd, opm_cd, usual_cd)
        return np.array(
            [
                cr * _first_given(self.area_to_mass_m2_kg, sunlit_m2_kg, usual_m2_kg),
                cd * _first_given(self.area_to_mass_m2_kg, drag_m2_kg, usual_m2_kg),
            ]
        )


def _first_given(from_user: float | None, from_opm: float | None, usual: float) -> float:
    if from_user is not None:
        return from_user
    return usual if from_opm is None else from_opm


AS_GIVEN = Surfaces()
