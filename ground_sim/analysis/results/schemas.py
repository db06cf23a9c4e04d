"""The types of the keys that we read back from stored JSON files, so that damage shows at once.

Other keys are let through, and a key that an earlier release did not write has a default.
"""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ground_sim.sim.scenario.requirements import QUANTITIES, STATISTICS
from ground_sim.sim.scenario.schema import MAX_CYCLES


class _Stored(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Scores(_Stored):
    trusted: bool = False
    doubts: list[str] = []
    warnings: list[str] = []
    solution_sha256: str | None = None
    position_rms_m: float | None = None
    position_sigma_rms_m: float | None = None
    velocity_rms_m_s: float | None = None
    nees_mean: float | None = None
    clock_rms_ns: float | None = None
    converged_day: float | None = None
    tracking_share: float | None = None
    confidently_wrong: float | None = None
    final_position_sigma_m: float | None = None
    position_sigma_m: dict[str, float | None] = {}


class _Input(_Stored):
    path: str
    sha256: str


class _MadeBy(_Stored):
    inputs: list[_Input] = []


class _OwnFilter(_Scores):
    file: str


class _Requirement(_Stored):
    key: str
    limit: float


class Summary(_Scores):
    """The `summary.json` of any command."""

    cycles: int = Field(default=0, ge=0, le=10**8)
    cycles_missing: int = Field(default=0, ge=0)
    solution_rows: int = 0
    requirements: list[_Requirement] = []
    settings: dict[str, Any] | None = None
    made_by: _MadeBy = Field(default_factory=_MadeBy)
    own_filters: dict[str, _OwnFilter] = {}


class _Point(_Scores):
    label: str
    swept: dict[str, Any] = {}


class _ListedRun(_Scores):
    seed: int


class CampaignSummary(Summary):
    points: list[_Point] = Field(min_length=1)
    results: list[_ListedRun] = Field(min_length=1)


class _Sources(_Stored):
    sha256: dict[str, str]
    earth_rotation: list[float] = Field(min_length=18, max_length=18)  # Two rotation matrices.


class Plan(_Stored):
    """A campaign's `campaign.json`."""

    points: list[dict[str, Any]] = Field(min_length=1)
    sources: list[_Sources] = []


class _Series(_Stored):
    days: list[float] = Field(min_length=1)
    position_m: list[float]
    velocity_m_s: list[float]
    nees: list[float]
    nis_sum: list[float]
    nis_count: list[float]
    bound_m: list[float]

    @model_validator(mode="after")
    def _are_of_one_length(self) -> Self:
        if any(len(values) != len(self.days) for _, values in self):
            raise ValueError("they differ in length")
        return self


class _Digest(_Stored):
    """What a run keeps of its cycles in one window."""

    window: Annotated[list[float | None], Field(min_length=2, max_length=2)] | None
    days: list[float] = Field(min_length=2, max_length=2)  # Of its first and last cycles.
    cycles: int = Field(ge=1, le=MAX_CYCLES)
    missed: int = Field(ge=0)  # Cycles with no estimate.
    statistics: dict[str, dict[str, float | None]]  # By quantity, and then by statistic.
    ordered: dict[str, list[float]]  # By quantity: some of its finite values, rising.

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for quantity in QUANTITIES:
            is_optional = quantity == "clock_error_ns" and quantity not in self.statistics
            names = self.statistics.get(quantity, {}).keys()
            if not (is_optional or (names >= set(STATISTICS) and quantity in self.ordered)):
                raise ValueError(f"{quantity} is not whole")
        return self


class FlownRun(_Scores):
    """The file of a campaign's run that succeeded."""

    position_rms_m: float
    velocity_rms_m_s: float
    nees_mean: float
    converged_day: float | None
    alarms: int
    code_sha256: str | None = None
    series: _Series
    digests: list[_Digest] = []  # Releases 1 and 2 kept none.
