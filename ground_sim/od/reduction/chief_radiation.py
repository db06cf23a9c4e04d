"""DRO-A's radiation pressure, as its given orbit shows it.

Differences say little of where DRO-A is. A filter that must also find its Cr from them lets it
drift off by kilometres, and takes the pair through the wrong gravity.
"""

import numpy as np

from ground_sim.astro.timescales import DAY_NS
from ground_sim.od.case import Case
from ground_sim.od.residuals import spread

_COAST_NS = DAY_NS // 4
_LEAST_COASTS = 3
_LEAST_SIGMA = 1e-3  # Tools differ by this much in the Sun's flux and in shadows.


def chief_cr(case: Case, area_to_mass_m2_kg: float) -> tuple[float, float] | None:
    """Cr, and as its sigma the scatter from one coast to the next. None if too few show it."""
    found, surfaces = [], np.array([area_to_mass_m2_kg, 0.0])
    for arc in case.chief.arcs if area_to_mass_m2_kg else ():
        for first_ns in range(arc.first_ns, arc.last_ns - _COAST_NS + 1, _COAST_NS):
            epochs_ns = np.array([first_ns, first_ns + _COAST_NS])
            start, end = arc.states_at(epochs_ns)
            dark_m, lit_m = (
                case.propagator.orbit("DRO-A", start, epochs_ns, cr * surfaces)[-1, :3]
                for cr in (0.0, 1.0)
            )
            pushed_m = lit_m - dark_m
            found.append((end[:3] - dark_m) @ pushed_m / (pushed_m @ pushed_m))
    if len(found) < _LEAST_COASTS:
        return None
    return float(np.median(found)), float(np.hypot(spread(np.array(found)), _LEAST_SIGMA))
