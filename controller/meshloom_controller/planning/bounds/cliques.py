"""Sets of links that all interfere with each other. Sets are bits of an integer, for speed."""

from collections.abc import Iterator, Mapping
from functools import cache

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network

Link = tuple[int, int]
"""Both directions of a wireless link, lower node first."""


class Conflicts:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.links: list[Link] = sorted(
            pair for pair, arc in network.arcs.items() if pair[0] < pair[1] and not arc.wired
        )
        self.number = {link: number for number, link in enumerate(self.links)}
        self.at: list[list[int]] = [[] for _ in network.names]
        for number, (a, b) in enumerate(self.links):
            self.at[a].append(number)
            self.at[b].append(number)
        self._touching = cache(self._find_touching)
        self._heard = cache(self._find_heard)

    def of(self, link: int) -> int:
        """Return the links that interfere with this one, itself included."""
        a, b = self.links[link]
        return self._heard(a) | self._heard(b)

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
            around = self.of(seed) & loaded
            rivals = list(_bits(around))
            if sum(map(airtime.__getitem__, rivals)) <= least:
                continue
            degree = {link: (self.of(link) & around).bit_count() for link in rivals}
            orders = (
                sorted(rivals, key=lambda link: -airtime[link] * degree[link] ** 2),
                sorted(rivals, key=lambda link: (-degree[link], -airtime[link])),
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
            open_links &= self.of(link) & ~(1 << link)
        order = sorted(_bits(open_links), key=lambda link: -(self.of(link) & open_links).bit_count())
        return self._grow(list(clique), open_links, order)

    def _grow(self, clique: list[int], open_links: int, order: list[int]) -> list[int]:
        for link in order:
            if open_links >> link & 1:
                clique.append(link)
                open_links &= self.of(link) & ~(1 << link)
        return clique

    def _find_touching(self, node: int) -> int:
        return sum(1 << link for link in self.at[node])

    def _find_heard(self, node: int) -> int:
        heard = 0
        for other in self.network.near[node]:
            heard |= self._touching(other)
        return heard


def _bits(mask: int) -> Iterator[int]:
    while mask:
        top = mask.bit_length() - 1
        yield top
        mask ^= 1 << top
