"""The input and the output of the ns-3 program. `program/main.cc` gives their syntax."""

from collections.abc import Sequence
from dataclasses import dataclass

from meshloom_testbed.ns3.process import Progress, quiet, run
from meshloom_testbed.ns3.settings import Phy, RateControl

TUNNEL_BYTES = 56
"""What the agents' default forwarding adds to each packet."""
_FAINTEST_DBM = -101.0
"""ns-3 ignores anything weaker."""


@dataclass(frozen=True, slots=True)
class FlowCounters:
    sent_bytes: float
    received_bytes: float
    packets: float
    delay_ms: float
    delay_p95_ms: float


@dataclass(frozen=True, slots=True)
class HopCounters:
    offered_bytes: float
    arrived_bytes: float
    attempts: float
    failures: float
    queue_drops: float
    retry_drops: float
    air_s: float
    collisions: dict[int, int]
    """Failures, by the radio that was strongest at the receiver during the frame."""


@dataclass(frozen=True, slots=True)
class Counters:
    flows: list[FlowCounters]
    hops: list[HopCounters]
    sending_s: list[float]
    busy_s: list[float]


class Script:
    """Each method that adds a radio, a hop or a flow returns its number."""

    def __init__(self, phy: Phy, rate_control: RateControl) -> None:
        self._phy, self._rate_control = phy, rate_control
        self._top_mbps = phy.top_mbps
        self._radios: list[str] = []
        self._levels: list[str] = []
        self._hops: list[str] = []
        self._ways: list[str] = []
        self._flows: list[str] = []

    def radio(self, channel: int, phy: Phy | None = None) -> int:
        phy = phy or self._phy
        self._top_mbps = max(self._top_mbps, phy.top_mbps)
        return _add(
            self._radios, "radio", channel, phy.standard, phy.width_mhz, phy.streams, self._rate_control
        )

    def level(self, sender: int, listener: int, dbm: float) -> None:
        if dbm >= _FAINTEST_DBM:
            _add(self._levels, "level", sender, listener, f"{dbm:.2f}")

    def hop(self, sender: int, receiver: int) -> int:
        return _add(self._hops, "hop", sender, receiver)

    def cable(self, mbps: float) -> int:
        return _add(self._hops, "cable", mbps)

    def flow(
        self, mbps: float, hops: Sequence[int], back: Sequence[int] = (), tunnel_bytes: int = TUNNEL_BYTES
    ) -> int:
        """Add a UDP flow, or a TCP flow if it has a way back."""
        ways = [_add(self._ways, "way", tunnel_bytes, *each) for each in (hops, back) if each]
        return _add(self._flows, "tcp" if back else "udp", mbps, *ways)

    def lone_link(self, channel: int, dbm: float, mbps: float, phy: Phy | None = None) -> tuple[int, int]:
        """Add two radios with a UDP flow between them, and return the radios."""
        sender, receiver = self.radio(channel, phy), self.radio(channel, phy)
        self.level(sender, receiver, dbm)
        self.level(receiver, sender, dbm)
        self.flow(mbps, [self.hop(sender, receiver)], tunnel_bytes=0)
        return sender, receiver

    def run(
        self,
        what: str,
        warm_up_s: float,
        seconds: float,
        seed: int = 0,
        progress: Progress = quiet,
        *,
        remember: bool = False,
    ) -> Counters:
        # ns-3's own queue and TCP buffers, which suit 802.11a, grow with the speed of the radios.
        scale = self._top_mbps / Phy("a").top_mbps
        head = f"run {seed} {warm_up_s} {seconds} {round(500 * scale**0.5)} {round(131_072 * scale)}"
        lines = [head, *self._radios, *self._levels, *self._hops, *self._ways, *self._flows]
        counters = Counters([], [], [], [])
        for kind, *words in run("\n".join(lines) + "\n", what, progress, remember=remember):
            if kind == "flow":
                counters.flows.append(FlowCounters(*map(float, words)))
            elif kind == "hop":
                offered, arrived, attempts, failures, queue_drops, retry_drops, air_s = map(float, words[:7])
                blamed = dict(zip(map(int, words[7::2]), map(int, words[8::2]), strict=True))
                counters.hops.append(
                    HopCounters(offered, arrived, attempts, failures, queue_drops, retry_drops, air_s, blamed)
                )
            else:
                counters.sending_s.append(float(words[0]))
                counters.busy_s.append(float(words[1]))
        return counters


def _add(lines: list[str], *words: object) -> int:
    lines.append(" ".join(map(str, words)))
    return len(lines) - 1
