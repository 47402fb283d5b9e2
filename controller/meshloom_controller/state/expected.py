"""The traffic that channels are chosen for before it flows. It is never shown, routed or promised."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from random import Random
from statistics import median

import networkx as nx

from meshloom_controller.state.records import CarriedPair
from meshloom_schemas.scenario import Demand, Scenario

Pair = tuple[str, str]

HALF_LIFE_S = 7 * 86_400.0
MOST_CARRIED = 200
TRUSTED_AFTER_S = 600.0
"""Past traffic has its full weight once it would have filled a typical link for this long."""
MOST_PAIRS = 200
"""Of each kind of expected traffic, so that a large mesh is planned in the same time."""
NEIGHBOURS = 2
UPLOAD_SHARE = 0.3
# The weight of each kind, in typical links' worth of traffic. Together they leave the air far from full,
# so that the planner weighs them by their rates, and does not share a full mesh evenly.
BETWEEN_NEIGHBOURS, BETWEEN_ANY, THROUGH_GATEWAYS, CARRIED_BEFORE = 0.3, 0.15, 0.3, 0.6


class CarriedTraffic:
    """How much each of the busiest pairs has sent. It fades while the controller runs."""

    def __init__(self, stored: Iterable[CarriedPair], now: float) -> None:
        self._mbit = {(each.source, each.target): each.mbit for each in stored}
        self._faded_at = now

    def add(self, pair: Pair, mbit: float) -> None:
        self._mbit[pair] = self._mbit.get(pair, 0.0) + mbit
        if len(self._mbit) > 10 * MOST_CARRIED:
            self._mbit = _largest(self._mbit, MOST_CARRIED)

    def fade(self, now: float) -> None:
        if now - self._faded_at >= HALF_LIFE_S / 100:
            factor, self._faded_at = 0.5 ** ((now - self._faded_at) / HALF_LIFE_S), now
            self._mbit = {pair: mbit * factor for pair, mbit in self._mbit.items()}

    def forget(self, node: str) -> None:
        self._mbit = {pair: mbit for pair, mbit in self._mbit.items() if node not in pair}

    def busiest(self) -> tuple[CarriedPair, ...]:
        return tuple(
            CarriedPair(source=source, target=target, mbit=round(mbit))
            for (source, target), mbit in _largest(self._mbit, MOST_CARRIED).items()
            if mbit >= 1
        )


def expected_demands(scenario: Scenario, carried: Iterable[CarriedPair]) -> tuple[Demand, ...]:
    """Return traffic between neighbours, between any two nodes, through gateways, and as it was before."""
    radio_mbps = [link.mbps for link in scenario.links if not link.wired]
    if not radio_mbps:
        return ()
    link_mbps = median(radio_mbps)
    graph: nx.Graph[str] = nx.Graph()
    graph.add_weighted_edges_from((link.source, link.target, 1 / link.mbps) for link in scenario.links)
    islands = [sorted(part) for part in nx.connected_components(graph)]
    island = {node: place for place, part in enumerate(islands) for node in part}
    past = {
        (each.source, each.target): each.mbit
        for each in carried
        if island.get(each.source, -1) == island.get(each.target)
    }
    trust = min(1.0, sum(past.values()) / (link_mbps * TRUSTED_AFTER_S))
    random = Random(0)
    kinds = (
        (BETWEEN_NEIGHBOURS, dict(_neighbours(graph))),
        (BETWEEN_ANY, dict(_any_two(islands, random))),
        (THROUGH_GATEWAYS, dict(_through_gateways(graph, scenario))),
        (CARRIED_BEFORE * trust, past),
    )
    rates: dict[Pair, float] = defaultdict(float)
    for weight, shares in kinds:
        chosen = random.sample(sorted(shares), min(len(shares), MOST_PAIRS))
        total = sum(shares[pair] for pair in chosen)
        for pair in chosen:
            rates[pair] += link_mbps * weight * shares[pair] / total
    return tuple(
        Demand(id=str(number), source=source, target=target, mbps=mbps)
        for number, ((source, target), mbps) in enumerate(sorted(rates.items()))
    )


def _neighbours(graph: "nx.Graph[str]") -> Iterator[tuple[Pair, float]]:
    for node in graph:
        for _, other in sorted((edge["weight"], other) for other, edge in graph[node].items())[:NEIGHBOURS]:
            yield (node, other), 1.0


def _any_two(islands: list[list[str]], random: Random) -> Iterator[tuple[Pair, float]]:
    for nodes in islands:
        for _ in range(2 * len(nodes)):
            source, target = random.sample(nodes, 2)
            yield (source, target), 1.0


def _through_gateways(graph: "nx.Graph[str]", scenario: Scenario) -> Iterator[tuple[Pair, float]]:
    gateways = [node.id for node in scenario.nodes if node.gateway and node.id in graph]
    for node, path in nx.multi_source_dijkstra_path(graph, gateways).items() if gateways else ():
        if node != path[0]:
            yield (path[0], node), 1.0
            yield (node, path[0]), UPLOAD_SHARE


def _largest(mbit: Mapping[Pair, float], count: int) -> dict[Pair, float]:
    return dict(heapq.nlargest(count, mbit.items(), key=lambda each: each[1]))
