"""The kinds of value that a scenario's keys take, each with its limits."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from flight.interface import PATH_NAMES


def _as_identifier(value: object) -> object:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _as_integer(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _for_each_axis(value: object) -> object:
    return value if isinstance(value, list) else [value] * 3


def _known_path(name: str) -> str:
    if name not in PATH_NAMES:
        raise ValueError(f"{name[:60]!r} is none of {', '.join(PATH_NAMES)}")
    return name


# A name may be typed in any case and with hyphens, so "DRO-B" is read as "dro_b".
_AnyCase = BeforeValidator(_as_identifier)
FilterName = Annotated[Literal["differential", "joint", "subtraction"], _AnyCase]
LinkName = Annotated[Literal["leo_a", "leo_b", "a_b"], _AnyCase]
NodeName = Annotated[Literal["leo", "dro_a", "dro_b"], _AnyCase]
DroName = Annotated[Literal["dro_a", "dro_b"], _AnyCase]
PathName = Annotated[str, _AnyCase, AfterValidator(_known_path)]

# An integer may also be typed as 70.0 or 1e3.
Integer = Annotated[int, BeforeValidator(_as_integer)]
Share = Annotated[float, Field(ge=0, le=1)]

Days = Annotated[float, Field(ge=0, le=1000)]
Step = Annotated[float, Field(ge=0.1, le=120)]
Delay = Annotated[float, Field(ge=0, le=1e6)]
CorrelationTime = Annotated[float, Field(ge=1, le=1e9)]

Sigma = Annotated[float, Field(ge=0, le=1e6)]
RangeSigma = Annotated[float, Field(ge=1e-6, le=1e6)]
PositionSigma = Annotated[float, Field(ge=1e-6, le=1e7)]
VelocitySigma = Annotated[float, Field(ge=1e-9, le=100)]
# The radial, transverse and normal components. One number stands for all three.
ProcessNoise = Annotated[
    list[Share], Field(min_length=3, max_length=3), BeforeValidator(_for_each_axis)
]

_Component = Annotated[float, Field(ge=-1e9, le=1e9)]
# A position in m and a velocity in m/s, in GCRF.
State = Annotated[list[_Component], Field(min_length=6, max_length=6)]
# The seconds since the scenario's epoch, followed by a state.
Waypoint = Annotated[list[_Component], Field(min_length=7, max_length=7)]
