"""Where a plan's traffic has no way around a failure on the channels that are tuned."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from meshloom_controller.planning.graph.blocks import blocks_of
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Solution, Tuning
from meshloom_schemas.plan import Protection

RELAY_WEIGHT = 0.5
"""What a relay with no way around counts for, beside a link. Links fail more often."""

Link = tuple[int, int]
"""Two nodes, the lower first."""
Crossing = tuple[int, int, int]
"""A relay, and the two blocks between which it is the only way, the lower first."""


def is_tuned(network: Network, tuned: Tuning, a: int, b: int) -> bool:
    there, back = network.arcs[a, b], network.arcs[b, a]
    return there.wired or any(there.capacity(each) and back.capacity(each) for each in tuned[a] & tuned[b])


class Topology:
    """The links that work on a tuning, or without one all links, and their single points of failure."""

    def __init__(self, network: Network, tuned: Tuning | None = None) -> None:
        self.blocks = blocks_of(
            [
                [b for b in others if tuned is None or is_tuned(network, tuned, a, b)]
                for a, others in enumerate(network.neighbours)
            ]
        )
        self._arcs_in = Counter(block for links in self.blocks for block in links.values())

    def bridges_on(self, flow: PathFlow) -> Iterator[Link]:
        for a, b in pairwise(flow.nodes):
            if b not in self.blocks[a] or self._arcs_in[self.blocks[a][b]] == 2:
                yield min(a, b), max(a, b)

    def crossings_on(self, flow: PathFlow) -> Iterator[Crossing]:
        for before, relay, after in zip(flow.nodes, flow.nodes[1:], flow.nodes[2:], strict=False):
            came, goes = self.blocks[relay].get(before, -1), self.blocks[relay].get(after, -2)
            if came != goes:
                yield relay, min(came, goes), max(came, goes)


class Exposure:
    """The Mbit/s that cross each link and relay that has no way around it."""

    def __init__(self, network: Network, solution: Solution) -> None:
        self.topology = Topology(network, solution.tuned)
        self.links: dict[Link, float] = defaultdict(float)
        self.relays: dict[Crossing, float] = defaultdict(float)
        for flow in solution.flows:
            for link in self.topology.bridges_on(flow):
                self.links[link] += flow.mbps
            for crossing in self.topology.crossings_on(flow):
                self.relays[crossing] += flow.mbps

    @property
    def total(self) -> float:
        return sum(self.links.values()) + RELAY_WEIGHT * sum(self.relays.values())


def protection_of(network: Network, solution: Solution) -> Protection:
    exposure, names = Exposure(network, solution), network.names
    topology, flows = exposure.topology, solution.flows
    relays: dict[int, float] = defaultdict(float)
    for (relay, _, _), mbps in exposure.relays.items():
        relays[relay] += mbps
    every_link = Topology(network)
    return Protection(
        share=_share(flows, [not any(topology.bridges_on(flow)) for flow in flows]),
        relay_share=_share(flows, [not any(topology.crossings_on(flow)) for flow in flows]),
        possible_share=_share(flows, [not any(every_link.bridges_on(flow)) for flow in flows]),
        links=tuple(
            (names[a], names[b]) for a, b in sorted(exposure.links, key=lambda each: -exposure.links[each])
        ),
        nodes=tuple(names[relay] for relay in sorted(relays, key=lambda each: -relays[each])),
    )


def _share(flows: Sequence[PathFlow], is_protected: Sequence[bool]) -> float:
    total = sum(flow.mbps for flow in flows)
    exposed = sum(flow.mbps for flow, safe in zip(flows, is_protected, strict=True) if not safe)
    return round(1 - exposed / total, 4) if total else 1.0
