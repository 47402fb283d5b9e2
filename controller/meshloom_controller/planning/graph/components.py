"""The parts into which channels cut a mesh, and the channels that hold it together."""

from collections.abc import Iterable

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import busy_channels
from meshloom_controller.planning.model.solution import RadioHop, Solution, Tuning


class Components:
    """Union-find over nodes."""

    def __init__(self, size: int, links: Iterable[tuple[int, int]] = ()) -> None:
        self._parent = list(range(size))
        self.count = size
        for a, b in links:
            self.join(a, b)

    def of(self, node: int) -> int:
        parent = self._parent
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    def join(self, a: int, b: int) -> None:
        a, b = self.of(a), self.of(b)
        if a != b:
            self._parent[a] = b
            self.count -= 1


def components_of(network: Network, tuned: Tuning) -> Components:
    """Return the parts into which these channels cut the mesh."""
    joined = (
        (a, b)
        for (a, b), arc in network.arcs.items()
        if arc.wired or (any(map(arc.capacity, tuned[a] & tuned[b])) if arc.varies else tuned[a] & tuned[b])
    )
    return Components(len(tuned), joined)


def is_connected(network: Network, tuned: Tuning) -> bool:
    if not network.scenario.keep_connected:
        return True
    islands = components_of(network, tuned)
    return islands.count <= 1 or all(islands.of(a) == islands.of(b) for a, b in network.arcs)


def idle_joins(network: Network, busy: Tuning, tuned: Tuning) -> list[RadioHop]:
    """Return the links that, beyond those on `busy` channels, are enough to hold the mesh as it is."""
    if not network.scenario.keep_connected:
        return []
    islands = components_of(network, busy)
    offers = sorted(
        ((channel not in busy[a]) + (channel not in busy[b]), channel, a, b)
        for (a, b), arc in network.arcs.items()
        if not arc.wired
        and (a < b or arc.varies or network.arcs[b, a].varies)
        and islands.of(a) != islands.of(b)
        for channel in tuned[a] & tuned[b]
        if arc.capacity(channel)
    )
    joins = []
    for _, channel, a, b in offers:
        if islands.of(a) != islands.of(b):
            islands.join(a, b)
            joins.append((a, b, channel))
    return joins


def needed_channels(network: Network, solution: Solution) -> list[frozenset[int]]:
    """Return the solution's channels, less those that neither carry a flow nor hold the mesh together."""
    needed = busy_channels(network, solution.flows)
    for a, b, channel in idle_joins(network, needed, solution.tuned):
        needed[a] |= {channel}
        needed[b] |= {channel}
    return needed
