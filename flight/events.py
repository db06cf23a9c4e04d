"""Every event that the task or the node can report."""

from enum import StrEnum
from typing import Self

_COUNT = "How many there have been so far."
_PEER = "The peer's name."


class EventName(StrEnum):
    """An Event's `name`. Each has a `meaning`, and says what its `detail` and its `data` hold."""

    meaning: str
    detail: str
    data: str

    def __new__(cls, name: str, meaning: str = "", detail: str = "", data: str = "") -> Self:
        member = str.__new__(cls, name)
        member._value_ = name
        member.meaning = meaning
        member.detail = detail
        member.data = data
        return member

    # These come from the filter.
    MODE = "mode", "The mode has changed.", "The new mode."
    STARTED = "started", "The filter has started, or started again.", _COUNT
    BURN_APPLIED = "burn_applied", "An announced burn has been applied to the estimate.", _COUNT
    INNOVATION_ALARM = (
        "innovation_alarm",
        "The innovations have stopped fitting, so the covariance has been inflated.",
        _COUNT,
    )
    CLOCK_STEP = "clock_step", "A jump in the ranges has been put down to a clock's step.", _COUNT
    BURN_FOUND = (
        "burn_found",
        "The ranges show a burn or a push that was not announced, and the filter allows for it.",
        _COUNT,
    )
    CODE_SLIP = (
        "code_slip",
        "The ranges of one path alone have stepped, so its delay is found anew.",
        _COUNT,
    )
    CLOCK_DRIFT = (
        "clock_drift",
        "The two directions of a link disagree, so its clock is found anew.",
        _COUNT,
    )
    ROLLBACK = (
        "rollback",
        "A cycle gave an impossible result, and was run again without its measurements.",
        _COUNT,
    )
    NAV_STATE_JUMP = (
        "nav_state_jump",
        "DRO-A's solution has jumped, and the filter has followed it.",
        _COUNT,
    )
    TABLE_EXPIRED = (
        "table_expired",
        "The table has run out, so there is no estimate until another is loaded.",
        "A sentence that says so.",
    )

    # These come from the links.
    PEER_FOUND = "peer_found", "A peer has been heard, for the first time or after a loss.", _PEER
    PEER_LOST = "peer_lost", "A peer has been silent for `peer_timeout_cycles`.", _PEER
    PEER_RESTARTED = "peer_restarted", "A peer's sequence number has fallen.", _PEER
    CATCHING_UP = (
        "catching_up",
        "Both peers are sending from beyond the horizon, so DRO-B runs its cycles to reach them.",
        "The cycle that it runs to.",
    )

    # These come from commands.
    COMMAND = (
        "command",
        "The task has carried out a command.",
        "The command's name.",
        "The arguments that it was given. A table is replaced by its size.",
    )
    COMMAND_WARNING = "command_warning", "A command was accepted with a warning.", "The warning."

    # These come from the node.
    RESUMED = (
        "resumed",
        "The node has restarted, and goes on with its flight.",
        "What it resumed from, and the cycle.",
        "`downtime_s`, which is nil if it is not known.",
    )
    STORED_STATE_DAMAGED = (
        "stored_state_damaged",
        "The node passed over a damaged checkpoint or recording as it started.",
        "The file and the cause.",
    )
    RECORDING_LOST = (
        "recording_lost",
        "The recording has stopped. Navigation goes on.",
        "The cause.",
    )
    RECORDING_RESUMED = "recording_resumed", "The recording has begun again from a new snapshot."
    RECORDING_PRUNED = "recording_pruned", "Old segments of the recording were deleted.", _COUNT
    CONNECTIONS_CUT = (
        "connections_cut",
        "The node has cut connections that were too many, or that were filling its memory.",
        _COUNT,
    )
