"""Each node's newest figures for its links, told apart from reports that only repeat them."""

import math
from typing import NamedTuple

from meshloom_controller.state.link_traffic import LinkReading, RadioLink, links_from
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.traffic.diagnosis import Readings


class LinkSample(NamedTuple):
    """A node's figures for its links, and the time that they cover."""

    links: Readings
    began_at: float
    came_at: float
    changed_at: float


_NO_SAMPLE = LinkSample({}, -math.inf, -math.inf, -math.inf)


class LinkSamples:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._by_sender: dict[str, LinkSample] = {}
        self._fresh: set[str] = set()

    def on_report(self, node: str, now: float) -> None:
        links, state, old = links_from(self._mesh, node), self._mesh.nodes[node], self.of(node)
        has_changed = _figures(links) != _figures(old.links)
        # Reports in between the regular ones repeat the figures.
        if has_changed or now - old.came_at >= state.reading_gap_s:
            began_at = max(now - state.interval_s, old.changed_at if has_changed else -math.inf)
            self._by_sender[node] = LinkSample(links, began_at, now, now if has_changed else old.changed_at)
            self._fresh.add(node)

    def of(self, node: str) -> LinkSample:
        return self._by_sender.get(node, _NO_SAMPLE)

    def take_fresh(self) -> list[str]:
        """Return the nodes with a new sample, and forget those that are offline."""
        self._by_sender = {node: each for node, each in self._by_sender.items() if self._mesh.is_online(node)}
        fresh, self._fresh = sorted(self._fresh), set()
        return fresh

    def readings(self) -> dict[RadioLink, LinkReading]:
        return {link: each for sample in self._by_sender.values() for link, each in sample.links.items()}


def _figures(readings: Readings) -> dict[RadioLink, tuple[float, float]]:
    return {link: (each.sent_mbps, each.loss) for link, each in readings.items()}
