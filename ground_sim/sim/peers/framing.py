"""The messages that carry one cycle's ranges. Version 1's are used wherever they are enough."""

import struct
from collections.abc import Iterator, Mapping
from itertools import pairwise, repeat
from typing import TYPE_CHECKING

import numpy as np

from flight.compiler.arrays import Ints
from flight.interface import BY_NAME, MEASUREMENTS
from flight.messages import DRO_A, LEO, LONE_RANGES, Mark, Message, NavState, Range, Ranges
from ground_sim.sim.scenario.paths import Taker, taker_of

if TYPE_CHECKING:
    from ground_sim.formats.ccsds.tdm import RangeSeries

_TAGGED = struct.Struct("<qdq")  # This is the layout of a `TaggedRange`.
_FRAME_BYTES = 160 * _TAGGED.size  # With the rest of its message, within MAX_DATA_BYTES.
_LONE_CODES = {kind: BY_NAME[name].code for kind, name in LONE_RANGES.items()}
_DEPUTY_CODES = {each.code for each in MEASUREMENTS if taker_of(each) == Taker.DRO_B}


def by_cycle(
    ranges: Mapping[str, "RangeSeries"], cycles: Mapping[str, Ints], wanted: range
) -> Iterator[bytes]:
    """For each wanted cycle, the `TaggedRange` records of the ranges that belong to it."""
    if not ranges:
        return repeat(b"", len(wanted))
    of_record = np.concatenate([cycles[name] for name in ranges])
    order = np.argsort(of_record, kind="stable")
    codes = [BY_NAME[name].code for name in ranges]
    records = np.empty(len(order), "<i8,<f8,<i8")
    records["f0"] = np.concatenate([each.epochs_ns for each in ranges.values()])[order]
    records["f1"] = np.concatenate([each.ranges_m for each in ranges.values()])[order]
    records["f2"] = np.repeat(codes, [len(each.epochs_ns) for each in ranges.values()])[order]
    edges = np.searchsorted(of_record[order], np.arange(wanted.start, wanted.stop + 1))
    data = records.tobytes()
    return (data[first:stop] for first, stop in pairwise((edges * _TAGGED.size).data))


def _lone(tagged: bytes, measurement: int, epoch_ns: int, fix: bytes) -> tuple[int, float] | None:
    """The tag and the range, if there is just one of that kind, and it shares any fix's epoch."""
    if len(tagged) != _TAGGED.size:
        return None
    tag_ns, range_m, found = _TAGGED.unpack(tagged)
    return (tag_ns, range_m) if found == measurement and (tag_ns == epoch_ns or not fix) else None


def _batches(header: tuple[int, int, int], tagged: bytes, fix: bytes, more: bool) -> list[Ranges]:
    batches = []
    while tagged:
        first, tagged = tagged[:_FRAME_BYTES], tagged[_FRAME_BYTES:]
        batches.append(Ranges(*header, first, fix, more or bool(tagged)))
    return batches


def from_leo(
    sequence: int, epoch_ns: int, tagged: bytes, fix: bytes
) -> list[Range | Ranges | Mark]:
    if lone := _lone(tagged, _LONE_CODES[Range], epoch_ns, fix):
        return [Range(LEO, sequence, *lone, fix)]
    header = LEO, sequence, epoch_ns
    return [*_batches(header, tagged, fix, more=False)] or [Mark(*header)]


def from_leo_apart(
    sequence: int, epoch_ns: int, own: bytes, relayed: bytes, fix: bytes
) -> list[Range | Ranges | Mark]:
    """DRO-B's `own` ranges go apart from the LEO's, so that they need not wait a light time."""
    if not relayed:  # A fix cannot travel without a range.
        return from_leo(sequence, epoch_ns, own, fix)
    header = LEO, sequence, epoch_ns
    return [*_batches(header, own, b"", more=True), *_batches(header, relayed, fix, more=False)]


def holds_only_deputy_ranges(message: Message) -> bool:
    """Whether DRO-B itself measured all that a message holds, so that no peer relays any of it."""
    if isinstance(message, Range):
        return not message.fix
    if not isinstance(message, Ranges) or message.fix or len(message.ranges) % _TAGGED.size:
        return False
    codes = {code for _, _, code in _TAGGED.iter_unpack(message.ranges)}
    return bool(codes) and codes <= _DEPUTY_CODES


def from_chief(
    sequence: int, epoch_ns: int, estimate: tuple[bytes, bytes] | None, tagged: bytes, fix: bytes
) -> list[NavState | Ranges | Mark]:
    """`estimate` is DRO-A's state and covariance, if it has any, and `tagged` its own ranges."""
    header = DRO_A, sequence, epoch_ns
    if estimate is None:
        return [*_batches(header, tagged, fix, more=False)] or [Mark(*header)]
    if lone := _lone(tagged, _LONE_CODES[NavState], epoch_ns, fix):
        return [NavState(*header, *estimate, *lone, fix)]
    return [*_batches(header, tagged, fix, more=True), NavState(*header, *estimate)]
