"""The tables that take long to build: interference between edges, and each demand's corridor."""

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool
from meshloom_controller.planning.solvers.anneal.entry_points import kernel
from meshloom_controller.planning.solvers.anneal.kernel import layout
from meshloom_controller.planning.solvers.anneal.kernel.layout import Table
from meshloom_controller.planning.solvers.greedy import SLIVER

_CLUSTER = 16
_CORE_NODES_PER_HOP = 4


class OutOfTime(Exception):
    """The budget ended before the tables were ready."""


def edges_by_place(network: Network) -> list[Link]:
    """Number edges cluster by cluster, so that those which interfere share few words of a bit set."""
    place: dict[int, int] = {}
    seeds = deque(range(len(network.names)))
    while seeds:
        cluster, size = deque([seeds.popleft()]), len(place) + _CLUSTER
        while cluster and len(place) < size:
            node = cluster.popleft()
            if node not in place:
                place[node] = len(place)
                cluster += network.neighbours[node]
        seeds.extendleft(node for node in cluster if node not in place)
    ends = [(a, b) for (a, b), arc in network.arcs.items() if a < b or arc.wired or network.weighted]
    return sorted(ends, key=lambda pair: min(place[pair[0]], place[pair[1]]))


def interference(network: Network, ends: Sequence[Link], budget: Budget) -> tuple[Table, Table, Table]:
    """Return the mesh's `edges`, `words` and `pairs`."""
    if network.weighted:
        return _weighted_interference(network, ends, budget)
    first, heard = _edges_heard(network, ends, budget)
    dense = np.zeros(len(ends) // 64 + 1, np.int64)
    out = np.zeros(len(dense), layout.WORD)
    rows = []
    for edge, (a, b) in enumerate(ends):
        if network.arcs[a, b].wired:
            rows.append(np.array([(_signed(1 << (edge & 63)), edge >> 6, 0)], layout.WORD).tobytes())
        else:
            rows.append(out[: kernel().list_interferers(first, heard, a, b, out, dense)].tobytes())
    edges = np.ones(len(rows), layout.EDGE)
    edges["first_word"], edges["end_word"] = ranges([len(row) // out.itemsize for row in rows])
    return edges, np.frombuffer(bytearray().join(rows), layout.WORD), np.zeros(0, layout.PAIR)


def _weighted_interference(
    network: Network, ends: Sequence[Link], budget: Budget
) -> tuple[Table, Table, Table]:
    """Weights differ between channels. The search steers by the widest one's, and then solves exact rates."""
    pool = channel_pool(network, spare=1)
    table = network.weights(max(reversed(pool), key=lambda channel: network.division.get(channel, 20)))
    number = {link: edge for edge, link in enumerate(ends)}
    edge_of = np.array([number[link] for link in table.links], np.int64)
    dense, bits = np.zeros(len(ends), layout.PAIR), np.zeros(len(ends) // 64 + 1, np.int64)
    # Pages that are never written cost no memory.
    pairs = np.zeros(2 * len(table.by_victim.others) + len(ends), layout.PAIR)
    words = np.zeros(min(len(pairs), len(ends) * len(bits)), layout.WORD)
    edges, used = np.zeros(len(ends), layout.EDGE), np.zeros(2, np.int64)
    for edge, link in enumerate(ends):
        if not edge % 256:
            _check(budget)
        first = used[0]
        if network.arcs[link].wired:
            words[first], pairs[used[1]] = (_signed(1 << (edge & 63)), edge >> 6, used[1]), (1, 1)
            used += 1
            own_weight = 1.0
        else:
            rows = table.row(table.by_victim, link), table.row(table.by_source, link)
            kernel().pack_weights(edge_of, *rows, dense, bits, words, pairs, used)
            own_weight = table.weight(link, link)
        edges[edge] = first, used[0], own_weight
    return edges, words[: used[0]], pairs[: used[1]]


def _edges_heard(network: Network, ends: Sequence[Link], budget: Budget) -> tuple[Table, Table]:
    """Return for each node the sparse bit set of the edges with an end near it, and where each set starts."""
    touching: list[dict[int, int]] = [{} for _ in network.names]
    for edge, link in enumerate(ends):
        for node in () if network.arcs[link].wired else link:
            touching[node][edge >> 6] = touching[node].get(edge >> 6, 0) | 1 << (edge & 63)
    heard: list[tuple[int, int, int]] = []
    first = [0]
    for near in network.near:
        _check(budget)
        merged: dict[int, int] = {}
        for other in near:
            for index, bits in touching[other].items():
                merged[index] = merged.get(index, 0) | bits
        heard += [(_signed(bits), index, 0) for index, bits in merged.items()]
        first.append(len(heard))
    return np.array(first, np.int64), np.array(heard, layout.WORD)


def given_ways(network: Network, nodes: Table, arc_number: Mapping[Link, int]) -> list[list[list[int]]]:
    """Return for each demand the arcs of those of its given paths that no drained node blocks."""
    ways = []
    for demand in network.scenario.demands:
        paths = [[network.index[name] for name in path] for path in demand.paths or ()]
        usable = (path for path in paths if nodes["relays"][path[1:-1]].all())
        ways.append([[arc_number[link] for link in pairwise(path)] for path in usable])
    return ways


def given_tables(ways: Sequence[Sequence[Sequence[int]]]) -> tuple[Table, Table]:
    """Return the mesh's `given_paths` and `given_arcs`."""
    every_way = [way for own in ways for way in own]
    paths = np.zeros(len(every_way), layout.PATH)
    paths["first_arc"], paths["end_arc"] = ranges([len(way) for way in every_way])
    return paths, np.array([arc for way in every_way for arc in way], np.int64)


def demand_tables(
    network: Network, nodes: Table, arcs: Table, ways: Sequence[Sequence[Sequence[int]]], budget: Budget
) -> tuple[Table, Table]:
    """Return the mesh's `demands` and `corridors`. A demand that has no path asks for nothing."""
    asked = network.scenario.demands
    demands = np.zeros(len(asked), layout.DEMAND)
    demands[["source", "target"]] = network.ends
    demands["level"] = np.unique([-demand.priority for demand in asked], return_inverse=True)[1]
    demands["floor"] = network.utility.floors
    marks = np.zeros(len(nodes), layout.MARK)
    marks["to_target"] = marks["from_source"] = np.inf
    heap, out = np.zeros(len(arcs) + 2, layout.ENTRY), np.zeros(len(nodes), layout.STOP)
    corridors = []
    for record, demand, own_ways in zip(demands, asked, ways, strict=True):
        _check(budget)
        if demand.paths is None:
            stops = out[: kernel().find_corridor(nodes, arcs, record, marks, heap, out)]
        else:
            stops = _given_corridor(record, own_ways, arcs)
        corridors.append(stops.tobytes())
        record["mbps"] = demand.mbps if len(stops) else 0.0
    demands["sliver"] = SLIVER * np.minimum(demands["mbps"], demands["widest"])
    demands["first_stop"], demands["end_stop"] = ranges([len(row) // out.itemsize for row in corridors])
    demands["first_path"], demands["end_path"] = ranges([len(own) for own in ways])
    return demands, np.frombuffer(bytearray().join(corridors), layout.STOP)


def _given_corridor(demand: Table, ways: Sequence[Sequence[int]], arcs: Table) -> Table:
    if not ways:
        return np.zeros(0, layout.STOP)
    demand["hops"] = max(map(len, ways))
    demand["distance"] = min(arcs["cost"][way].sum() for way in ways)
    demand["widest"] = max(1 / arcs["share"][way].min(axis=1).max() for way in ways)
    crossed = dict.fromkeys(
        int(arcs[end][arc]) for way in ways for arc in way for end in ("source", "target")
    )
    return np.array([(node, 0.0) for node in crossed], layout.STOP)


def index_by_node(nodes: Table, demands: Table, corridors: Table) -> Table:
    """List for each node the demands that have it in the core of their corridor."""
    lengths = demands["end_stop"] - demands["first_stop"]
    owner = np.repeat(np.arange(len(demands)), lengths)
    in_core = np.arange(len(owner)) - demands["first_stop"][owner] < _CORE_NODES_PER_HOP * (
        demands["hops"][owner] + 1
    )
    passed, owner = corridors["node"][in_core], owner[in_core]
    nodes["first_nearby"], nodes["end_nearby"] = ranges(np.bincount(passed, minlength=len(nodes)).tolist())
    return owner[np.argsort(passed, kind="stable")]


def ranges(lengths: Sequence[int]) -> tuple[Table, Table]:
    ends = np.cumsum(lengths, dtype=np.int64)
    return ends - lengths, ends


def _signed(bits: int) -> int:
    return bits - (bits >> 63 << 64)


def _check(budget: Budget) -> None:
    if budget.spent():
        raise OutOfTime
