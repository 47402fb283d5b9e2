"""The conflict graph over links, and its cliques. A set of links is a bit mask, for speed.

In the contention model two links conflict if each weighs 1 or more on the other, in both directions.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool

if TYPE_CHECKING:
    from meshloom_controller.planning.model.weights import WeightTable

Link = tuple[int, int]


def members(mask: int) -> Iterator[int]:
    """Yield the place of each set bit, lowest first."""
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


class ConflictGraph:
    def __init__(self, network: Network, links: Sequence[Link]) -> None:
        self.network, self.links = network, links
        self.number = {link: number for number, link in enumerate(links)}
        self.at: list[list[int]] = [[] for _ in network.names]
        """For each node, its links."""
        for number, (a, b) in enumerate(links):
            self.at[a].append(number)
            self.at[b].append(number)
        self._touching = cache(lambda node: sum(1 << link for link in self.at[node]))
        self._heard = cache(self._find_heard)
        self.of = cache(self._find_conflicts)

    def _find_conflicts(self, link: int) -> int:
        """Return the other links that interfere with this one."""
        a, b = self.links[link]
        if self.network.weighted:
            found = set.intersection(*(table.taking_turns_with((a, b)) for table in self._tables))
            return sum(1 << self.number[other] for other in found) & ~(1 << link)
        return (self._heard(a) | self._heard(b)) & ~(1 << link)

    @cached_property
    def _tables(self) -> "set[WeightTable]":
        return set(map(self.network.weights, channel_pool(self.network, spare=1)))

    def is_clique(self, links: Sequence[int]) -> bool:
        mask = sum(1 << link for link in links)
        return all(mask & ~self.of(link) == 1 << link for link in links)

    def _find_heard(self, node: int) -> int:
        heard = 0
        for other in self.network.near[node]:
            heard |= self._touching(other)
        return heard

    def heavy_cliques(
        self, airtime: Mapping[int, float], least: float, budget: Budget, overlap: int = 3
    ) -> Iterator[tuple[float, list[int]]]:
        """Grow a clique from each loaded link in turn, and yield those heavier than `least`.

        A link that already lies in `overlap` cliques is skipped.
        """
        loaded = sum(1 << link for link in airtime)
        covered = dict.fromkeys(airtime, 0)
        known: set[frozenset[int]] = set()
        for seed in sorted(airtime, key=lambda link: -airtime[link]):
            if budget.spent():
                return
            if covered[seed] >= overlap:
                continue
            around = self.of(seed) & loaded | 1 << seed
            nearby = list(members(around))
            if sum(map(airtime.__getitem__, nearby)) <= least:
                continue
            degree = {link: (self.of(link) & around).bit_count() + 1 for link in nearby}
            orders = (
                sorted(nearby, key=lambda link: -airtime[link] * degree[link] ** 2),
                sorted(nearby, key=lambda link: (-degree[link], -airtime[link])),
            )
            cliques = [self._grow([], -1, [seed, *order]) for order in orders]
            weight, clique = max((sum(map(airtime.__getitem__, clique)), clique) for clique in cliques)
            for link in clique:
                covered[link] += 1
            if weight > least and frozenset(clique) not in known:
                known.add(frozenset(clique))
                yield weight, clique

    def completed(self, clique: list[int]) -> list[int]:
        """Add unloaded links, the most central first, so that routes cannot just step around the clique."""
        open_links = -1
        for link in clique:
            open_links &= self.of(link)
        order = sorted(members(open_links), key=lambda link: -(self.of(link) & open_links).bit_count())
        return self._grow(list(clique), open_links, order)

    def _grow(self, clique: list[int], open_links: int, order: list[int]) -> list[int]:
        for link in order:
            if open_links >> link & 1:
                clique.append(link)
                open_links &= self.of(link)
        return clique

    def widened(self, clique: int) -> int:
        """Like `completed`, but slower and better: it ranks the links again after each one."""
        able = -1
        for link in members(clique):
            able &= self.of(link)
        while able:
            link = max(members(able), key=lambda each: (self.of(each) & able).bit_count())
            clique |= 1 << link
            able &= self.of(link)
        return clique

    def maximal_cliques(self, among: int, budget: Budget) -> Iterator[int]:
        """List the maximal cliques within a set of links, by Bron and Kerbosch, until the budget ends."""
        stack = [(0, among, 0)] if among else []
        while stack and not budget.spent():
            clique, able, tried = stack.pop()
            if not able | tried:
                yield clique
            elif able:
                pivot = max(members(able | tried), key=lambda link: (self.of(link) & able).bit_count())
                for link in members(able & ~self.of(pivot)):
                    stack.append((clique | 1 << link, able & self.of(link), tried & self.of(link)))
                    able &= ~(1 << link)
                    tried |= 1 << link
