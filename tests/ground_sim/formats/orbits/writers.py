"""Writes an orbit as other tools do, with astropy and SPICE and none of the code that reads it."""

from functools import cache

import erfa
import numpy as np
import spiceypy
from astropy import coordinates, units
from astropy.time import Time, TimeDelta
from astropy.utils import iers

from tests.reference import orekit_json

EPOCH = Time("2023-01-01T00:00:00", scale="utc", precision=9)
_BEHIND_TAI_S = {"GPS": 19, "GAL": 19, "BDT": 33}


def times(seconds, system="UTC"):
    """As that system's clock reads them."""
    instants = EPOCH + TimeDelta(np.asarray(seconds, float), format="sec")
    if system in _BEHIND_TAI_S:
        return instants.tai - TimeDelta(_BEHIND_TAI_S[system], format="sec")
    return getattr(instants, system.lower())


def _rotations(frame, seconds):
    """From GCRF."""
    when, turn = times(seconds, "TT"), coordinates.matrix_utilities.rotation_matrix
    bias = turn(0.0068192 / 3600, "x") @ turn(-0.016617 / 3600, "y") @ turn(-0.0146 / 3600, "z")
    still = {
        "GCRF": np.eye(3),
        "EME2000": bias,
        "ECLIPJ2000": spiceypy.pxform("J2000", "ECLIPJ2000", 0),
    }
    if frame in still:
        return np.array([still[frame]] * len(when))
    if frame.endswith("FK5") or frame == "TEME":
        # astropy reaches TEME from the ITRF, but for the pole's offsets. ERFA leads on from there.
        dx, dy = (
            each.to_value("rad") for each in iers.earth_orientation_table.get().dcip_xy(EPOCH)
        )
        offsets = erfa.rx(-dy, erfa.ry(dx, np.eye(3)))
        chain = {"TEME": _by_astropy("TEME", tuple(seconds)) @ offsets}
        chain["TOD_FK5"] = erfa.rz(-erfa.eqeq94(when.jd1, when.jd2), chain["TEME"])
        chain["MOD_FK5"] = erfa.nutm80(when.jd1, when.jd2).mT @ chain["TOD_FK5"]
        chain["EME2000_FK5"] = erfa.pmat76(when.jd1, when.jd2).mT @ chain["MOD_FK5"]
        return chain[frame]
    if frame != "ITRF":
        return _by_astropy(frame, tuple(seconds))
    # astropy leaves out the pole's offsets, which is 3 cm, so Orekit's matrix fixes the start.
    start = orekit_json("accelerations.json")[0]["gcrf_to_itrf"]
    return _by_astropy(frame, tuple(seconds)) @ _by_astropy(frame, (0.0,))[0].T @ start


@cache
def _by_astropy(frame, seconds):
    when = times(seconds, "TT")
    target = {
        "ITRF": coordinates.ITRS(obstime=when),
        "TEME": coordinates.TEME(obstime=when),
        "TOD": coordinates.TETE(obstime=when),
        "MOD": coordinates.PrecessedGeocentric(equinox=when, obstime=when),
    }[frame]
    axes = coordinates.CartesianRepresentation(np.eye(3)[:, :, None] * np.ones(len(when)) * units.m)
    turned = coordinates.GCRS(axes, obstime=when).transform_to(target)
    return turned.cartesian.xyz.value.transpose(2, 0, 1)


def in_frame(frame, seconds, states, is_turning=None):
    """A frame's own motion counts in the velocities if it is Earth-fixed, or if that is asked."""
    turned = np.einsum("nij,nkj->nki", _rotations(frame, seconds), states.reshape(-1, 2, 3))
    if frame == "ITRF" or is_turning:
        rates = _rotations(frame, seconds + 0.5) - _rotations(frame, seconds - 0.5)
        turned[:, 1] += np.einsum("nij,nj->ni", rates, states[:, :3])
    return turned.reshape(-1, 6)


def _row(values, between=" "):
    return between.join(f"{value:.15e}" for value in values)


def oem(seconds, states, frame="GCRF", system="UTC", centre="EARTH", name="SAT", more=""):
    rows = zip(times(seconds, system).isot, states / 1e3, strict=True)
    return (
        f"CCSDS_OEM_VERS = 2.0\nMETA_START\nOBJECT_NAME = {name}\nCENTER_NAME = {centre}\n"
        f"REF_FRAME = {frame}\n{more}TIME_SYSTEM = {system}\nMETA_STOP\n"
    ) + "".join(f"{epoch} {_row(state)}\n" for epoch, state in rows)


def opm(seconds, states, frame="GCRF", system="UTC", centre="EARTH", name="SAT", more=""):
    keys = "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"
    return (
        "CCSDS_OPM_VERS = 2.0\nCREATION_DATE = 2023-01-01T00:00:00\nORIGINATOR = TEST\n"
        f"OBJECT_NAME = {name}\nOBJECT_ID = 2023-001A\nCENTER_NAME = {centre}\n"
        f"REF_FRAME = {frame}\nTIME_SYSTEM = {system}\nEPOCH = {times(seconds, system).isot[0]}\n"
        + "".join(
            f"{key} = {value:.12f} [{'km/s' if 'DOT' in key else 'km'}]\n"
            for key, value in zip(keys, states[0] / 1e3, strict=True)
        )
        + more
    )


def manoeuvre(second, delta_v_m_s, frame, duration_s=0.0, spent_kg=0.001):
    return (
        f"MAN_EPOCH_IGNITION = {times(second).isot}\nMAN_DURATION = {duration_s} [s]\n"
        f"MAN_DELTA_MASS = {-spent_kg} [kg]\nMAN_REF_FRAME = {frame}\n"
    ) + "".join(f"MAN_DV_{n + 1} = {each / 1e3:.9f} [km/s]\n" for n, each in enumerate(delta_v_m_s))


