"""TDMs of every kind of range, made from OEMs with scipy alone and none of the product's code."""

from datetime import datetime, timedelta

import numpy as np
from scipy.interpolate import make_interp_spline

C_M_S = 299_792_458.0
START = datetime(2023, 1, 1)
NAMES = {"1": "LEO", "2": "DRO-A", "3": "DRO-B"}
_FILES = {"1": "leo.oem", "2": "dro_a.oem", "3": "dro_b_truth.oem"}


def _orbit(path):
    """Position against seconds from START, with a spline for each segment."""
    starts_s, splines = [], []
    for text in path.read_text().split("META_STOP")[1:]:
        rows = [line.split() for line in text.splitlines() if line[:2] == "20"]
        times_s = [(datetime.fromisoformat(row[0]) - START).total_seconds() for row in rows]
        starts_s.append(times_s[0])
        splines.append(make_interp_spline(times_s, 1e3 * np.array(rows)[:, 1:4].astype(float), 9))

    def position_m(times_s):
        which = (np.searchsorted(starts_s, times_s) - 1).clip(0)
        return np.array([each(times_s) for each in splines])[which, np.arange(len(times_s))]

    return position_m


class Formation:
    def __init__(self, folder, seed=1):
        self._orbits = {index: _orbit(folder / name) for index, name in _FILES.items()}
        self.random = np.random.default_rng(seed)

    def lengths_m(self, path, tags_s, tag="RECEIVE", hold_s=0.0):
        """Of a path such as 1,3,1, whose middle stop holds the signal for a while."""
        way = 1 if tag == "TRANSMIT" else -1
        stops, elapsed_s = path.split(",")[::way], np.zeros(len(tags_s))
        for leg in range(len(stops) - 1):
            elapsed_s += hold_s * leg
            here_m, flight_s = self._orbits[stops[leg]](tags_s + way * elapsed_s), 0.0
            for _ in range(5):
                there_m = self._orbits[stops[leg + 1]](tags_s + way * (elapsed_s + flight_s))
                flight_s = np.linalg.norm(there_m - here_m, axis=1) / C_M_S
            elapsed_s += flight_s
        return C_M_S * elapsed_s

    def in_view(self, tags_s):
        """The tags at which the Earth hides neither DRO."""
        leo_m = self._orbits["1"](tags_s)
        is_seen = np.ones(len(tags_s), bool)
        for index in "23":
            line = self._orbits[index](tags_s) - leo_m
            line /= np.linalg.norm(line, axis=1)[:, None]
            is_clear = np.linalg.norm(np.cross(leo_m, line), axis=1) > 6.478e6
            is_seen &= ((leo_m * line).sum(axis=1) > 0) | is_clear
        return tags_s[is_seen]

    def segment(self, paths, tags_s, tag="RECEIVE", hold_s=0.0, noise_m=0.5, **more):
        """`paths` is one, or PATH_1 and PATH_2 with a blank between. The noise is each leg's."""
        paths, lengths_m = paths.split(), []
        for path in paths:
            errors_m = path.count(",") * self.random.normal(0, noise_m, len(tags_s))
            lengths_m.append(self.lengths_m(path, tags_s, tag, hold_s) + errors_m)
        keys = {"TIMETAG_REF": tag}
        for middle in {path[2] for path in paths if hold_s}:
            keys |= {f"{end}_DELAY_{middle}": hold_s / 2 for end in ("RECEIVE", "TRANSMIT")}
        return segment(paths, tags_s, lengths_m[-1] - sum(lengths_m[:-1]), keys, **more)


def segment(paths, tags_s, values_m, keys=(), scale=1.0, plus_m=0.0, modulus_m=0.0, units="km"):
    per_unit_m, values_m = {"km": 1e3, "s": C_M_S}[units], scale * values_m + plus_m
    keys = {"TIME_SYSTEM": "UTC", **{f"PARTICIPANT_{n}": name for n, name in NAMES.items()}} | dict(
        keys
    )
    if len(paths) == 1:
        keys |= {"MODE": "SEQUENTIAL", "PATH": paths[0]}
    else:
        keys |= {"MODE": "SINGLE_DIFF", "PATH_1": paths[0], "PATH_2": paths[1]}
    if modulus_m:
        keys["RANGE_MODULUS"], values_m = modulus_m / per_unit_m, values_m % modulus_m
    rows = (
        f"RANGE = {(START + timedelta(seconds=tag_s)).isoformat()} {value_m / per_unit_m:.15e}\n"
        for tag_s, value_m in zip(tags_s.tolist(), values_m, strict=True)
    )
    metadata = "".join(
        f"{key} = {value}\n" for key, value in (keys | {"RANGE_UNITS": units}).items()
    )
    return f"META_START\n{metadata}META_STOP\nDATA_START\n{''.join(rows)}DATA_STOP\n"


def write(path, *segments):
    header = "CCSDS_TDM_VERS = 2.0\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\n"
    path.write_text(header + "".join(segments))
    return path
