"""The cheapest route for one demand, with a channel for each hop, under given prices."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count

from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.model.airtime import weight
from meshloom_controller.planning.model.solution import Hop, PathFlow, Tuning

_VISITS = 2
"""How often a node is expanded: arriving on a new channel may use up the radio that leaving needs."""

Channels = tuple[int | None, ...]


@dataclass(slots=True)
class Router:
    finder: PathFinder
    running: Tuning
    """Channels that cost no retune."""
    needed: Tuning
    """Channels that must stay."""
    may_retune: bool

    def cheapest(
        self,
        demand: int,
        within: Collection[int],
        price: Callable[[Hop], float],
        retune_cost: float,
        cutoff: float,
    ) -> PathFlow | None:
        """Search the nodes `within`. A hop is priced only when it reaches the head of the queue."""
        source, target = self.finder.network.ends[demand]
        given = self.finder.given(demand)
        prefixes = (
            None if given is None else {path[:end] for path in given for end in range(2, len(path) + 1)}
        )
        order = count()
        queue: list[tuple[float, int, bool, Path, Channels]] = [(0.0, 0, True, (source,), ())]
        visits: Counter[int | Path] = Counter()
        while queue:
            cost, _, priced, nodes, channels = heappop(queue)
            node = nodes[-1]
            place = node if prefixes is None else nodes
            if visits[place] >= _VISITS:
                continue
            if not priced:
                cost += (
                    price((nodes[-2], node, channels[-1])) if not self._clashes(nodes, channels) else math.inf
                )
                if cost < cutoff:
                    heappush(queue, (cost, next(order), True, nodes, channels))
                continue
            if node == target:
                return PathFlow(demand, 0.0, nodes, channels)
            held = self.needed[node].union(channel for channel in channels[-1:] if channel)
            visits[place] += _VISITS if held == self.needed[node] else 1
            for other in self.finder.adjacent(node):
                if prefixes is not None:
                    allowed = (*nodes, other) in prefixes
                else:
                    relays = other == target or other not in self.finder.drained
                    allowed = relays and other in within and visits[other] < _VISITS and other not in nodes
                for channel, retunes in self._choices(node, held, other) if allowed else ():
                    if (total := cost + retunes * retune_cost) < cutoff:
                        heappush(queue, (total, next(order), False, (*nodes, other), (*channels, channel)))
        return None

    def _choices(self, a: int, held: frozenset[int], b: int) -> Iterator[tuple[int | None, int]]:
        """List the channels that a link can take, each with the number of radios to retune."""
        fits, needed = self.finder.network.fits, self.needed[b]
        free_a, free_b = held | self.running[a], needed | self.running[b]
        shared = free_a & free_b
        for channel in self.finder.channels(a, b):
            if channel is None:
                yield None, 0
                continue
            if not (self.may_retune or channel in shared):
                continue
            if (channel in held or fits(a, held | {channel})) and (
                channel in needed or fits(b, needed | {channel})
            ):
                yield channel, (channel not in free_a) + (channel not in free_b)

    def _clashes(self, nodes: Path, channels: Channels) -> bool:
        """Say whether the exclusive model bars the last hop because of an earlier one."""
        network = self.finder.network
        if network.scenario.model != "exclusive":
            return False
        *earlier, last = zip(nodes, nodes[1:], channels, strict=False)
        return any(weight(network, last, hop) for hop in earlier)
