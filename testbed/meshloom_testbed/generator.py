"""Seeded scenarios of three kinds: the paper's problem, a lab testbed with real radios, and a city."""

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any

import networkx as nx

from meshloom_controller.planning.model.network import Network
from meshloom_schemas.scenario import Scenario

Point = tuple[float, float]

RATE_BY_RANGE = ((30, 54), (32, 48), (37, 36), (45, 24), (60, 18), (69, 12), (77, 9), (90, 6))
"""Metres and Mbit/s of 802.11a, from Table 1 of Jang and Lee."""
RANGE_M = 90
INTERFERENCE_M = 180
FIELD_M = 700
CHANNELS = (36, 40, 44, 48, 149, 153, 157, 161, 165)
"""The 5 GHz channels that need no radar detection in the United States."""
BLOCK_M = 55
LOCAL_M = 400


def paper(
    nodes: int, demands: int, paths: int, *, mbps: tuple[float, float] = (0.5, 2.0), seed: int = 0
) -> Scenario:
    """The exclusive model with given paths. Draws that differ only in `paths` or `mbps` share a mesh."""
    rng = random.Random(seed)
    points = scatter(nodes, rng)
    data = _mesh(points, any_pairs(nodes, demands, rng), mbps, rng)
    network = Network(Scenario.model_validate(data))
    # The planner's own search is not used, so that a change in how it breaks ties alters no seed's scenario.
    slowest = min(arc.mbps for arc in network.arcs.values())
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_weighted_edges_from(
        (*ends, 1 + 0.01 * slowest / arc.mbps) for ends, arc in network.arcs.items()
    )
    for ends, demand in zip(network.ends, data["demands"], strict=True):
        shortest = islice(nx.shortest_simple_paths(graph, *ends, weight="weight"), paths)
        demand["paths"] = [[network.names[node] for node in path] for path in shortest]
    return Scenario.model_validate(data | {"model": "exclusive", "max_paths": paths})


def lab(
    nodes: int,
    demands: int,
    *,
    radios: int = 2,
    channels: int = 9,
    mbps: tuple[float, float] = (0.5, 2.0),
    seed: int = 0,
) -> Scenario:
    """The paper's kind of mesh under the shared model, with few radios and few channels."""
    rng = random.Random(seed)
    points = scatter(nodes, rng)
    return _with_radios(_mesh(points, any_pairs(nodes, demands, rng), mbps, rng), radios, channels)


def city(nodes: int, *, radios: int = 2, channels: int = 9, seed: int = 0) -> Scenario:
    """Roofs on a rough grid, at one density for any size, with two local demands for every five nodes."""
    rng = random.Random(seed)
    side = math.ceil(math.sqrt(nodes))
    points = [
        (_rough(node % side * BLOCK_M, rng), _rough(node // side * BLOCK_M, rng)) for node in range(nodes)
    ]
    nearby = _Grid(points, LOCAL_M)
    sources = [rng.randrange(nodes) for _ in range(nodes * 2 // 5)]
    pairs = [(source, rng.choice(list(nearby.around(source)))) for source in sources]
    return _with_radios(_mesh(points, pairs, (0.5, 2.0), rng), radios, channels)


class _Grid:
    """Finds the points within a distance of another without looking at them all."""

    def __init__(self, points: Sequence[Point], reach: float) -> None:
        self._points, self._reach = points, reach
        self._cells: dict[tuple[float, float], list[int]] = defaultdict(list)
        for node, (x, y) in enumerate(points):
            self._cells[x // reach, y // reach].append(node)

    def around(self, node: int) -> Iterator[int]:
        x, y = here = self._points[node]
        for right, up in product((-1, 0, 1), repeat=2):
            for other in self._cells.get((x // self._reach + right, y // self._reach + up), ()):
                if other != node and math.dist(here, self._points[other]) <= self._reach:
                    yield other


def _rough(metres: float, rng: random.Random) -> float:
    return round(metres + rng.uniform(-15, 15), 1)


def scatter(nodes: int, rng: random.Random, field_m: float = FIELD_M) -> list[Point]:
    """Keep a node only if it is in range of another: a uniform scatter is almost never connected."""
    points = [(field_m / 2, field_m / 2)]
    while len(points) < nodes:
        point = (round(rng.uniform(0, field_m), 1), round(rng.uniform(0, field_m), 1))
        if any(math.dist(point, placed) <= RANGE_M for placed in points):
            points.append(point)
    return points


def any_pairs(nodes: int, count: int, rng: random.Random) -> list[tuple[int, int]]:
    return [(source, target) for source, target in (rng.sample(range(nodes), 2) for _ in range(count))]


def _mesh(
    points: Sequence[Point], pairs: Sequence[tuple[int, int]], mbps: tuple[float, float], rng: random.Random
) -> dict[str, Any]:
    in_range = _Grid(points, RANGE_M)
    return {
        "interference": {"range_m": INTERFERENCE_M},
        "nodes": [{"id": f"n{node}", "x": x, "y": y} for node, (x, y) in enumerate(points)],
        "links": [
            {"source": f"n{a}", "target": f"n{b}", "mbps": _rate(math.dist(points[a], points[b]))}
            for a in range(len(points))
            for b in sorted(in_range.around(a))
            if a < b
        ],
        "demands": [
            {"id": f"d{number}", "source": f"n{a}", "target": f"n{b}", "mbps": round(rng.uniform(*mbps), 2)}
            for number, (a, b) in enumerate(pairs)
        ],
    }


def _rate(metres: float) -> int:
    return next(mbps for reach, mbps in RATE_BY_RANGE if metres <= reach)


def _with_radios(data: dict[str, Any], radios: int, channels: int) -> Scenario:
    nodes = [node | {"radios": radios} for node in data["nodes"]]
    return Scenario.model_validate(data | {"nodes": nodes, "channels": CHANNELS[:channels]})
