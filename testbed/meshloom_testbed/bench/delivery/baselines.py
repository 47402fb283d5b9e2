"""Simple ways to assign channels, each with least-airtime routes. None knows what the air can carry.

They are written for the benchmark's meshes: connected, wireless, and with two radios on each node. None has
to keep idle nodes connected, which Meshloom must.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise

import networkx as nx

from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.scenario import Demand, Scenario

Link = frozenset[str]
Path = Sequence[str]

_RADIOS = 2


def greedy_told_demand(scenario: Scenario) -> Plan:
    """Assign the busiest link first, to the channel that is quietest around it, after Raniwala et al."""
    mesh = _Assignment(scenario)
    mesh.assign(mesh.airtimes((mesh.path(d.source, d.target), d.mbps) for d in scenario.demands))
    return _plan(map(mesh.route, scenario.demands))


def greedy_blind(scenario: Scenario) -> Plan:
    """The same, expecting equal traffic between all pairs of nodes."""
    mesh = _Assignment(scenario)
    pairs = [*combinations(mesh.graph, 2)]
    # A tie between paths may fall the other way in the other direction.
    mesh.assign(mesh.airtimes((mesh.path(*ends), 1.0) for a, b in pairs for ends in ((a, b), (b, a))))
    return _plan(map(mesh.route, scenario.demands))


def fixed_channels(scenario: Scenario) -> Plan:
    """Radio N is on channel N. Each link takes the quieter of the two, as the best routing daemon would."""
    return greedy_told_demand(scenario.model_copy(update={"channels": (scenario.channels or ())[:_RADIOS]}))


def completed(scenario: Scenario, partial: Plan) -> Plan:
    """Keep a plan's paths and channels, and add greedily those of the demands that it left with none."""
    mesh = _Assignment(scenario)
    routed = {route.demand for route in partial.routes}
    rest = [demand for demand in scenario.demands if demand.id not in routed]
    for route in partial.routes:
        mesh.channel_of.update(zip(_links(route.nodes), filter(None, route.channels), strict=True))
    kept = [(route.nodes, route.mbps) for route in partial.routes]
    mesh.assign(mesh.airtimes([*kept, *((mesh.path(d.source, d.target), d.mbps) for d in rest)]))
    retuned = (route.model_copy(update={"channels": mesh.channels(route.nodes)}) for route in partial.routes)
    return _plan([*retuned, *map(mesh.route, rest)])


class _Assignment:
    """One channel for each link that carries traffic."""

    def __init__(self, scenario: Scenario) -> None:
        self.allowed = scenario.channels or ()
        self.graph: nx.Graph[str] = nx.Graph()
        self.graph.add_weighted_edges_from(
            (link.source, link.target, 1 / link.mbps) for link in scenario.links
        )
        hearing = nx.Graph(
            [*self.graph.edges, *((each.source, each.target) for each in scenario.signals or ())]
        )
        self.near = {node: {node, *hearing[node]} for node in hearing}
        self.channel_of: dict[Link, int] = {}

    def path(self, source: str, target: str) -> Path:
        return nx.dijkstra_path(self.graph, source, target)

    def channels(self, path: Path) -> tuple[int, ...]:
        return tuple(self.channel_of[link] for link in _links(path))

    def route(self, demand: Demand) -> Route:
        path = self.path(demand.source, demand.target)
        return Route(demand=demand.id, mbps=demand.mbps, nodes=tuple(path), channels=self.channels(path))

    def airtimes(self, flows: Iterable[tuple[Path, float]]) -> dict[Link, float]:
        airtime: dict[Link, float] = defaultdict(float)
        for path, mbps in flows:
            for a, b in pairwise(path):
                airtime[frozenset((a, b))] += mbps * self.graph[a][b]["weight"]
        return airtime

    def assign(self, airtime: Mapping[Link, float]) -> None:
        for link in sorted(airtime, key=lambda link: -airtime[link]):
            if link not in self.channel_of:
                self.channel_of = min(self._options(link), key=lambda option: self._conflict(option, airtime))

    def _options(self, link: Link) -> list[dict[Link, int]]:
        """List the ways to give a link a channel. If both ends are full, one cell joins another's channel."""
        tuned = {end: {c for other, c in self.channel_of.items() if end in other} for end in sorted(link)}
        free = [c for c in self.allowed if all(c in held or len(held) < _RADIOS for held in tuned.values())]
        if free:
            return [self.channel_of | {link: channel} for channel in free]
        a, b = tuned
        return [
            self.channel_of | dict.fromkeys([link, *self._cell(mover, old)], new)
            for mover, stayer in ((a, b), (b, a))
            for old in sorted(tuned[mover])
            for new in sorted(tuned[stayer])
        ]

    def _cell(self, node: str, channel: int) -> list[Link]:
        links = [link for link, each in self.channel_of.items() if each == channel]
        joined = nx.node_connected_component(nx.Graph([(a, b) for a, b in links]), node)
        return [link for link in links if link <= joined]

    def _conflict(self, channel_of: Mapping[Link, int], airtime: Mapping[Link, float]) -> tuple[float, int]:
        """Sum the products of the airtimes of links that share a channel in hearing. Ties go to even use.

        Counting links two hops away as well delivered no more in ns-3.
        """
        conflict = sum(
            airtime[one] * airtime[other]
            for one, other in combinations(channel_of, 2)
            if channel_of[one] == channel_of[other] and any(self.near[end] & other for end in one)
        )
        return conflict, sum(count**2 for count in Counter(channel_of.values()).values())


def _links(path: Path) -> list[Link]:
    return [frozenset(ends) for ends in pairwise(path)]


def _plan(routes: Iterable[Route]) -> Plan:
    listed = tuple(routes)
    return Plan(channels_used=len({channel for route in listed for channel in route.channels}), routes=listed)
