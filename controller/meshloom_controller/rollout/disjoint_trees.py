"""Two trees towards a destination, whose paths from any node share no link or relay that they could avoid.

These are the redundant trees of Médard, Finn, Barry and Gallager. Nodes are put in an order in which each
has a lower and a higher neighbour, with the destination at both ends. One tree only descends and the other
only climbs, so whichever neighbour fails, one of the two stays clear of it.

The order grows outwards from the destination by ears: paths of new nodes between two that have their place.
Taking the nearest nodes first keeps both trees close to the shortest paths.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshloom_controller.planning.graph.blocks import blocks_of

Nodes = NDArray[np.int32]
Arcs = Sequence[Mapping[int, float]]
"""For each node, the cost of sending to each neighbour."""

SLOW_LINK = 4.0
"""An ear of one node is taken without a search, unless its second link costs this many times its first."""


@dataclass(frozen=True, slots=True)
class TreePair:
    next_nodes: tuple[Nodes, Nodes]
    """Each node's next one on the descending and on the climbing tree, or -1."""
    ranks: Nodes

    def avoiding(self, node: int | NDArray[np.integer], neighbour: int | Nodes) -> NDArray[np.bool_]:
        """Return the index of the tree that leads from a node to the destination without this neighbour."""
        down, up = self.next_nodes
        is_lower = self.ranks[neighbour] < self.ranks[node]
        return np.asarray((down[node] == neighbour) | (is_lower & (up[node] != neighbour)))


def disjoint_trees(
    count: int, costs: Mapping[tuple[int, int], float], destinations: Sequence[int]
) -> Iterator[TreePair]:
    """Yield the pair for each destination. Links that work one way only are not used."""
    both_ways = {(a, b): cost for (a, b), cost in costs.items() if (b, a) in costs}
    arcs: list[dict[int, float]] = [{} for _ in range(count)]
    for (a, b), cost in both_ways.items():
        arcs[a][b] = cost
    blocks = blocks_of(arcs)
    sources, targets = np.array(list(both_ways), np.int32).reshape(-1, 2).T
    backwards = csr_array((list(both_ways.values()), (targets, sources)), (count, count), np.float64)
    for destination in destinations:
        (distances,), (parents,) = dijkstra(backwards, indices=[destination], return_predecessors=True)
        order = _Order(arcs, blocks, destination, distances.tolist())
        parent_of = parents.tolist()
        for node in np.argsort(distances, kind="stable").tolist():
            if parent_of[node] >= 0:
                order.place(node, parent_of[node])
        yield order.trees()


class _Order:
    """The order of the nodes for one destination, and the two trees, as they grow."""

    def __init__(
        self, arcs: Arcs, blocks: Sequence[Mapping[int, int]], destination: int, distances: Sequence[float]
    ) -> None:
        count = len(arcs)
        self._arcs, self._blocks, self._distances = arcs, blocks, distances
        self._keys = [0] * count
        """Nodes sort by these. 0 is for a node that has no place yet."""
        self._keys[destination] = 1
        self._gap = 1 << count
        """Halved for each node, so that a key plus the gap comes directly after that key."""
        self._exits: dict[int, int] = {}
        """For each biconnected block, the node through which all its paths leave it."""
        self._down, self._up = [-1] * count, [-1] * count
        self._down_cost, self._up_cost = [0.0] * count, [0.0] * count

    def place(self, node: int, parent: int) -> None:
        if self._keys[node]:
            return
        block = self._blocks[node][parent]
        is_new = block not in self._exits
        way_out = self._exits.setdefault(block, parent)
        other = None if is_new else self._second_neighbour(node, parent, way_out)
        ear = [parent, node, other] if other is not None else self._search(node, parent, block, is_new)
        # The way out of a block is both its lowest and its highest node, so it can be either end.
        if parent == way_out:
            descends_to_parent = self._up_cost[ear[-1]] <= self._down_cost[ear[-1]]
        else:
            descends_to_parent = self._keys[parent] < self._keys[ear[-1]]
        self._insert(ear if descends_to_parent else ear[::-1])

    def trees(self) -> TreePair:
        ranks = np.empty(len(self._keys), np.int32)
        ranks[sorted(range(len(ranks)), key=self._keys.__getitem__)] = np.arange(len(ranks))
        return TreePair((np.array(self._down, np.int32), np.array(self._up, np.int32)), ranks)

    def _second_neighbour(self, node: int, parent: int, way_out: int) -> int | None:
        """Return the best placed neighbour besides the parent, if there is one on a good link."""
        keys, down_cost, up_cost = self._keys, self._down_cost, self._up_cost
        arcs, parent_key = self._arcs[node], keys[parent]
        best, least, most = None, math.inf, SLOW_LINK * arcs[parent]
        for other, cost in arcs.items():
            if keys[other] and other != parent and cost <= most:
                if parent == way_out:
                    total = cost + min(down_cost[other], up_cost[other])
                elif keys[other] < parent_key:
                    total = cost + down_cost[other] + up_cost[parent]
                else:
                    total = cost + up_cost[other] + down_cost[parent]
                if total < least:
                    best, least = other, total
        return best

    def _search(self, start: int, parent: int, block: int, is_new: bool) -> list[int]:
        """Find the shortest ear. The first of a block returns to the parent, on a bridge by the same link."""
        came_from: dict[int, int] = {}
        queue = [(0.0, 0.0, start, parent)]
        while queue:
            _, spent, node, before = heappop(queue)
            if node in came_from:
                continue
            came_from[node] = before
            if self._keys[node]:
                ear = [node]
                while ear[-1] != start:
                    ear.append(came_from[ear[-1]])
                return [parent, *reversed(ear)]
            for other, cost in self._arcs[node].items():
                if self._blocks[node][other] == block and (other != parent or (is_new and node != start)):
                    heappush(queue, (spent + cost + self._distances[other], spent + cost, other, node))
        return [parent, start, parent]

    def _insert(self, ear: Sequence[int]) -> None:
        """Place an ear's inner nodes directly after its first."""
        arcs, inner = self._arcs, range(1, len(ear) - 1)
        for place in inner:
            node, lower = ear[place], ear[place - 1]
            self._gap >>= 1
            self._keys[node] = self._keys[lower] + self._gap
            self._down[node], self._down_cost[node] = lower, self._down_cost[lower] + arcs[node][lower]
        for place in reversed(inner):
            node, higher = ear[place], ear[place + 1]
            self._up[node], self._up_cost[node] = higher, self._up_cost[higher] + arcs[node][higher]
