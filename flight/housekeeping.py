"""Every item of the housekeeping and of the answer to `status`, with its type, meaning and unit.

`TaskReport` is what the task knows of itself. The node adds to it to make a `NodeReport`, which it
publishes, and adds to that to make a `Status`.
"""

from typing import Annotated, Any, NotRequired, TypedDict

from flight.commands import FILTER_NAMES, SATELLITE_NAMES
from flight.core.codes import Craft, Gate, Incident, Integrity, Mode
from flight.declarations import About


class RangeFates(TypedDict):
    """Counts of ranges or frames, by what became of each."""

    used: Annotated[int, About("The filter took it.")]
    gated: Annotated[int, About("Its innovation was beyond the gate.")]
    inhibited: Annotated[int, About("`measurements inhibit` was in force.")]
    unpaired: Annotated[int, About("The differential filter had no range A for this range B.")]
    rolled_back: Annotated[int, About("Its cycle was run again without its measurements.")]
    doubted: Annotated[int, About("It was a nav state far from those before it.")]
    unused: Annotated[int, About("The filter was not running in its cycle.")]
    surplus: Annotated[int, About("Its cycle had no room for more ranges.")]


class FrameFates(RangeFates):
    """Counts of frames, by what became of each. A batch has the fate of its first range."""

    pending: Annotated[int, About("It is filed for a cycle that has yet to run, or to run again.")]
    mark: Annotated[int, About("It was a Mark, or a batch with no ranges.")]
    duplicate: Annotated[int, About("The same data had already come.")]
    too_old: Annotated[int, About("It came later than the horizon allows.")]
    too_early: Annotated[int, About("It came earlier than the horizon allows.")]
    malformed: Annotated[int, About("Its checksum, its types or its lengths were wrong.")]
    oversized: Annotated[int, About("It was longer than a data frame may be.")]
    unknown_version: Annotated[int, About("It was of another message version.")]
    non_finite: Annotated[int, About("It held a NaN or an infinity.")]
    implausible: Annotated[int, About("Its numbers or its epoch cannot be right.")]
    unexpected: Annotated[int, About("Its link does not carry it, or there was no flight yet.")]


class LinkReport(TypedDict):
    """The state of one data link."""

    alive: Annotated[bool, About("Whether the peer was heard within `peer_timeout_cycles`.")]
    messages: Annotated[int, About("How many frames have come.")]
    bytes: Annotated[int, About("The total length of those frames.", "bytes")]


class IntegrityReport(TypedDict):
    """Whether the innovations bear the filter out."""

    now: Annotated[str, About("The integrity of the last cycle.", names=Integrity.labels())]
    cycles: Annotated[
        dict[str, int], About("How many cycles have had each integrity.", names=Integrity.labels())
    ]


class LearnedNoise(TypedDict):
    """The size of one noise that follows the data, as a sigma."""

    configured: Annotated[float, About("The size that it started from.")]
    learned: Annotated[float, About("Its size now.")]
    unit: Annotated[str, About("The unit of both.")]
    is_at_limit: Annotated[bool, About("Whether it is near the most that the filter allows.")]


class LearnedConstant(TypedDict):
    """One constant that the filter estimates."""

    configured: Annotated[float, About("The value that it started from.")]
    configured_sigma: Annotated[float, About("The sigma that it started with.")]
    learned: Annotated[float, About("Its estimate now.")]
    sigma: Annotated[float, About("The sigma of that estimate.")]
    unit: Annotated[str, About("The unit of all four.")]


class LearnedReport(TypedDict):
    """What the filter has learned, beside what was configured."""

    noises: Annotated[
        dict[str, LearnedNoise],
        About("Each noise, by a name such as `range_b.white_noise` or `range_b.multipath`."),
    ]
    constants: Annotated[
        dict[str, LearnedConstant],
        About("The LEO's antenna offset, each DRO clock's ageing, and the fixes' steady error."),
    ]


class TaskReport(TypedDict):
    """What `Task.housekeeping` returns. The items that are not required come with `configure`."""

    mode: Annotated[str, About("The mode of the last cycle.", names=Mode.labels())]
    configured: Annotated[bool, About("Whether there is a flight.")]
    fates: Annotated[FrameFates, About("Every frame that has come, counted once by its fate.")]
    links: Annotated[dict[str, LinkReport], About("Each data link.", names=("leo", "dro_a"))]
    filter: NotRequired[Annotated[str, About("The filter that is flying.", names=FILTER_NAMES)]]
    gate: NotRequired[Annotated[str, About("How measurements are edited.", names=Gate.labels())]]
    cycles: NotRequired[Annotated[int, About("How many cycles have run.")]]
    next_epoch_ns: NotRequired[Annotated[int, About("The epoch of the next cycle.", "ns")]]
    step_ns: NotRequired[Annotated[int, About("The time between two cycles' epochs.", "ns")]]
    table_stop_ns: NotRequired[Annotated[int, About("The epoch at which the table ends.", "ns")]]
    incidents: NotRequired[
        Annotated[
            dict[str, int], About("How often each of these events came.", names=Incident.labels())
        ]
    ]
    ranges: NotRequired[Annotated[RangeFates, About("Single ranges, counted by their fates.")]]
    integrity: NotRequired[
        Annotated[IntegrityReport, About("Whether the innovations bear the filter out.")]
    ]
    noise_scales: NotRequired[
        Annotated[
            dict[str, float],
            About(
                "The factor by which covariance matching has scaled the noise of each satellite's "
                "empirical acceleration.",
                names=Craft.labels(),
            ),
        ]
    ]
    learned: NotRequired[
        Annotated[LearnedReport, About("With `learning`, what the filter has learned.")]
    ]


