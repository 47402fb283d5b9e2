"""Fallback routes: from every node to every other, for traffic that no demand describes."""

import hashlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshloom_controller.rollout.disjoint_trees import TreePair, disjoint_trees
from meshloom_schemas.wire import NO_HOP, Hop, Tree

DRAINED_COST = 1e6
"""A drained node relays only where there is no other way."""
ROWS_AT_ONCE = 32
"""Bounds memory, and lets other threads run in between."""
DETOUR_BUDGET = 160_000
"""Nodes times destinations that get detour trees. Up to 400 nodes, that is every destination."""


def label_of(*parts: bytes) -> int:
    digest = hashlib.blake2b(digest_size=6)
    for part in parts:
        digest.update(part)
    return int.from_bytes(digest.digest()) or 1


def most_with_detours(nodes: int) -> int:
    """Return how many destinations get detours in a mesh of this size."""
    return DETOUR_BUDGET // max(nodes, 1)


class FallbackTrees:
    """The shortest paths between all nodes, and the two detour trees that protect them.

    Nodes are indices into `numbers`. Each arc has its hop and its Mbit/s; paths take the least airtime.
    `destinations` lists all nodes, those first that most need a detour.
    """

    def __init__(
        self,
        numbers: Sequence[int],
        arcs: Mapping[tuple[int, int], tuple[Hop, float]],
        drained: Collection[int],
        destinations: Sequence[int],
    ) -> None:
        self._numbers = numbers
        count = len(numbers)
        hops: list[list[Hop]] = [[] for _ in numbers]
        places = []
        for (a, _), (hop, _) in arcs.items():
            places.append(len(hops[a]))
            hops[a].append(hop)
        self._hops = [tuple(each) for each in hops]
        self._places = np.array(places, np.uint8)
        self._sources, self._targets = np.array(list(arcs), np.int32).reshape(-1, 2).T
        costs = {(a, b): 1 / mbps + DRAINED_COST * (b in drained) for (a, b), (_, mbps) in arcs.items()}
        # Searched backwards from each destination, so that a node's predecessor is its next hop.
        self._backwards = csr_array((list(costs.values()), (self._targets, self._sources)), (count, count))
        shape = (count, max(numbers, default=0) + 1)
        self._choices = np.full((3, *shape), NO_HOP, np.uint8)
        """For the shortest paths and then for each detour tree: by node, and by destination's number."""
        self._detour_choices = np.zeros(shape, np.uint8)
        self._pairs: dict[int, TreePair] = {}
        if arcs:
            protected = destinations[: most_with_detours(count)]
            self._pairs = dict(zip(protected, disjoint_trees(count, costs, protected), strict=True))
            self._choose()
        mesh = repr((numbers, hops)).encode()
        self._label = label_of(mesh, self._choices[0].tobytes())
        both = label_of(mesh, self._choices.tobytes(), self._detour_choices.tobytes()).to_bytes(6)
        self._detours = (label_of(both, b"0"), label_of(both, b"1")) if self._pairs else ()

    def trees_of(self, node: int) -> tuple[Tree, ...]:
        """Return a node's part of the shortest paths, and then of the detour trees."""
        hops = self._hops[node]
        shortest, *others = (choices[node].tobytes().hex() for choices in self._choices)
        digits = (self._detour_choices[node] + ord("0")).tobytes().decode() if self._detours else ""
        detours = (Tree(label, hops, choices) for label, choices in zip(self._detours, others, strict=False))
        return Tree(self._label, hops, shortest, self._detours, digits), *detours

    def detour(self, node: int, neighbour: int, destination: int) -> int | None:
        """Return the label of the tree on which a node reaches a destination without this neighbour."""
        pair = self._pairs.get(destination)
        return self._detours[int(pair.avoiding(node, neighbour))] if pair else None

    def nearest_two(self, gateways: Sequence[int]) -> list[tuple[int | None, int | None]]:
        """Return the numbers of each node's nearest gateway, and of the next nearest."""
        if not gateways or not self._backwards.nnz:
            return [(None, None)] * len(self._numbers)
        distances = dijkstra(self._backwards, indices=np.array(gateways))
        found: list[tuple[int | None, int | None]] = []
        for node, order in enumerate(np.argsort(distances, axis=0, kind="stable")[:2].T):
            reached = [self._numbers[gateways[each]] for each in order if np.isfinite(distances[each, node])]
            first, second, *_ = *reached, None, None
            found.append((first, second))
        return found

    def _choose(self) -> None:
        count = len(self._numbers)
        everyone = np.arange(count)
        for start in range(0, count, ROWS_AT_ONCE):
            destinations = everyone[start : start + ROWS_AT_ONCE]
            _, next_nodes = dijkstra(self._backwards, indices=destinations, return_predecessors=True)
            for destination, next_node in zip(destinations.tolist(), next_nodes, strict=True):
                number, pair = self._numbers[destination], self._pairs.get(destination)
                for tree, towards in enumerate((next_node, *(pair.next_nodes if pair else ()))):
                    taken = towards[self._sources] == self._targets
                    self._choices[tree, self._sources[taken], number] = self._places[taken]
                if pair:
                    self._detour_choices[:, number] = pair.avoiding(everyone, np.maximum(next_node, 0))
