"""Where a demand could go in an empty mesh: the links that can carry traffic, and paths over them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from heapq import heappop, heappush
from itertools import pairwise

from meshloom_controller.planning.graph.blocks import blocks_of
from meshloom_controller.planning.model.airtime import allowance
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool

Path = tuple[int, ...]

_STEPS_A_PATH = 100


class PathFinder:
    def __init__(self, network: Network, pool: list[int] | None = None) -> None:
        """`pool` holds the channels to consider. By default it is enough to tell which links are usable."""
        self.network, self.pool = network, channel_pool(network, spare=1) if pool is None else pool
        self.drained = {node for node, spec in enumerate(network.scenario.nodes) if spec.drained}
        self._shared: dict[tuple[int, int], tuple[int, ...]] = {}
        self._adjacent: tuple[dict[int, list[int]], ...] = ({}, {})

    def channels(self, a: int, b: int) -> tuple[int | None, ...]:
        """Return the channels on which the link from a to b can carry traffic; (None,) for a cable."""
        network = self.network
        arc = network.arcs[a, b]
        if arc.wired:
            return (None,)
        kinds = network.kind[a], network.kind[b]
        if kinds not in self._shared:
            self._shared[kinds] = tuple(
                c for c in self.pool if all(network.fits(end, frozenset((c,))) for end in kinds)
            )
        nodes = network.scenario.nodes
        if arc.varies or nodes[a].foreign_airtime or nodes[b].foreign_airtime:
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
        """Return those of a demand's given paths that can carry traffic; None if it may take any path."""
        paths = self.network.scenario.demands[demand].paths
        if paths is None:
            return None
        indexed = dict.fromkeys(tuple(self.network.index[name] for name in path) for path in paths)
        return [
            path
            for path in indexed
            if self.drained.isdisjoint(path[1:-1]) and all(self.channels(*link) for link in pairwise(path))
        ]

    def cheapest(self, demand: int, cost: Callable[[int, int], float]) -> tuple[float, Path] | None:
        if (given := self.given(demand)) is not None:
            priced = ((sum(map(cost, path, path[1:])), path) for path in given)
            return min((each for each in priced if each[0] < math.inf), default=None)
        return self._dijkstra(self.network.ends[demand], cost)

    def _dijkstra(
        self, ends: tuple[int, int], cost: Callable[[int, int], float]
    ) -> tuple[float, Path] | None:
        """Search from both ends, so that a dear spot around either end does not flood the mesh."""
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

    def fewest_hops(self, demand: int) -> Path | None:
        found = self.cheapest(demand, lambda a, b: 1.0)
        return found[1] if found else None

    def every_path(self, demand: int, most: int) -> list[Path] | None:
        """Return all of a demand's paths; None if it has more than `most`, or they take too long to list."""
        if (given := self.given(demand)) is not None:
            return given
        source, target = self.network.ends[demand]
        found: list[Path] = []
        walks: list[Path] = [(source,)]
        for _ in range(_STEPS_A_PATH * (most + 1)):
            if not walks or len(found) > most:
                break
            if (walk := walks.pop())[-1] == target:
                found.append(walk)
            elif len(walk) == 1 or walk[-1] not in self.drained:
                walks += [(*walk, node) for node in reversed(self.adjacent(walk[-1])) if node not in walk]
        return None if walks or len(found) > most else found

    def cuts(self, demand: int) -> list[list[tuple[int, int]]]:
        """Return sets of links, of each of which every path takes one: those at each end, and each bridge."""
        source, target = self.network.ends[demand]
        crossed = pairwise(self.fewest_hops(demand) or ())
        return [
            [(source, node) for node in self.adjacent(source)],
            [(node, target) for node in self.adjacent(target, backward=True)],
            *([link] for link in crossed if link in self._bridges),
        ]

    def shortest(self, demand: int, k: int) -> list[Path]:
        """Return the demand's given paths, or else up to k with the fewest hops, the quicker first."""
        if (given := self.given(demand)) is not None:
            return given
        # Yen's method: each further path leaves an earlier one at some node, by a link that none took there.
        target, paths = self.network.ends[demand][1], list[Path]()
        taken: dict[Path, set[int]] = defaultdict(set)
        waiting: list[tuple[float, Path, int]] = []
        roots: list[Path] = [self.network.ends[demand][:1]]
        while len(paths) < k:
            for root in roots:
                if rest := self._dijkstra(
                    (root[-1], target), partial(self._length_beyond, root, taken[root])
                ):
                    length = sum(map(self._length, root, root[1:])) + rest[0]
                    heappush(waiting, (length, root[:-1] + rest[1], len(root)))
            if not waiting:
                break
            _, path, shared = heappop(waiting)
            paths.append(path)
            roots = [path[:end] for end in range(shared, len(path))]
            for root in roots:
                taken[root].add(path[len(root)])
        return paths

    def _length(self, a: int, b: int) -> float:
        arc = self.network.arcs[a, b]
        return 0.01 if arc.wired else 1 + 0.01 * self._slowest_mbps / arc.mbps

    def _length_beyond(self, root: Path, taken: set[int], a: int, b: int) -> float:
        return math.inf if b in root or (a == root[-1] and b in taken) else self._length(a, b)

    @cached_property
    def _slowest_mbps(self) -> float:
        return min((arc.mbps for arc in self.network.arcs.values()), default=1.0)

    @cached_property
    def _bridges(self) -> set[tuple[int, int]]:
        nodes = range(len(self.network.names))
        blocks = blocks_of([{*self.adjacent(node), *self.adjacent(node, backward=True)} for node in nodes])
        sizes = Counter(block for links in blocks for block in links.values())
        return {(a, b) for a in nodes for b, block in blocks[a].items() if sizes[block] == 2}


def _back(before: dict[int, int], node: int) -> Iterator[int]:
    while node in before:
        node = before[node]
        yield node
