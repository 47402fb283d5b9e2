"""The part of the agent's config that its logic needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

RoutingDaemon = Literal["babeld"]


@dataclass(frozen=True, slots=True)
class Timing:
    report_s: float = 5.0
    probe_s: float = 0.5
    dead_after_s: float = 2.0
    """A neighbour whose probes stay away for this long is dead."""
    echo_s: float = 0.08
    """How often a link that carries traffic is probed."""
    detour_after_s: float = 0.25
    """How long its echoes must stay away before its traffic takes the detour."""
    revert_after_s: float = 15.0
    """In-band: after a retune, how long to wait for the broker before going back."""
    lost_after_s: float = 30.0
    """How long to be without any way to the broker before searching for the mesh."""
    dwell_s: float = 5.0
    """How long a search listens on one channel. It must cover peering."""
    repair_s: float = 30.0
    """How often forwarding is checked for drift."""

    @property
    def keepalive_s(self) -> int:
        """MQTT's keepalive is longer on a slow router, but under the minute after which a relay hangs up."""
        return min(max(round(5 * self.dead_after_s), 10), 40)


@dataclass(frozen=True, slots=True)
class Settings:
    node: str
    in_band: bool = False
    """Reach the broker through neighbours. Otherwise this node reaches it by itself, and relays for them."""
    home_mhz: tuple[int, ...] = (5180, 2412)
    """Each radio's home is the first of these that it supports."""
    prefixes: tuple[str, ...] = ()
    position: tuple[float, float] | None = None
    demands: Mapping[str, float] = field(default_factory=dict)
    """Declared Mbit/s, by target node."""
    timing: Timing = Timing()
    label: str = ""
    routing_daemon: RoutingDaemon | None = None
    """It keeps running beside the agent, and carries whatever has no live path."""
    outdoors: bool = False
