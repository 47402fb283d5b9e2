"""Steady traffic on the simulated air, and the counters that drivers would keep of it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from meshloom_agent.backends import LinkCounters, RadioTimes

Hop = tuple[str, str, int | None]
"""Sender, receiver and channel. A cable has no channel."""
Radio = tuple[str, int | None]
Flows = Mapping[tuple[Hop, ...], float]
"""The Mbit/s that enter each path."""

PACKET_BYTES = 1500
ON_AIR = 1.05
"""A packet's size with the tunnel's headers, to its size without."""
_UNUSED = LinkCounters(0, 0, 0, 0, 0)


class Outcome(NamedTuple):
    """What a medium makes of steady flows. All figures are shares, and 0 where they are left out."""

    loss: Mapping[Hop, float]
    retries: Mapping[Hop, float]
    busy: Mapping[Radio, float]
    sending: Mapping[Radio, float]


class Load:
    def __init__(self, medium: Callable[[Flows], Outcome]) -> None:
        self.medium = medium
        self.step_s = 1.0
        """The medium is asked at most this often, and only if the flows have changed."""
        self.noise: dict[Hop, float] = {}
        """A further share that each hop loses, whatever the load."""
        self._flows: dict[str, Flows] = {}
        self._asked: Flows = {}
        self._asked_at = 0.0
        self._outcome = Outcome({}, {}, {}, {})
        self._counts: dict[Hop, list[float]] = {}
        self._seconds: dict[Radio, tuple[float, float]] = {}
        """Busy and sending, until `_asked_at`."""

    @property
    def flows(self) -> Flows:
        return {hops: mbps for own in self._flows.values() for hops, mbps in own.items()}

    def carry(self, source: str, flows: Flows, seconds: float, now: float) -> list[float]:
        """Send all that a source has sent since its last call. Return the share of each flow that arrives."""
        self._flows[source] = flows
        if now - self._asked_at >= self.step_s and _differ(self._asked, present := self.flows):
            radios = self._seconds.keys() | self._outcome.busy.keys()
            self._seconds = {radio: self.times(radio, now)[1:] for radio in radios}
            self._asked, self._asked_at, self._outcome = present, now, self.medium(present)
        return [self._send(hops, mbps * seconds * 125_000 / PACKET_BYTES) for hops, mbps in flows.items()]

    def counters(self, hop: Hop) -> LinkCounters:
        return LinkCounters(*map(round, self._counts[hop])) if hop in self._counts else _UNUSED

    def times(self, radio: Radio, now: float) -> RadioTimes:
        (busy, sending), outcome = self._seconds.get(radio, (0.0, 0.0)), self._outcome
        since = now - self._asked_at
        return RadioTimes(
            now, busy + since * outcome.busy.get(radio, 0), sending + since * outcome.sending.get(radio, 0)
        )

    def _send(self, hops: Sequence[Hop], packets: float) -> float:
        left = 1.0
        for hop in hops:
            offered, retries = packets * left, min(self._outcome.retries.get(hop, 0.0), 0.99)
            sent = offered * (1 - self._outcome.loss.get(hop, 0.0))
            noise = self.noise.get(hop, 0.0)
            grown = sent * PACKET_BYTES * ON_AIR, sent, sent * retries / (1 - retries), sent * noise
            counts = self._counts.get(hop, _UNUSED)
            self._counts[hop] = [a + b for a, b in zip(counts, (*grown, offered - sent), strict=True)]
            left *= (1 - self._outcome.loss.get(hop, 0.0)) * (1 - noise)
        return left


def without_loss(
    mbps: Callable[[Hop], float], hearers: Callable[[str], Iterable[str]], flows: Flows
) -> Outcome:
    """A medium that carries any amount."""
    busy: dict[Radio, float] = defaultdict(float)
    sending: dict[Radio, float] = defaultdict(float)
    for hops, rate in flows.items():
        for hop in hops:
            airtime = rate * ON_AIR / mbps(hop)
            sending[hop[0], hop[2]] += airtime
            for node in (hop[0], *hearers(hop[0])):
                busy[node, hop[2]] += airtime
    return Outcome({}, {}, busy, sending)


def _differ(old: Flows, new: Flows) -> bool:
    return old.keys() != new.keys() or any(abs(new[hops] - mbps) > 0.02 * mbps for hops, mbps in old.items())
