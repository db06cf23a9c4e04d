"""The frames that orbit files come in, by their many names, and the way from each to GCRF."""

import re
from collections.abc import Callable
from functools import lru_cache

import erfa
import numpy as np
from numpy.polynomial import chebyshev

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.earth_rotation import gcrf_to_itrf, gcrf_to_teme
from ground_sim.astro.timescales import DAY_NS

# Each frame's names, in upper case and with letters and figures alone.
_SPELLINGS = {
    "GCRF": r"[GI]CR[FS]\d?",
    "EME2000": r"(EME|J|EMEJ)(2000|2K)|EME00",
    "EME2000_FK5": r"(EME|J)2000FK5|(EARTH)?MJ2000EQ",
    "ITRF": r"ITR[FS]?\d*(U\d+)?|IG[SBC]\d+|ECE?F|EARTHFIXED|WGS84",
    "TOD": r"TOD(EARTH)?|TRUEOFDATE|TETE",
    "MOD": r"MOD(EARTH)?|MEANOFDATE",
    "TOD_FK5": r"TOD(FK5|EQ)",
    "MOD_FK5": r"MOD(FK5|EQ)",
    "TEME": r"TEME(OFDATE)?",
    "ECLIPJ2000": r"ECLIP(TIC)?J2000",
}
FRAMES = tuple(_SPELLINGS)
_FK5_FRAMES = ("EME2000_FK5", "TOD_FK5", "MOD_FK5", "TEME")
FRAMES_OF_DATE = ("TOD", "MOD", "TOD_FK5", "MOD_FK5", "TEME")

_BIAS = erfa.bp00(erfa.DJ00, 0.0)[0]  # 40 m at the Moon.
_OBLIQUITY_RAD = 84_381.448 * erfa.DAS2R  # As SPICE and Horizons have it.
_EARTH_SPIN_RAD_S = 7.292115146706979e-5
# A quarter turn of the Earth, which twelve terms follow to 1e-13 rad.
_SEGMENT_NS, _TERMS = DAY_NS // 4, 12


def _of_date(model: Callable[[float, Floats], Floats]) -> Callable[[Ints], Floats]:
    return lambda epochs_ns: model(erfa.DJ00, epochs_ns / DAY_NS)


# STK and GMAT reach these frames from the Earth-fixed one, by IAU 1976/1980 with no corrections.
# The errors of those models then make their J2000 drift from the ICRF, by 3 mas a year.
def _to_tod_fk5(epochs_ns: Ints) -> Floats:
    return np.asarray(erfa.rz(-erfa.eqeq94(erfa.DJ00, epochs_ns / DAY_NS), gcrf_to_teme(epochs_ns)))


def _to_mod_fk5(epochs_ns: Ints) -> Floats:
    return np.asarray(erfa.nutm80(erfa.DJ00, epochs_ns / DAY_NS).mT @ _to_tod_fk5(epochs_ns))


def _to_eme2000_fk5(epochs_ns: Ints) -> Floats:
    return np.asarray(erfa.pmat76(erfa.DJ00, epochs_ns / DAY_NS).mT @ _to_mod_fk5(epochs_ns))


# All of these turn GCRF into the frame.
_STILL = {"GCRF": np.eye(3), "EME2000": _BIAS, "ECLIPJ2000": erfa.rx(_OBLIQUITY_RAD, np.eye(3))}
_TURNING = {
    "ITRF": gcrf_to_itrf,
    "TOD": _of_date(erfa.pnm06a),
    "MOD": _of_date(erfa.pmat06),
    "EME2000_FK5": _to_eme2000_fk5,
    "TOD_FK5": _to_tod_fk5,
    "MOD_FK5": _to_mod_fk5,
    "TEME": gcrf_to_teme,
}


@lru_cache(maxsize=64)
def frame_named(text: str) -> str | None:
    """One of FRAMES. Every realisation of the ITRF is taken as the present one."""
    bare = re.sub(r"[\W_]", "", text.upper())
    return next((frame for frame, names in _SPELLINGS.items() if re.fullmatch(names, bare)), None)


def rotations_to_gcrf(frame: str, epochs_ns: Ints) -> Floats:
    if frame in _STILL:
        return np.broadcast_to(_STILL[frame].T, (len(epochs_ns), 3, 3))
    return _series(frame, epochs_ns, derivative=0)


def held_rotations_to_gcrf(frame: str, held_ns: int, epochs_ns: Ints) -> Floats:
    """For a frame of date that is held as it was at one epoch, against its own model's J2000."""
    j2000, then_ns = "EME2000_FK5" if frame in _FK5_FRAMES else "GCRF", np.array([held_ns])
    to_j2000 = rotations_to_gcrf(j2000, then_ns).mT @ rotations_to_gcrf(frame, then_ns)
    return np.asarray(rotations_to_gcrf(j2000, epochs_ns) @ to_j2000)


def usual_spins_rad_s(frame: str, epochs_ns: Ints) -> list[Floats]:
    """The frame's angular velocity in GCRF, in each way that tools take it; the commonest first.

    They differ in whether precession and nutation count as motion, which is 3 mm/s at the Moon.
    """
    still = np.zeros((len(epochs_ns), 3))
    if frame in _STILL:
        return [still]
    whole = _spin_rad_s(frame, epochs_ns)
    if frame == "ITRF":
        return [whole, _EARTH_SPIN_RAD_S * rotations_to_gcrf("TOD", epochs_ns)[:, :, 2]]
    if frame == "EME2000_FK5":
        return [still, whole]
    return [still, whole, whole - _spin_rad_s("MOD", epochs_ns)]


def _spin_rad_s(frame: str, epochs_ns: Ints) -> Floats:
    skew = _series(frame, epochs_ns, derivative=1) @ rotations_to_gcrf(frame, epochs_ns).mT
    return np.asarray((skew - skew.mT)[:, [2, 0, 1], [1, 2, 0]] / 2)


def _series(frame: str, epochs_ns: Ints, derivative: int) -> Floats:
    """Through a fit, which gives rates too, and is far quicker than nutation at every epoch."""
    segments, offsets_ns = np.divmod(epochs_ns, _SEGMENT_NS)
    matrices = np.empty((len(epochs_ns), 9))
    starts = np.flatnonzero(np.diff(segments)) + 1
    for rows in np.split(np.arange(len(epochs_ns)), starts):
        terms = chebyshev.chebder(
            _terms(frame, int(segments[rows[0]])), derivative, 2e9 / _SEGMENT_NS
        )
        basis = chebyshev.chebvander(2 * offsets_ns[rows] / _SEGMENT_NS - 1, len(terms) - 1)
        matrices[rows] = basis @ terms
    return matrices.reshape(-1, 3, 3)


@lru_cache(maxsize=8192)
def _terms(frame: str, segment: int) -> Floats:
    nodes = chebyshev.chebpts1(_TERMS)
    epochs_ns = segment * _SEGMENT_NS + np.rint((nodes + 1) / 2 * _SEGMENT_NS).astype(np.int64)
    samples = _TURNING[frame](epochs_ns).mT.reshape(-1, 9)
    return np.asarray(np.linalg.solve(chebyshev.chebvander(nodes, _TERMS - 1), samples))
