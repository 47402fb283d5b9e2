"""Which neighbours are alive. Drivers list dead peers for minutes, so only unicast probes count."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from meshloom_schemas.limits import MAX_PEERS, MAX_PEERS_IN_ALL
from meshloom_schemas.wire import Hello, Uplink

FORGET_AFTER_DEATHS = 5
ECHO_PATIENCE = 2.5
"""While echoes pass, hellos may stay away this many times as long, so that loss alone kills no link."""


@dataclass(slots=True)
class Neighbour:
    port: str
    mac: str
    heard_at: float
    probed_at: float = -math.inf
    """When its last unicast hello came."""
    confirmed_at: float = -math.inf
    """When it last said that ours arrive too."""
    echoed_at: float = -math.inf
    """When its kernel last answered an echo."""
    alive: bool = False
    offer: Uplink | None = None
    forwards: bool = True


class Neighbours:
    """The table of neighbours on all ports, with the state of the probe handshake with each."""

    def __init__(self, dead_after_s: float) -> None:
        self._dead_after_s = dead_after_s
        self._known: dict[tuple[str, str], Neighbour] = {}
        self._counts: Counter[str] = Counter()
        self.changed = False
        """Set when one comes alive or dies, for the caller to clear."""

    def __iter__(self) -> Iterator[Neighbour]:
        return iter(self._known.values())

    def __len__(self) -> int:
        return len(self._known)

    def on_port(self, port: str) -> dict[str, Neighbour]:
        return {each.mac: each for each in self if each.port == port}

    def any_alive(self, port: str) -> bool:
        return any(each.alive and each.port == port for each in self)

    def note(self, port: str, mac: str, now: float) -> Neighbour | None:
        """Record a sign of a neighbour, so that it is probed. None if the table is full."""
        neighbour = self._known.get((port, mac))
        if neighbour is None:
            if len(self._known) >= MAX_PEERS_IN_ALL or self._counts[port] >= MAX_PEERS:
                return None
            neighbour = self._known[port, mac] = Neighbour(port, mac, now)
            self._counts[port] += 1
        neighbour.heard_at = now
        return neighbour

    def hear(self, port: str, hello: Hello, now: float) -> Neighbour | None:
        """Take a hello. Return its sender if an answer now would speed up the handshake."""
        is_new = (port, hello.mac) not in self._known
        neighbour = self.note(port, hello.mac, now)
        if neighbour is None:
            return None
        neighbour.offer, neighbour.forwards = hello.uplink, hello.forwards
        if not hello.unicast:
            return neighbour if is_new else None
        answer = not self.hears(neighbour, now)
        neighbour.probed_at = now
        if hello.hears_you:
            neighbour.confirmed_at = now
            if not neighbour.alive:
                neighbour.alive = self.changed = answer = True
        return neighbour if answer else None

    def hears(self, neighbour: Neighbour, now: float) -> bool:
        return now - neighbour.probed_at < self._patience_s(neighbour, now)

    def note_echo(self, port: str, mac: str, now: float) -> None:
        if neighbour := self._known.get((port, mac)):
            neighbour.echoed_at = now

    def excuse(self, seconds: float, now: float) -> None:
        """Do not count against the neighbours a time in which this agent was too busy to listen."""
        for neighbour in self:
            neighbour.probed_at = min(now, neighbour.probed_at + seconds)
            neighbour.confirmed_at = min(now, neighbour.confirmed_at + seconds)

    def expire(self, now: float) -> None:
        for key, neighbour in list(self._known.items()):
            if neighbour.alive and now - neighbour.confirmed_at >= self._patience_s(neighbour, now):
                neighbour.alive = False
                self.changed = True
            if now - neighbour.heard_at > FORGET_AFTER_DEATHS * self._dead_after_s:
                del self._known[key]
                self._counts[neighbour.port] -= 1

    def forget(self, port: str) -> None:
        """Drop a port's neighbours, because it has left their channel."""
        self._known = {key: each for key, each in self._known.items() if each.port != port}
        self._counts[port] = 0
        self.changed = True

    def _patience_s(self, neighbour: Neighbour, now: float) -> float:
        echoes_pass = now - neighbour.echoed_at < self._dead_after_s / 2
        return self._dead_after_s * (ECHO_PATIENCE if echoes_pass else 1)