class CyclingReport(TypedDict):
    """How the cycles keep time. Its counts run from `configure` or the process's start."""

    running: Annotated[bool, About("Whether the node is running cycles.")]
    period_s: Annotated[float | None, About("The period of a paced flight, or else nil.", "s")]
    deadline_margin_s: Annotated[
        float | None, About("What the last cycle of a paced flight had to spare, or else nil.", "s")
    ]
    deadline_misses: Annotated[int, About("How many cycles ended after the next one's deadline.")]
    worst_cycle_s: Annotated[float, About("The longest that a cycle has taken.", "s")]
    unsent: Annotated[int, About("How many frames for the consumer were dropped.")]
    sent_bytes: Annotated[int, About("How much the consumer was sent.", "bytes")]


class ClaimReport(TypedDict):
    """Which run has the use of the node."""

    run: Annotated[str | None, About("The last run to claim the node, or nil if none has.")]
    ended_by: Annotated[str | None, About("The command that ended its claim, or else nil.")]


class StorageReport(TypedDict):
    """The state of the recording and the checkpoints."""

    recording: Annotated[bool, About("Whether the flight is being recorded.")]
    flight: Annotated[int, About("The flight's number in the state folder.")]
    segment: Annotated[int, About("The number of the current segment.")]
    recorded_bytes: Annotated[
        int, About("How much was recorded since `configure` or the process's start.", "bytes")
    ]
    backlog_bytes: Annotated[int, About("How much is waiting to be written.", "bytes")]
    dropped_bytes: Annotated[int, About("How much of the recording was dropped.", "bytes")]
    checkpoints: Annotated[int, About("How many checkpoints were written.")]
    pruned_segments: Annotated[int, About("How many old segments were deleted.")]
    failures: Annotated[int, About("How many writes have failed.")]
    last_error: Annotated[str, About("Why the last failure happened, or else empty.")]


class Usage(TypedDict):
    """What the process has used."""

    cpu_s: Annotated[float, About("The processor time that it has used.", "s")]
    rss_mb: Annotated[float, About("Its resident memory.", "MB")]
    peak_rss_mb: Annotated[
        float, About("Its peak resident memory, which on Linux counts from `configure`.", "MB")
    ]


class RealtimeReport(TypedDict):
    """How each step of the real-time set-up went. The text of one that failed begins with `not`.

    The items that are not required come with `--realtime`, `--core` or `--priority`.
    """

    garbage_collection: Annotated[str, About("When Python's garbage is collected.")]
    timer_slack: Annotated[str, About("How late the kernel may wake the node.")]
    core: NotRequired[Annotated[str, About("The core to which the cycles are pinned.")]]
    scheduler: NotRequired[Annotated[str, About("The scheduling policy and priority.")]]
    memory: NotRequired[Annotated[str, About("Whether the memory is locked.")]]
    idle_states: NotRequired[Annotated[str, About("Whether the cores are kept awake.")]]


class StartReport(TypedDict):
    """What is known once the process has started."""

    machine: Annotated[str, About("The processor's architecture, such as `aarch64`.")]
    realtime: Annotated[RealtimeReport, About("How each step of the real-time set-up went.")]
    start_s: Annotated[float, About("How long the process took to be ready.", "s")]
    compile_s: Annotated[
        float | None,
        About("How long the cached kernels took to compile, whenever that was, or nil.", "s"),
    ]


class ProcessReport(Usage, StartReport):
    """The node's process and its host."""

    throttling: Annotated[
        list[str] | None,
        About(
            "Why a Raspberry Pi's firmware has slowed the processor in the last five seconds. "
            "It is nil where the host does not say."
        ),
    ]


class NodeReport(TaskReport, CyclingReport):
    """The `report` of a Housekeeping message."""

    commands_accepted: Annotated[int, About("How many commands the process accepted.")]
    commands_rejected: Annotated[int, About("How many commands the process rejected.")]
    connections_cut: Annotated[int, About("How many connections it has cut to protect itself.")]
    claim: Annotated[ClaimReport, About("Which run has the use of the node.")]
    storage: Annotated[StorageReport, About("The state of the recording and the checkpoints.")]
    process: Annotated[ProcessReport, About("The node's process and its host.")]


class WaitingBurn(TypedDict):
    """A burn that has been announced and not yet applied, as the arguments of `burn`."""

    satellite: Annotated[str, About("The satellite that burns.", names=SATELLITE_NAMES)]
    epoch_ns: Annotated[int, About("The epoch of the impulse.", "ns")]
    delta_v_m_s: Annotated[list[float], About("The impulse, in GCRF.", "m/s")]
    sigma_m_s: Annotated[float, About("Its standard deviation on each axis.", "m/s")]


class LoggedEvent(TypedDict):
    """An Event, with what the node appends to it."""

    epoch_ns: Annotated[int, About("The flight's epoch when it happened.", "ns")]
    name: Annotated[str, About("Which event it is.")]
    detail: Annotated[str, About("Text that depends on the event.")]
    wall_ns: Annotated[int | None, About("The Unix time at which it was published.", "ns")]
    data: Annotated[dict[str, Any], About("Values that depend on the event.")]


class Status(NodeReport):
    """The answer to `status`."""

    burns: Annotated[list[WaitingBurn], About("The burns that wait, soonest first.")]
    events: Annotated[
        list[tuple[int, str, str]],
        About("The flight's latest events, each as its `epoch_ns`, `name` and `detail`."),
    ]
    event_log: Annotated[list[LoggedEvent], About("The same events, with their wall times.")]
