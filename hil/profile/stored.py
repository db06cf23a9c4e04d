"""A profile read back from its folder or its summary, as any release wrote it."""

from dataclasses import dataclass
from pathlib import Path

from ground_sim.analysis.profile_validity import impossible_figures
from ground_sim.analysis.results import output
from ground_sim.common.errors import InputError
from hil.profile.figures import Summary

_NUMBER = (int, float)
# The keys that say how a profile was made. Earlier releases wrote only some of them.
_DESCRIPTIONS: dict[str, type | tuple[type, ...]] = {
    "scenario": str,
    "settings": dict,
    "scenario_keys": dict,
    "realtime": dict,
    "warnings": list,
    "step_s": _NUMBER,
    "load_share": _NUMBER,
    "clock_drift_ppm": _NUMBER,
    "clock_drift_sigma_ppm": _NUMBER,
    "lockstep_measured_cycles": int,
}


@dataclass(frozen=True)
class StoredProfile:
    name: str
    summary: Summary  # Any impossible figure is None in it.
    impossible: list[str]  # What was wrong with each of those.

    @classmethod
    def load(cls, path: Path) -> "StoredProfile":
        summary = output.read_json(path if path.is_file() else path / output.SUMMARY)
        if "cycle_us" not in summary or "solution_sha256" in summary:
            raise InputError(f"{path} is not a profile, nor a folder with a recording")
        return cls.of_summary(str(path), summary)

    @classmethod
    def of_summary(cls, name: str, summary: Summary) -> "StoredProfile":
        summary = {key: value for key, value in summary.items() if value is not None}
        for key, kind in _DESCRIPTIONS.items():
            if key in summary and not isinstance(summary[key], kind):
                raise InputError(f"{name}: {key} cannot be {summary[key]!r:.40}")
        faults = impossible_figures(summary)
        return cls(name, summary | dict.fromkeys(faults), list(faults.values()))

    @property
    def complaint(self) -> str:
        return f"{self.name} has impossible figures: {'; '.join(self.impossible)}"

    def require_possible(self) -> None:
        """One impossible figure discredits the measurement, and so the other figures too."""
        if self.impossible:
            raise InputError(f"{self.complaint}. Make that profile again.")
