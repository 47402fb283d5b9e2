"""Inequalities that every valid plan obeys: the most airtime that a set of links has on all channels."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import ConflictGraph
from meshloom_controller.planning.graph.paths import PathFinder
from meshloom_controller.planning.model.airtime import allowance
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool

_EXCESS = 1 + 1e-4


@dataclass(frozen=True, slots=True)
class Limit:
    """The airtime of these media, summed over all channels, is at most `airtime`."""

    media: frozenset[int]
    airtime: float


class Limits:
    """A medium is a wireless link, by its number in `ConflictGraph`, or one direction of a cable."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.finder = PathFinder(network)
        links = sorted((a, b) for (a, b), arc in network.arcs.items() if a < b and not arc.wired)
        self.conflicts = ConflictGraph(network, links)
        self._clean = set(self.finder.pool).difference(channel_pool(network, spare=0))
        """Stands for as many channels as needed, where the scenario sets no list."""
        cables = (pair for pair, arc in network.arcs.items() if arc.wired)
        self._cables = {pair: -1 - number for number, pair in enumerate(cables)}
        self._noisy = any(node.foreign_airtime for node in network.scenario.nodes)
        self._kinds: dict[frozenset[tuple[int, float]], frozenset[tuple[int, float]]] = {}
        self._at_node: dict[int, Limit] = {}
        self._rooms = cache(self._find_rooms)
        self._channels = cache(self._find_channels)
        self.use = cache(self._find_use)

    def _find_use(self, a: int, b: int) -> tuple[int, float]:
        """Return an arc's medium and the least airtime that one Mbit/s takes on it."""
        arc = self.network.arcs[a, b]
        if arc.wired:
            return self._cables[a, b], 1 / arc.mbps
        mbps = max(map(arc.capacity, self.finder.channels(a, b))) if arc.varies else arc.mbps
        return self.conflicts.number[min(a, b), max(a, b)], 1 / mbps

    def _find_rooms(self, link: int) -> frozenset[tuple[int, float]]:
        """Return a link's channels, each with the airtime that foreign networks leave on it."""
        a, b = self.conflicts.links[link]
        channels = {*self.finder.channels(a, b), *self.finder.channels(b, a)}
        limit = self.network.scenario.airtime_limit
        rooms = frozenset(
            (c, allowance(self.network, (a, b, c)) if self._noisy else limit) for c in channels if c
        )
        return self._kinds.setdefault(rooms, rooms)

    def of_clique(self, links: list[int], channels: float = math.inf) -> Limit:
        """Links that all interfere have the airtime of one on each channel, and use at most `channels`."""
        best: dict[int, float] = {}
        for rooms in set(map(self._rooms, links)):
            for channel, room in rooms:
                best[channel] = max(room, best.get(channel, 0.0))
        if not self._clean.isdisjoint(best):
            return Limit(frozenset(links), channels * self.network.scenario.airtime_limit)
        rooms_by_size = sorted(best.values(), reverse=True)
        return Limit(frozenset(links), sum(rooms_by_size[: int(min(channels, len(best)))]))

    def broken_by_cables(self, airtime: Mapping[int, float]) -> list[Limit]:
        return [
            Limit(frozenset((medium,)), 1.0)
            for medium, used in airtime.items()
            if medium < 0 and used > _EXCESS
        ]

    def broken_by_radios(self, airtime: Mapping[int, float]) -> Iterator[Limit]:
        """A node's links all interfere, and use no more channels than it has radios."""
        at: dict[int, float] = defaultdict(float)
        for link, used in airtime.items():
            for end in self.conflicts.links[link] if link >= 0 else ():
                at[end] += used
        for node, used in at.items():
            radios = self.network.radios[node]
            if node not in self._at_node:
                channels = math.inf if radios is None else len(radios)
                self._at_node[node] = self.of_clique(self.conflicts.at[node], channels)
            broken = used > self._at_node[node].airtime * _EXCESS
            if broken and (not self.network.weighted or self.conflicts.is_clique(self.conflicts.at[node])):
                yield self._at_node[node]

    def broken_by_cliques(self, airtime: Mapping[int, float], budget: Budget) -> Iterator[Limit]:
        """Look among all links, then among those that are confined to each smaller set of channels."""
        wireless = {link: used for link, used in airtime.items() if link >= 0}
        families = {frozenset(self.finder.pool), *map(self._channels, wireless)}
        for family in sorted(families, key=lambda each: (-len(each), sorted(each))):
            if budget.spent():
                return
            if self._clean.isdisjoint(family):
                yield from self._broken_within(family, wireless, budget)

    def _broken_within(
        self, family: frozenset[int], airtime: Mapping[int, float], budget: Budget
    ) -> Iterator[Limit]:
        inside = {link: used for link, used in airtime.items() if self._channels(link) <= family}
        least = min((sum(room for _, room in rooms) for rooms in set(map(self._rooms, inside))), default=0.0)
        for weight, clique in self.conflicts.heavy_cliques(inside, least * _EXCESS, budget):
            narrow = self.of_clique(clique)
            if weight > narrow.airtime * _EXCESS:
                wide = self.of_clique(
                    [k for k in self.conflicts.completed(clique) if self._channels(k) <= family]
                )
                yield wide if weight > wide.airtime * _EXCESS else narrow

    def _find_channels(self, link: int) -> frozenset[int]:
        return frozenset(channel for channel, _ in self._rooms(link))
