"""The throttling that the node reports in its housekeeping."""

_REMEMBERED_POLLS = 5


class RecentThrottling:
    """Remembers a few polls, so that a listener who misses one report still hears of a dip."""

    def __init__(self) -> None:
        self._polls: list[list[str] | None] = []

    def note(self, causes: list[str] | None) -> None:
        """Called by the polling thread. The list is replaced whole, so no lock is needed."""
        self._polls = [*self._polls, causes][-_REMEMBERED_POLLS:]

    def causes(self) -> list[str] | None:
        """None where this host does not say."""
        known = [causes for causes in self._polls if causes is not None]
        return sorted({cause for causes in known for cause in causes}) if known else None
