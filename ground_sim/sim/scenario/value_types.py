"""The kinds of value that a scenario's keys take, each with its limits."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from flight.interface import PATH_NAMES


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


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


def _fitting_sessions(hours: list[float]) -> list[float]:
    hours_on, hours_apart = hours
    if hours_on > hours_apart:
        raise ValueError(
            f"a session of {hours_on:g} hours does not fit in the {hours_apart:g} from one start "
            "to the next; give [hours_on, hours_apart]"
        )
    return hours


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
_Hours = Annotated[float, Field(ge=1e-3, le=24_000)]
Sessions = Annotated[
    list[_Hours], Field(min_length=2, max_length=2), AfterValidator(_fitting_sessions)
]

Sigma = Annotated[float, Field(ge=0, le=1e6)]
RangeSigma = Annotated[float, Field(ge=1e-6, le=1e6)]
PositionSigma = Annotated[float, Field(ge=1e-6, le=1e7)]
VelocitySigma = Annotated[float, Field(ge=1e-9, le=100)]
# The radial, transverse and normal components. One number stands for all three.
ProcessNoise = Annotated[
    list[Share], Field(min_length=3, max_length=3), BeforeValidator(_for_each_axis)
]

# A change of velocity in m/s, in GCRF.
AntennaOffset = Annotated[
    list[Annotated[float, Field(ge=-100, le=100)]], Field(min_length=3, max_length=3)
]
DeltaV = Annotated[
    list[Annotated[float, Field(ge=-1e3, le=1e3)]], Field(min_length=3, max_length=3)
]

_Component = Annotated[float, Field(ge=-1e9, le=1e9)]
# A position in m and a velocity in m/s, in GCRF.
State = Annotated[list[_Component], Field(min_length=6, max_length=6)]
# The seconds since the scenario's epoch, followed by a state.
Waypoint = Annotated[list[_Component], Field(min_length=7, max_length=7)]
