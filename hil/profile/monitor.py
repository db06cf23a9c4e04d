"""Follows a node through a profile: whether it restarts, what memory it takes, and throttling."""

from typing import Any

from ground_sim.common.errors import RunError


class Monitor:
    """Give it each housekeeping report that is heard, from the profile's first flight on."""

    def __init__(self) -> None:
        self._start_s: float | None = None
        self._earlier_peak_mb: float | None = None
        self._latest_peak_mb = self._peak_mb = self._largest_sample_mb = 0.0
        self._throttling_causes: set[str] = set()
        self._knows_throttling = False

    def note(self, report: dict[str, Any]) -> None:
        """Raises RunError if the report is from another process than the first was."""
        process = report["process"]
        # No two processes take the very same time to start, so that time tells them apart.
        if self._start_s not in (None, process["start_s"]):
            raise RunError(
                "the node restarted during the profile, so its figures would mean nothing; "
                "see its log for the cause, and profile it again"
            )
        self._start_s = process["start_s"]
        self._latest_peak_mb = process["peak_rss_mb"]
        # A node of 0.1.0 or 0.2.0 reports the peak of its whole life, so that peak belongs to this
        # profile only if it has changed.
        if self._latest_peak_mb != self._earlier_peak_mb:
            self._peak_mb = max(self._peak_mb, self._latest_peak_mb)
        self._largest_sample_mb = max(self._largest_sample_mb, process["rss_mb"])
        self.note_throttling(process.get("throttling"))

    def note_throttling(self, causes: list[str] | None) -> None:
        if causes is not None:
            self._throttling_causes.update(causes)
            self._knows_throttling = True

    def forget_earlier_memory(self) -> None:
        """Leaves out the memory that a remote node used before the profile, and has now freed."""
        self._earlier_peak_mb = self._latest_peak_mb
        self._peak_mb = self._largest_sample_mb = 0.0

    def figures(self) -> dict[str, Any]:
        is_sampled = not self._peak_mb
        causes = ", ".join(sorted(self._throttling_causes))
        return {
            "peak_rss_mb": self._largest_sample_mb if is_sampled else self._peak_mb,
            "peak_rss_is_sampled": is_sampled,
            "throttling": (causes or "none") if self._knows_throttling else "not known",
            "is_throttled": bool(causes) if self._knows_throttling else None,
        }
