"""The Earth's rotation by the IERS 2010 conventions, without sub-daily terms."""

from functools import cache
from pathlib import Path

import erfa
import numpy as np
from astropy_iers_data import IERS_A_FILE

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.spline import Spline
from ground_sim.astro.timescales import DAY_NS, DAY_S, tai_minus_utc_s
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn

_J2000_MJD = 51_544.5
_TT_MINUS_TAI_S = 32.184
# Columns of finals2000A.all for xp, yp, UT1 - UTC, dX and dY: Bulletin B, then Bulletin A.
_COLUMNS = [
    (slice(134, 144), slice(18, 27)),
    (slice(144, 154), slice(37, 46)),
    (slice(154, 165), slice(58, 68)),
    (slice(165, 175), slice(97, 106)),
    (slice(175, 185), slice(116, 125)),
]
_TO_SI = np.array([erfa.DAS2R, erfa.DAS2R, 1.0, erfa.DMAS2R, erfa.DMAS2R])


class EarthOrientationWarning(UserWarning):
    """An epoch lies beyond the last IERS prediction."""


@cache
def _orientation() -> Spline:
    """xp, yp, UT1 - TT, dX and dY, in radians and seconds, against TT days since J2000."""
    lines = [line for line in Path(IERS_A_FILE).read_bytes().splitlines() if line[58:68].strip()]
    mjd_utc = np.array([float(line[7:15]) for line in lines])
    columns = [
        [float(line[final].strip() or line[rapid].strip() or 0) for line in lines]
        for final, rapid in _COLUMNS
    ]
    values = _TO_SI * np.transpose(columns)
    tt_minus_utc_s = tai_minus_utc_s(mjd_utc) + _TT_MINUS_TAI_S
    values[:, 2] -= tt_minus_utc_s  # UT1 - TT has no leap seconds to interpolate across.
    days = mjd_utc - _J2000_MJD + tt_minus_utc_s / DAY_S
    return Spline(days, values)


def _date(day: float) -> str:
    return "{:04d}-{:02d}-{:02d}".format(*erfa.jd2cal(erfa.DJ00, day)[:3])


def gcrf_to_itrf(epochs_ns: Ints) -> Floats:
    """Rotation matrices, one an epoch. Past the IERS data its last values hold, with a warning."""
    whole_days, rest_ns = np.divmod(epochs_ns, DAY_NS)
    jd, fraction = erfa.DJ00 + whole_days, rest_ns / DAY_NS
    days, spline = whole_days + fraction, _orientation()
    first_day, last_day = spline.knots[[0, -1]]
    if days.min() < first_day:
        raise InputError(
            f"{_date(days.min())} is before the IERS Earth-orientation data, which start on "
            f"{_date(first_day)}"
        )
    if days.max() > last_day:
        warn(
            f"the IERS Earth-orientation data end on {_date(last_day)}; after that, polar "
            "motion and UT1 - TAI are held at their last values. A newer astropy-iers-data "
            "package reaches further.",
            EarthOrientationWarning,
        )
    xp, yp = spline(np.minimum(days, last_day))[:2]
    polar_motion = erfa.pom00(xp, yp, erfa.sp00(jd, fraction))
    # ERFA's product rounds alike everywhere, while numpy's depends on the processor.
    return np.asarray(erfa.rxr(polar_motion, _gcrf_to_tirs(epochs_ns)[0]))


def gcrf_to_teme(epochs_ns: Ints) -> Floats:
    """The older models' way in: the Earth-fixed frame, turned back by the sidereal time of 1982.

    The Earth's rotation nearly cancels here, so it does no harm to go beyond the IERS data.
    """
    to_tirs, ut1_jd = _gcrf_to_tirs(epochs_ns)
    return np.asarray(erfa.rz(-erfa.gmst82(*ut1_jd), to_tirs))


def _gcrf_to_tirs(epochs_ns: Ints) -> tuple[Floats, tuple[Floats, Floats]]:
    """To the Earth-fixed frame before polar motion. Also UT1, as a Julian date in two parts."""
    whole_days, rest_ns = np.divmod(epochs_ns, DAY_NS)
    jd, fraction, spline = erfa.DJ00 + whole_days, rest_ns / DAY_NS, _orientation()
    ut1_minus_tt_s, dx, dy = spline(np.clip(whole_days + fraction, *spline.knots[[0, -1]]))[2:]
    ut1_jd = jd, fraction + ut1_minus_tt_s / DAY_S
    x, y, s = erfa.xys06a(jd, fraction)
    return erfa.rz(erfa.era00(*ut1_jd), erfa.c2ixys(x + dx, y + dy, s)), ut1_jd
