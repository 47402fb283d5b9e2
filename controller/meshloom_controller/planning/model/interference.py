"""The interference graph: which nodes are near each other, by hops, by range, and by being heard."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product

from meshloom_schemas.scenario import Scenario


def near_nodes(scenario: Scenario, index: Mapping[str, int]) -> list[frozenset[int]]:
    rule = scenario.interference
    adjacent: list[set[int]] = [set() for _ in scenario.nodes]
    for link in scenario.links:
        if not link.wired:
            adjacent[index[link.source]].add(index[link.target])
            adjacent[index[link.target]].add(index[link.source])
    near = [{node} for node in range(len(adjacent))]
    for _ in range(rule.hops):
        near = [reached.union(*(adjacent[node] for node in reached)) for reached in near]
    # The contention model weighs learned interferers by degree.
    learned = scenario.interferers if scenario.model != "contention" else None
    for a, b in (*(rule.heard or ()), *((each.source, each.target) for each in learned or ())):
        near[index[a]].add(index[b])
        near[index[b]].add(index[a])
    if rule.range_m is not None:
        for node, other in _pairs_in_range(scenario, rule.range_m):
            near[node].add(other)
    return [frozenset(nodes) for nodes in near]


def _pairs_in_range(scenario: Scenario, range_m: float) -> Iterator[tuple[int, int]]:
    """Compare only nodes in adjoining grid cells, so that the work grows linearly."""
    side = range_m + 1.0
    cells: dict[tuple[int, int], list[tuple[int, tuple[float, float]]]] = defaultdict(list)
    for number, node in enumerate(scenario.nodes):
        if node.x is not None and node.y is not None:
            cells[int(node.x // side), int(node.y // side)].append((number, (node.x, node.y)))
    for (column, row), here in cells.items():
        for cell in product((column - 1, column, column + 1), (row - 1, row, row + 1)):
            for (a, at_a), (b, at_b) in product(here, cells.get(cell, ())):
                if math.dist(at_a, at_b) <= range_m:
                    yield a, b
