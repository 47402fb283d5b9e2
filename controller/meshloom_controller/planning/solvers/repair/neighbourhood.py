"""The part of a mesh around some nodes."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Solution

_FARTHEST_RING = 12
_FREE_NODES_A_DEMAND = 4


class Width(NamedTuple):
    demands: int
    paths: int
    """For each urgent demand. The others get two fewer, beside those that they have."""
    nodes: int
    effort: float
    """In CP-SAT's deterministic seconds, so that the outcome does not depend on the machine's load."""


class Area(NamedTuple):
    paths: dict[int, list[Path]]
    """The demands that may move, and the paths open to each."""
    nodes: set[int]
    """The nodes whose radios may be retuned."""


def rings(network: Network, core: Iterable[int]) -> Iterator[set[int]]:
    """Yield the core, then the nodes one link further out each time."""
    ring = set(core)
    seen = set(ring)
    while ring:
        yield ring
        ring = set[int]().union(*(network.neighbours[node] for node in ring)) - seen
        seen |= ring


def surroundings(network: Network, core: Iterable[int], least: int) -> set[int]:
    """Return the core, and as many rings around it as it takes to have `least` nodes."""
    nodes: set[int] = set()
    for ring in rings(network, core):
        nodes |= ring
        if len(nodes) >= least:
            break
    return nodes


def nearest_demands(
    network: Network, flows: Iterable[PathFlow], core: Collection[int], most: int
) -> list[int]:
    """Return the demands whose flows run closest to the core, the closest first."""
    closeness: dict[int, float] = {}
    for depth, ring in zip(range(_FARTHEST_RING), rings(network, core), strict=False):
        closeness |= dict.fromkeys(ring, 0.25**depth)
    scores: dict[int, float] = {}
    for flow in flows:
        score = sum(closeness.get(node, 0.0) for node in flow.nodes)
        scores[flow.demand] = max(score, scores.get(flow.demand, 0.0))
    return sorted((demand for demand in scores if scores[demand]), key=lambda demand: -scores[demand])[:most]


def open_up(
    finder: PathFinder, solution: Solution, urgent: list[int], changed: list[int], width: Width
) -> Area:
    """Free the `changed` nodes, those on the urgent demands' best paths, and the demands nearest them."""
    network = finder.network
    offered = {demand: _alternatives(finder, demand, width.paths) for demand in urgent[: width.demands // 2]}
    on_paths = [node for each in offered.values() for path in each for node in path]
    core = {*changed[: width.demands * _FREE_NODES_A_DEMAND], *on_paths}
    for demand in nearest_demands(network, solution.flows, core, width.demands):
        if demand not in offered:
            offered[demand] = _alternatives(finder, demand, width.paths - 2)
    for flow in solution.flows:
        if flow.demand in offered and flow.nodes not in offered[flow.demand]:
            offered[flow.demand].append(flow.nodes)
    return Area(offered, surroundings(network, core, width.nodes))


def _alternatives(finder: PathFinder, demand: int, count: int) -> list[Path]:
    """Return quick paths that differ, by making each path's links dearer for the next."""
    arcs = finder.network.arcs
    taken: Counter[tuple[int, int]] = Counter()
    paths: dict[Path, None] = {}
    for _ in range(2 * count):
        found = finder.cheapest(demand, lambda a, b: (1 + taken[a, b]) * (1 / arcs[a, b].mbps + 0.02))
        if found is None or len(paths) == count:
            break
        paths[found[1]] = None
        taken.update(pairwise(found[1]))
    return list(paths)
