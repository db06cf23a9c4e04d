"""A host's wall time, which has nothing to do with the epochs of the flight that it runs."""

from datetime import datetime, timedelta

_UNIX_EPOCH = datetime.fromisoformat("1970-01-01")


def format_wall_time(wall_ns: int | None) -> str | None:
    """Unix time as UTC, to the millisecond."""
    if wall_ns is None:
        return None
    moment = _UNIX_EPOCH + timedelta(microseconds=wall_ns // 1000)
    return moment.isoformat(timespec="milliseconds")