def horizons(
    seconds, states, frame="ICRF", system="TDB", centre="Earth (399)", unit="KM-S", layout="labels"
):
    length_m, time_s = {"KM-S": (1e3, 1), "KM-D": (1e3, 86400), "AU-D": (149597870700, 86400)}[unit]
    when, scale = times(seconds, system), system.replace("UTC", "UT ")
    when.precision = 4
    names = ["X", "Y", "Z", "VX", "VY", "VZ"][: states.shape[1]]
    heading = f"JD{scale}\n" + "".join(
        f"   {'   '.join(three)}\n" for three in np.reshape(names, (-1, 3))
    )
    if layout == "csv":
        heading = f"   JD{scale}, Calendar Date ({scale}), {', '.join(names)},\n"
    body = ""
    scaled = states * np.repeat([1, time_s], 3)[: len(names)] / length_m
    for jd, date, state in zip(
        when.jd1.astype(np.longdouble) + when.jd2,
        when.strftime("%Y-%b-%d %H:%M:%S.%f"),
        scaled,
        strict=True,
    ):
        jd = np.format_float_positional(jd, 9, unique=False)
        if layout == "csv":
            body += f"{jd}, A.D. {date}, {_row(state, ', ')},\n"
            continue
        cells = [
            f"{name:2}=" * (layout == "labels") + f"{value: .15E}"
            for name, value in zip(names, state, strict=True)
        ]
        body += f"{jd} = A.D. {date} {system} \n"
        body += "".join(f" {' '.join(three)}\n" for three in np.reshape(cells, (-1, 3)))
    stars = "*" * 79 + "\n"
    return (
        f"{stars}Target body name: SAT (spacecraft) (-99)   {{source: SAT_merged}}\n"
        f"Center body name: {centre}     {{source: DE441}}\nCenter-site name: BODY CENTER\n{stars}"
        f"Output units    : {unit}\nOutput type     : GEOMETRIC cartesian states\n"
        f"Reference frame : {frame}\n{stars}{heading}{stars}$$SOE\n{body}$$EOE\n{stars}"
    )


def stk(seconds, states, frame="ICRF", more="", block="TimePosVel", labels=None, tail=""):
    rows = zip(np.asarray(seconds, float) if labels is None else labels, states, strict=True)
    return (
        f"stk.v.12.0\n\nBEGIN Ephemeris\n    NumberOfEphemerisPoints\t\t {len(states)}\n"
        "    ScenarioEpoch\t\t 1 Jan 2023 00:00:00.000000\n    InterpolationMethod\t\t Lagrange\n"
        f"    CoordinateSystem\t\t {frame}\n{more}\n    Ephemeris{block}\t\t\n\n"
        + "".join(f" {time} {_row(state)}\n" for time, state in rows)
        + f"{tail}\nEND Ephemeris\n"
    )


def sp3(seconds, tracks, system="GPS", version="d", frame="IGS20"):
    """`tracks` has each satellite's states, or its positions alone."""
    dates = [
        f"{t.year:4} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} {t.second:11.8f}"
        for t in times(seconds, system).ymdhms.view(np.recarray)
    ]
    kind = "V" if next(iter(tracks.values())).shape[1] == 6 else "P"
    text = (
        f"#{version}{kind}{dates[0]} {len(dates):7} ORBIT {frame:5} FIT TEST\n"
        f"## 2243      0.00000000 {seconds[1] - seconds[0]:14.8f} 59945 0.0000000000000\n"
        f"+  {len(tracks):3}   {''.join(tracks)}\n++         0\n"
        f"%c M  cc {'ccc' if version == 'a' else system} ccc cccc\n%c cc cc ccc ccc cccc\n/* TEST\n"
    )
    for row, date in enumerate(dates):
        text += f"*  {date}\n"
        for name, states in tracks.items():
            for letter, vector, scale in zip(
                "PV", states[row].reshape(-1, 3), (1e-3, 10), strict=False
            ):
                text += (
                    letter
                    + name
                    + "".join(f"{each:14.6f}" for each in vector * scale)
                    + " 999999.999999\n"
                )
    return text + "EOF\n"


def table(
    labels, states, header="epoch,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s", titles="# frame: GCRF\n"
):
    rows = zip(labels, states, strict=True)
    return f"{titles}{header}\n" + "".join(f"{label},{_row(state, ',')}\n" for label, state in rows)


def ephemeris_s(seconds):
    when = times(seconds, "TDB")
    return (when.jd1 - 2451545) * 86400 + when.jd2 * 86400


def spk(path, *segments):
    """Each segment is its type, target, centre, frame, seconds and states."""
    handle = spiceypy.spkopn(str(path), "TEST", 0)
    for kind, target, centre, frame, seconds, states in segments:
        times_s, states_km = ephemeris_s(seconds), np.ascontiguousarray(states / 1e3)
        head = handle, target, centre, frame, times_s[0], times_s[-1], f"CRAFT{target}"
        if kind in (9, 13):
            write = spiceypy.spkw09 if kind == 9 else spiceypy.spkw13
            write(*head, 9, len(states), states_km, times_s)
            continue
        length_s, degree = times_s[-1] - times_s[0], min(len(states) - 1, 14)
        nodes = 2 * (times_s - times_s[0]) / length_s - 1
        terms = np.polynomial.chebyshev.chebfit(nodes, states_km[:, : 3 * (kind - 1)], degree)
        write = spiceypy.spkw02 if kind == 2 else spiceypy.spkw03
        write(*head, length_s, 1, degree, terms.T.ravel(), times_s[0])
    spiceypy.spkcls(handle)
    return path
