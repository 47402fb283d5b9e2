"""What each radio link carries, as its sender last reported it."""

from dataclasses import dataclass

from meshloom_controller.state.mesh import Mesh
from meshloom_schemas.channels import channel_of

RadioLink = tuple[str, str, int]
"""Sender, receiver and channel."""


@dataclass(frozen=True, slots=True)
class LinkReading:
    """The first three are as in the wire's `LinkTraffic`."""

    sent_mbps: float
    retries: float
    loss: float
    reported_mbps: float
    """The capacity, as the driver has it."""
    busy: float | None
    """Of the busier of its two radios."""
    sending: float | None
    """Of the sender's radio, to any peer."""

    @property
    def offered_mbps(self) -> float:
        """With what was lost. That cannot be told where nearly all is, and is then taken to be 1 Mbit/s."""
        return self.sent_mbps / (1 - self.loss) if self.loss < 0.98 else 1.0


def links_from(mesh: Mesh, name: str) -> dict[RadioLink, LinkReading]:
    """Return the node's links that carry traffic. Of two on one channel to one node, the busier counts."""
    found: dict[RadioLink, LinkReading] = {}
    for port in (state.port for state in mesh.nodes[name].ports.values()):
        if port.role != "radio" or not port.mhz or not (channel := channel_of(port.mhz)):
            continue
        for peer in port.peers:
            if (traffic := peer.traffic) is None:
                continue
            other = mesh.nodes.get(mesh.claims.mac_owner.get(peer.mac, ""))
            if other is None or other.id == name or peer.mac not in other.ports:
                continue
            link = name, other.id, channel
            if link not in found or traffic.sent_mbps > found[link].sent_mbps:
                shares = [each for each in (port.busy, other.ports[peer.mac].port.busy) if each is not None]
                busy = max(shares, default=None)
                found[link] = LinkReading(
                    traffic.sent_mbps, traffic.retries, traffic.loss, peer.mbps, busy, port.sending
                )
    return found
