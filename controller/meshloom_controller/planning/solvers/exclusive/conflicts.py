"""The interference graph over a list of links, and its cliques. A set of links is a bit mask."""

from collections.abc import Iterator, Sequence

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.solvers.exclusive.problem import Link, bits


def members(mask: int) -> Iterator[int]:
    return (bit.bit_length() - 1 for bit in bits(mask))


class Conflicts:
    def __init__(self, network: Network, links: Sequence[Link]) -> None:
        self.links = links
        self.touching = [0] * len(network.names)
        """For each node, its links."""
        for number, (a, b) in enumerate(links):
            self.touching[a] |= 1 << number
            self.touching[b] |= 1 << number
        heard: dict[int, int] = {}
        for node in {end for link in links for end in link}:
            heard[node] = 0
            for other in network.near[node]:
                heard[node] |= self.touching[other]
        self.rivals = [(heard[a] | heard[b]) & ~(1 << number) for number, (a, b) in enumerate(links)]

    def widened(self, clique: int) -> int:
        """Grow a clique until it is maximal, always by the link that leaves most others able to join."""
        able = (1 << len(self.links)) - 1
        for link in members(clique):
            able &= self.rivals[link]
        while able:
            link = max(members(able), key=lambda each: (self.rivals[each] & able).bit_count())
            clique |= 1 << link
            able &= self.rivals[link]
        return clique

    def maximal_cliques(self, among: int, budget: Budget) -> Iterator[int]:
        """List the maximal cliques within a set of links, by Bron and Kerbosch, until the budget ends."""
        stack = [(0, among, 0)] if among else []
        while stack and not budget.spent():
            clique, able, tried = stack.pop()
            if not able | tried:
                yield clique
            elif able:
                pivot = max(members(able | tried), key=lambda link: (self.rivals[link] & able).bit_count())
                for link in members(able & ~self.rivals[pivot]):
                    stack.append((clique | 1 << link, able & self.rivals[link], tried & self.rivals[link]))
                    able &= ~(1 << link)
                    tried |= 1 << link
