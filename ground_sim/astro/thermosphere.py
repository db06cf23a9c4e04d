"""Air density from NRLMSISE-00. It is always given its indices, or pymsis would download them."""

import erfa
import numpy as np
import pymsis

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import SECOND_NS

# J2000 in UTC, as the leap seconds now stand. Some seconds' error is nothing to the model.
_ORIGIN = np.datetime64("2000-01-01T11:58:51")
_AP_COLUMNS = 7  # Only the first, the daily value, is read.


def density_kg_m3(
    epochs_ns: Ints, earth_fixed_m: Floats, flux_sfu: Floats, mean_flux_sfu: float, ap: Floats
) -> Floats:
    """At each epoch and place, given F10.7, its 81-day mean and the geomagnetic index."""
    longitudes, latitudes, heights_m = erfa.gc2gd(erfa.WGS84, earth_fixed_m)
    air = pymsis.calculate(
        _ORIGIN + (epochs_ns // SECOND_NS).astype("timedelta64[s]"),
        np.degrees(longitudes),
        np.degrees(latitudes),
        np.maximum(heights_m, 0.0) / 1e3,
        f107s=flux_sfu,
        f107as=np.full(len(epochs_ns), mean_flux_sfu),
        aps=np.repeat(ap[:, None], _AP_COLUMNS, axis=1),
        version=0,
    )
    return np.asarray(air[:, pymsis.Variable.MASS_DENSITY], dtype=np.float64)
