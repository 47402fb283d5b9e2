"""Where a demand could go in an empty mesh: the links that can carry load, and paths over them."""

import math
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import pairwise

from meshloom_controller.planning.model.ledger import allowance
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.solvers.backbone import Seating

Path = tuple[int, ...]
Cost = Callable[[int, int], float]

_CABLE = (None,)


class Reach:
    def __init__(self, network: Network, pool: list[int]) -> None:
        self.network, self.pool = network, pool
        self.seating = Seating(network)
        self.drained = {node for node, spec in enumerate(network.scenario.nodes) if spec.drained}
        self._shared: dict[tuple[int, int], tuple[int, ...]] = {}
        self._adjacent: tuple[dict[int, list[int]], ...] = ({}, {})

    def channels(self, a: int, b: int) -> tuple[int | None, ...]:
        """Return the channels on which the link from a to b can carry load; (None,) for a cable."""
        network, seating = self.network, self.seating
        arc = network.arcs[a, b]
        if arc.wired:
            return _CABLE
        kinds = seating.kind[a], seating.kind[b]
        if kinds not in self._shared:
            self._shared[kinds] = tuple(
                c for c in self.pool if all(seating.fits(end, frozenset((c,))) for end in kinds)
            )
        nodes = network.scenario.nodes
        if arc.bands or nodes[a].foreign_airtime or nodes[b].foreign_airtime:
            return tuple(
                c for c in self._shared[kinds] if arc.capacity(c) and allowance(network, (a, b, c)) > 0
            )
        return self._shared[kinds]

    def adjacent(self, node: int, backward: int = 0) -> list[int]:
        """Return the nodes that this one can send to or, if `backward`, receive from."""
        known = self._adjacent[backward]
        if node not in known:
            known[node] = [
                other
                for other in self.network.neighbours[node]
                if (self.channels(other, node) if backward else self.channels(node, other))
            ]
        return known[node]

    def given(self, demand: int) -> list[Path] | None:
        """Return those of a demand's given paths that can carry load; None if it may take any path."""
        paths = self.network.scenario.demands[demand].paths
        if paths is None:
            return None
        indexed = dict.fromkeys(tuple(self.network.index[name] for name in path) for path in paths)
        return [
            path
            for path in indexed
            if self.drained.isdisjoint(path[1:-1]) and all(self.channels(*link) for link in pairwise(path))
        ]

    def fewest_hops(self, demand: int) -> Path | None:
        """Search from both ends with set operations, which is quick even across 10,000 nodes."""
        if (given := self.given(demand)) is not None:
            return min(given, key=len, default=None)
        ends = self.network.ends[demand]
        rings = [[{end}] for end in ends]
        seen = [{end} for end in ends]
        closed = self.drained.difference(ends)
        while not (met := rings[0][-1] & rings[1][-1]):
            side = len(seen[1]) < len(seen[0])
            ring = set[int]().union(*(self.adjacent(node, side) for node in rings[side][-1]))
            ring = ring - seen[side] - closed
            if not ring:
                return None
            rings[side].append(ring)
            seen[side] |= ring
        halves = [[min(met)], [min(met)]]
        for backward, half in enumerate(halves):
            for ring in reversed(rings[backward][:-1]):
                half.append(min(ring.intersection(self.adjacent(half[-1], not backward))))
        return (*reversed(halves[0]), *halves[1][1:])

    def cheapest(self, demand: int, cost: Cost) -> tuple[float, Path] | None:
        """Run Dijkstra from both ends, so that a dear spot around either end does not flood the mesh."""
        if (given := self.given(demand)) is not None:
            return min(((sum(map(cost, path, path[1:])), path) for path in given), default=None)
        ends = self.network.ends[demand]
        best = [{end: 0.0} for end in ends]
        before: list[dict[int, int]] = [{}, {}]
        queues = [[(0.0, end)] for end in ends]
        least, middle = math.inf, None
        while queues[0] and queues[1] and queues[0][0][0] + queues[1][0][0] < least:
            side = len(best[1]) < len(best[0])
            mine, theirs = best[side], best[not side]
            so_far, node = heappop(queues[side])
            for other in self.adjacent(node, side) if so_far <= mine[node] else ():
                total = so_far + (cost(other, node) if side else cost(node, other))
                if total < mine.get(other, math.inf) and (other not in self.drained or other in ends):
                    mine[other], before[side][other] = total, node
                    heappush(queues[side], (total, other))
                    if other in theirs and total + theirs[other] < least:
                        least, middle = total + theirs[other], other
        if middle is None:
            return None
        return least, (*reversed(list(_back(before[0], middle))), middle, *_back(before[1], middle))


def _back(before: dict[int, int], node: int) -> Iterator[int]:
    while node in before:
        node = before[node]
        yield node
