"""What the task knows of the node at the far end of a link."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flight.navigation.limits import COUNT, Limit, checked_flag, checked_integer

# This many messages in a row from beyond the horizon suggest that we are the ones behind.
STRIKES = 3
_STORED_LIMITS = {
    "heard_cycle": COUNT,
    "newest_cycle": Limit(-1, COUNT.high),
    "sequence": Limit(-1, 2**64 - 1),
    "strikes": COUNT,
    "early_cycle": COUNT,
    "messages": COUNT,
    "bytes": COUNT,
}


@dataclass(slots=True)
class Peer:
    name: str
    alive: bool = False
    heard_cycle: int = 0  # The cycle during which it was last heard.
    newest_cycle: int = -1  # The latest cycle that its link has carried anything for.
    sequence: int = -1  # Of its newest message.
    strikes: int = 0
    early_cycle: int = 0  # Of the latest strike.
    messages: int = 0
    bytes: int = 0

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.alive = checked_flag(f"{self.name}.alive", stored["alive"])
        for key, limit in _STORED_LIMITS.items():
            setattr(self, key, checked_integer(f"{self.name}.{key}", stored[key], limit))

    def hear(self, cycle: int, now_cycle: int, sequence: int, is_alive: bool) -> tuple[str, ...]:
        """Note a message for a cycle. Returns the names of the events that it gives rise to."""
        news: tuple[str, ...] = ()
        if is_alive:
            if not self.alive:
                self.alive, news = True, ("peer_found",)
            self.heard_cycle = now_cycle
        if cycle > self.newest_cycle:
            self.newest_cycle, self.strikes = cycle, 0
            if is_alive:
                if sequence < self.sequence:
                    news += ("peer_restarted",)
                self.sequence = sequence
        return news

    def strike(self, cycle: int, horizon_cycles: int) -> None:
        """Note a message from beyond the horizon. Only a steady advance counts, not strays."""
        if not self.strikes or abs(cycle - self.early_cycle) > horizon_cycles:
            self.strikes, self.early_cycle = 1, cycle
        elif cycle > self.early_cycle:
            self.strikes, self.early_cycle = self.strikes + 1, cycle
