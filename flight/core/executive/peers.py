"""Keeps track of the LEO and DRO-A: whether each is alive, and which cycle it has reached."""

from flight.compiler.jit import kernel
from flight.core.codes import EventCode, Source
from flight.core.executive.block import Core, Peer, epoch_of_ns, report
from flight.core.intake.message import Message

# This many messages in a row from beyond the horizon suggest that we are the ones behind.
STRIKES = 3


@kernel
def hear(core: Core, link: int, message: Message, cycle: int) -> None:
    """Note a message for a cycle that is not beyond the horizon."""
    peer, now_ns = core.traffic.peers[link], epoch_of_ns(core.schedule, core.cycle)
    if message.is_alive:
        if not peer.alive:
            report(core.queue, now_ns, EventCode.PEER_FOUND, link)
        peer.alive, peer.heard_cycle = True, core.cycle
    finished_cycle = cycle - 1 if message.has_more else cycle
    if finished_cycle > peer.newest_cycle:
        peer.newest_cycle, peer.strikes = finished_cycle, 0
        if message.is_alive:
            if message.sequence < peer.sequence:
                report(core.queue, now_ns, EventCode.PEER_RESTARTED, link)
            peer.sequence = message.sequence


@kernel
def _strike(peer: Peer, cycle: int, horizon_cycles: int) -> None:
    """Only a steady advance counts as a run of strikes, and stray epochs do not."""
    if not peer.strikes or abs(cycle - peer.early_cycle) > horizon_cycles:
        peer.strikes, peer.early_cycle = 1, cycle
    elif cycle > peer.early_cycle:
        peer.strikes, peer.early_cycle = peer.strikes + 1, cycle


@kernel
def hear_too_early(core: Core, link: int, cycle: int) -> None:
    """Note a message from beyond the horizon.

    We catch up only on the word of both peers, so that one with a bad clock cannot lead us.
    """
    peers = core.traffic.peers
    _strike(peers[link], cycle, core.schedule.horizon_cycles)
    leo, chief = peers[Source.LEO], peers[Source.DRO_A]
    if leo.strikes >= STRIKES and chief.strikes >= STRIKES:
        core.catch_up_cycle = min(leo.early_cycle, chief.early_cycle) + 1
        now_ns = epoch_of_ns(core.schedule, core.cycle)
        report(core.queue, now_ns, EventCode.CATCHING_UP, core.catch_up_cycle)
        leo.strikes = chief.strikes = 0


@kernel
def note_silent_peers(core: Core) -> None:
    """At the end of a cycle, give up each peer that has not been heard for too long."""
    for link, peer in enumerate(core.traffic.peers):
        if peer.alive and peer.heard_cycle <= core.cycle - core.schedule.peer_timeout_cycles:
            peer.alive = False
            report(core.queue, epoch_of_ns(core.schedule, core.cycle), EventCode.PEER_LOST, link)


@kernel
def waits_for(core: Core, link: int) -> bool:
    """Whether, in lockstep, the next cycle still needs a frame from this link.

    It does not wait for a peer that has run far ahead by itself.
    """
    peer, other = core.traffic.peers[link], core.traffic.peers[1 - link]
    if peer.newest_cycle >= core.cycle or core.cycle < core.catch_up_cycle:
        return False
    return peer.strikes < STRIKES or other.strikes >= STRIKES
