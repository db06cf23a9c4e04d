"""The Moon, its orientation, the Sun and the planets from JPL DE405, read at TDB in GCRF axes."""

from functools import cache
from typing import Any

import de405
import erfa
import numpy as np
from jplephem.ephem import Ephemeris

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import DAY_NS, DAY_S, tdb_minus_tt_s
from ground_sim.common.errors import InputError

_J2000_JD = 2451545.0
_PLANET_GMS = {"venus": "GM2", "mars": "GM4", "jupiter": "GM5", "saturn": "GM6"}


@cache
def _de405() -> Any:
    return Ephemeris(de405)


def earth_gm_m3_s2() -> float:
    """The Earth's GM that goes with the ephemeris."""
    return moon_gm_m3_s2() * float(_de405().EMRAT)


def moon_gm_m3_s2() -> float:
    """The Moon's GM that goes with the ephemeris."""
    return _gm_m3_s2(_de405().GMB / (1.0 + _de405().EMRAT))


def sun_gm_m3_s2() -> float:
    """The Sun's GM that goes with the ephemeris."""
    return _gm_m3_s2(_de405().GMS)


def planet_gms_m3_s2() -> Floats:
    """Of Venus, Mars, Jupiter and Saturn, each with its moons."""
    return np.array([_gm_m3_s2(getattr(_de405(), name)) for name in _PLANET_GMS.values()])


def _gm_m3_s2(gm_au3_day2: float) -> float:
    return float(gm_au3_day2 * (_de405().AU * 1e3) ** 3 / DAY_S**2)


def require_span(first_ns: int, last_ns: int) -> None:
    """Refuse a span of TT that the ephemeris does not hold."""
    first_jd, last_jd = _de405().jalpha, _de405().jomega
    for epoch_ns in (first_ns, last_ns):
        jd = _J2000_JD + epoch_ns / DAY_NS
        if not first_jd < jd < last_jd:
            raise InputError(
                f"{_date(jd)} is outside the DE405 ephemeris, which runs from "
                f"{_date(first_jd)} to {_date(last_jd)}"
            )


def _date(jd: float) -> str:
    year, month, day, _ = erfa.jd2cal(jd, 0.0)
    return f"{year:04d}-{month:02d}-{day:02d}"


def _tdb_jd(epochs_ns: Ints) -> tuple[Floats, Floats]:
    require_span(int(epochs_ns.min()), int(epochs_ns.max()))
    days, rest_ns = np.divmod(epochs_ns, DAY_NS)
    return _J2000_JD + days, rest_ns / DAY_NS + tdb_minus_tt_s(epochs_ns) / DAY_S


def moon_states(epochs_ns: Ints) -> Floats:
    """Geocentric position (m) and velocity (m/s) of the Moon, one row an epoch."""
    return _states("moon", *_tdb_jd(epochs_ns))


def centre_states(centre: str, epochs_ns: Ints) -> Floats:
    """Geocentric states of a body or a barycentre, by its CCSDS name."""
    if centre == "EARTH":
        return np.zeros((len(epochs_ns), 6))
    jd = _tdb_jd(epochs_ns)
    states = _states("moon", *jd)
    if centre != "MOON":
        states *= _de405().earth_share  # The barycentre of the two.
    if centre in ("SUN", "SOLAR SYSTEM BARYCENTER"):
        states -= _states("earthmoon", *jd)
    if centre == "SUN":
        states += _states("sun", *jd)
    # jplephem rounds the time by up to a microsecond, and a millimetre of noise in a file's close
    # samples would spoil their interpolation.
    days = jd[0] - _de405().jalpha
    states[:, :3] += states[:, 3:] * (jd[1] - ((days + jd[1]) - days))[:, None] * DAY_S
    return states


def _states(body: str, *jd: Floats) -> Floats:
    position_km, velocity_km_day = _de405().position_and_velocity(body, *jd)
    return np.hstack([position_km.T * 1e3, velocity_km_day.T * (1e3 / DAY_S)])


def sun_positions_m(epochs_ns: Ints) -> Floats:
    """Geocentric, geometric position of the Sun, one row an epoch."""
    return _geocentric_m(["sun"], epochs_ns)[0]


def planet_positions_m(epochs_ns: Ints) -> Floats:
    """Geocentric, geometric positions of Venus, Mars, Jupiter and Saturn: [epoch, planet, axis]."""
    return np.stack(_geocentric_m(list(_PLANET_GMS), epochs_ns), axis=1)


def _geocentric_m(bodies: list[str], epochs_ns: Ints) -> list[Floats]:
    ephemeris, jd = _de405(), _tdb_jd(epochs_ns)
    moon_km = ephemeris.position("moon", *jd)
    earth_km = ephemeris.position("earthmoon", *jd) - moon_km * ephemeris.earth_share
    return [(ephemeris.position(body, *jd) - earth_km).T * 1e3 for body in bodies]


def gcrf_to_moon(epochs_ns: Ints) -> Floats:
    """Rotations from GCRF to the Moon's principal axes."""
    phi, theta, psi = _de405().position("librations", *_tdb_jd(epochs_ns))
    return np.asarray(erfa.rz(psi, erfa.rx(theta, erfa.rz(phi, np.eye(3)))))
