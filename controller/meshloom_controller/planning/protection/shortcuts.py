"""The links that are not tuned, by how much exposed traffic each would give a way around."""

from collections import defaultdict
from dataclasses import dataclass

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.protection.exposure import RELAY_WEIGHT, Exposure


@dataclass(frozen=True, slots=True)
class Shortcut:
    ends: tuple[int, int]
    gain: float
    blocks: frozenset[int]
    """Those that it would make into one. None of them, if it joins two islands."""


def shortcuts(network: Network, exposure: Exposure) -> list[Shortcut]:
    """Return the useful ones, the best first."""
    blocks = exposure.topology.blocks
    tree = _BlockTree(blocks)
    bridge_mbps = {blocks[a].get(b): mbps for (a, b), mbps in exposure.links.items()}
    found = []
    for a, b in network.arcs:
        if a > b or b in blocks[a]:
            continue
        way = tree.between(a, b)
        crossed = [~each for each in way[1::2]]
        gain = sum(bridge_mbps.get(block, 0.0) for block in crossed)
        for came, relay, goes in zip(crossed, way[2::2], crossed[1:], strict=False):
            gain += RELAY_WEIGHT * exposure.relays.get((relay, min(came, goes), max(came, goes)), 0.0)
        if gain or not way:
            found.append(Shortcut((a, b), gain, frozenset(crossed)))
    return sorted(found, key=lambda each: -each.gain)


class _BlockTree:
    """A forest in which each block is joined to its nodes. Block number n goes by ~n."""

    def __init__(self, blocks: list[dict[int, int]]) -> None:
        joined: dict[int, set[int]] = defaultdict(set)
        for node, links in enumerate(blocks):
            for block in links.values():
                joined[node].add(~block)
                joined[~block].add(node)
        self._parent: dict[int, int] = {}
        self._depth: dict[int, int] = {}
        for root in range(len(blocks)):
            reached = [] if root in self._depth else [root]
            self._depth.setdefault(root, 0)
            for here in reached:
                for there in joined[here]:
                    if there not in self._depth:
                        self._parent[there], self._depth[there] = here, self._depth[here] + 1
                        reached.append(there)

    def between(self, a: int, b: int) -> list[int]:
        """Return the nodes and blocks from a to b in turn, or nothing if no way joins them."""
        from_a, from_b = [a], [b]
        while from_a[-1] != from_b[-1]:
            deeper = from_a if self._depth[from_a[-1]] >= self._depth[from_b[-1]] else from_b
            if deeper[-1] not in self._parent:
                return []
            deeper.append(self._parent[deeper[-1]])
        return from_a + from_b[-2::-1]
