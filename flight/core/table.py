"""The environment table that the ground uploads, so that the target needs no ephemeris package."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import msgpack
import numpy as np

from flight.compiler.arrays import Floats

MAX_DEGREE = 120
MAX_TABLE_BYTES = 64 * 2**20
CHEBYSHEV_TERMS = 12
# Channels of a segment: Moon and Sun positions, then two row-major rotations from GCRF.
MOON, SUN, TO_EARTH_FIXED, TO_MOON_FIXED, CHANNELS = 0, 3, 6, 15, 24
PLANETS = 4  # In a table that has them, their positions follow those channels.

_MAGIC = b"DRONAVTB"
_VERSION = 1
_DIGEST_BYTES = 32


class TableError(ValueError):
    """A table is damaged, or holds values that no real environment has."""


@dataclass(frozen=True)
class GravityField:
    """Fully normalised spherical harmonics, indexed [degree, order]."""

    gm_m3_s2: float
    radius_m: float
    cosine: Floats
    sine: Floats

    @property
    def degree(self) -> int:
        return len(self.cosine) - 1


@dataclass(frozen=True)
class Table:
    """Chebyshev fits of the sky over equal segments, and the gravity fields."""

    start_ns: int
    segment_ns: int
    sky: Floats  # [segment, term, channel]
    earth: GravityField
    moon: GravityField
    moon_gm_m3_s2: float
    sun_gm_m3_s2: float
    planet_gms_m3_s2: tuple[float, ...] = ()  # Of Venus, Mars, Jupiter and Saturn, or of none.

    @cached_property
    def stop_ns(self) -> int:
        return self.start_ns + len(self.sky) * self.segment_ns

    def followed_by(self, later: "Table", keep_from_ns: int) -> "Table":
        """This sky from an epoch on, up to where a later one takes over. Raises TableError."""
        stop, off_grid_ns = divmod(later.start_ns - self.start_ns, self.segment_ns)
        if (gap_ns := later.start_ns - self.stop_ns) > 0:
            raise TableError(f"the filter needs a table that starts {gap_ns / 1e9:g} s sooner")
        if off_grid_ns or later.segment_ns != self.segment_ns:
            raise TableError("the table starts later, and its segments are not the present one's")
        first = min(max((keep_from_ns - self.start_ns) // self.segment_ns, 0), stop)
        channels = min(self.sky.shape[2], later.sky.shape[2])
        sky = np.concatenate([self.sky[first:stop, :, :channels], later.sky[..., :channels]])
        if sky.nbytes > MAX_TABLE_BYTES:
            raise TableError("with what is left of the present table, it is over the size limit")
        start_ns = self.start_ns + first * self.segment_ns
        gms_m3_s2 = later.planet_gms_m3_s2 if channels > CHANNELS else ()
        return replace(later, start_ns=start_ns, sky=sky, planet_gms_m3_s2=gms_m3_s2)

    def to_bytes(self) -> bytes:
        # The planets have a key of their own, so that a reader without them takes the rest.
        planets = {"gms_m3_s2": self.planet_gms_m3_s2, "sky": _bytes(self.sky[..., CHANNELS:])}
        body: bytes = msgpack.packb(
            {
                "version": _VERSION,
                "start_ns": self.start_ns,
                "segment_ns": self.segment_ns,
                "sky": _bytes(self.sky[..., :CHANNELS]),
                "earth": _pack_field(self.earth),
                "moon": _pack_field(self.moon),
                "moon_gm_m3_s2": self.moon_gm_m3_s2,
                "sun_gm_m3_s2": self.sun_gm_m3_s2,
            }
            | ({"planets": planets} if self.planet_gms_m3_s2 else {})
        )
        return _MAGIC + hashlib.sha256(body).digest() + body

    @classmethod
    def from_bytes(cls, data: bytes) -> "Table":
        """Verify and unpack a table, or raise TableError."""
        if not data.startswith(_MAGIC):
            raise TableError("not a dronav table")
        body_start = len(_MAGIC) + _DIGEST_BYTES
        if hashlib.sha256(data[body_start:]).digest() != data[len(_MAGIC) : body_start]:
            raise TableError("the table's checksum does not match")
        try:
            fields = msgpack.unpackb(data[body_start:])
            if fields["version"] != _VERSION:
                raise ValueError(f"version {fields['version']!r} is unknown")
            sky, planet_gms_m3_s2 = _unpack_sky(fields)
            table = cls(
                start_ns=int(fields["start_ns"]),
                segment_ns=int(fields["segment_ns"]),
                sky=sky,
                earth=_unpack_field(fields["earth"]),
                moon=_unpack_field(fields["moon"]),
                moon_gm_m3_s2=_positive(fields["moon_gm_m3_s2"]),
                sun_gm_m3_s2=_positive(fields["sun_gm_m3_s2"]),
                planet_gms_m3_s2=planet_gms_m3_s2,
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise TableError(f"the table is malformed: {error}") from error
        if not -(2**63) <= table.start_ns < table.stop_ns < 2**63:
            raise TableError("the table's span is empty or out of range")
        return table


def _unpack_sky(fields: dict[str, Any]) -> tuple[Floats, tuple[float, ...]]:
    sky = _floats(fields["sky"]).reshape(-1, CHEBYSHEV_TERMS, CHANNELS)
    if "planets" not in fields:
        return sky, ()
    gms_m3_s2 = tuple(map(_positive, fields["planets"]["gms_m3_s2"]))
    if len(gms_m3_s2) != PLANETS:
        raise ValueError(f"it must have {PLANETS} planets, or none")
    planets = _floats(fields["planets"]["sky"]).reshape(-1, CHEBYSHEV_TERMS, 3 * PLANETS)
    return np.concatenate([sky, planets], axis=2), gms_m3_s2


def _pack_field(field: GravityField) -> dict[str, object]:
    return {
        "gm_m3_s2": field.gm_m3_s2,
        "radius_m": field.radius_m,
        "degree": field.degree,
        "coefficients": _bytes(np.stack([field.cosine, field.sine])),
    }


def _unpack_field(fields: dict[str, object]) -> GravityField:
    degree = fields["degree"]
    if not isinstance(degree, int) or not 0 <= degree <= MAX_DEGREE:
        raise ValueError(f"a gravity field's degree must be 0 to {MAX_DEGREE}")
    cosine, sine = _floats(fields["coefficients"]).reshape(2, degree + 1, degree + 1)
    return GravityField(_positive(fields["gm_m3_s2"]), _positive(fields["radius_m"]), cosine, sine)


def _bytes(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def _floats(data: object) -> Floats:
    if not isinstance(data, bytes):
        raise TypeError("coefficients must be binary")
    values = np.frombuffer(data, "<f8").astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError("a coefficient is not finite")
    return values


def _positive(value: object) -> float:
    if not isinstance(value, int | float) or not 0 < value < np.inf:
        raise ValueError("a GM or radius is not a positive number")
    return float(value)
