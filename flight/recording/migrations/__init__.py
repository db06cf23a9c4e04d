"""Brings the snapshots of earlier releases up to today's version, one version at a time."""

from collections.abc import Mapping
from typing import Any

from flight.navigation.checking import SnapshotError
from flight.recording.migrations.version_1 import as_version_2
from flight.recording.migrations.version_2 import as_version_3
from flight.task import SNAPSHOT_VERSION

# A field that is absent opens as zero, which suits one that was added later. Every release has
# stored these, so they can only have been lost.
_ALWAYS_STORED = {
    "burns": ("time_s", "satellite", "delta_v_m_s", "sigma_m_s"),
    "inputs": ("gate", "order", "has_nav_state", "nav_state", "nav_covariance", "fix_sigma_m"),
    "memories": (
        *("is_running", "has_converged", "has_states", "mode", "time_s", "last_used_s"),
        *("guess.time_s", "guess.relative", "guess.sigmas", "chief.motion", "chief.covariance"),
        *("estimate.size", "estimate.columns", "estimate.state", "estimate.root"),
        *("states.relative", "counts.incidents", "counts.frames", "health.last_alarm_s"),
    ),
}


def migrated(snapshot: Mapping[str, Any]) -> Mapping[str, Any]:
    """A task's snapshot of any released version, as today's. Raises ValueError for a later one."""
    version = snapshot.get("version", 1)
    if version not in range(1, SNAPSHOT_VERSION + 1):
        raise SnapshotError(f"its version, {version}, is unknown")
    if version == 1:
        snapshot = as_version_2(snapshot)
    if version <= 2:
        snapshot = as_version_3(snapshot)
    if navigator := snapshot["navigator"]:
        for part, names in _ALWAYS_STORED.items():
            for name in names:
                if name not in navigator[part]:
                    raise SnapshotError(f"{part}.{name} is missing")
    return snapshot
