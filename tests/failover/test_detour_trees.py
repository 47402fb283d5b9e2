"""The detours that the controller lays out, followed as routers would follow them."""

import random
from itertools import pairwise, permutations
from types import SimpleNamespace

import networkx as nx
import pytest

from meshloom_controller.rollout import trees
from meshloom_controller.rollout.orders import Change
from meshloom_controller.rollout.outbox import Order
from meshloom_schemas import codec
from meshloom_schemas.wire import MAX_TREES, Tables
from tests.support.layouts import BrokenMesh, cabled_layout, mac


def random_graph(rng):
    """A tree and some more links, so that there are bridges, cut vertices, rings and dense parts."""
    count = rng.randint(3, 12)
    graph = nx.Graph((node, rng.randint(1, node - 1)) for node in range(2, count + 1))
    graph.add_edges_from(rng.sample(range(1, count + 1), 2) for _ in range(rng.randint(0, 2 * count)))
    return graph


def random_layout(graph, rng):
    for a, b in graph.edges:
        graph[a][b]["length"] = rng.random() ** 4
    routes = [nx.shortest_path(graph, *rng.sample(sorted(graph), 2), "length") for _ in range(4)]
    return cabled_layout([(a, b, rng.choice((1, 6, 20, 54))) for a, b in graph.edges], routes)


def packets(tables):
    for source, target in permutations(tables, 2):
        yield source.number, target.number, source.active_tree
    for source in tables:
        yield from (
            (source.number, flow.destination, path.label) for flow in source.flows for path in flow.paths
        )


def merged(new, old, *draining, phase="steer", broken=()):
    change = Change(old, new, draining, dict.fromkeys(new.tables, ()), {}, (), ())

    links = SimpleNamespace(works=lambda ports: ports not in [(mac(a, b), mac(b, a)) for a, b in broken])
    return [change.order(node, phase, links, 0).tables for node in new.tables]


@pytest.mark.parametrize("seed", range(40))
def test_every_packet_arrives_after_any_one_failure_that_leaves_a_way(seed):
    rng = random.Random(seed)
    graph = random_graph(rng)
    tables = list(random_layout(graph, rng).tables.values())
    for cut in [*([link] for link in graph.edges), *(list(graph.edges(node)) for node in graph)]:
        rest, mesh = nx.restricted_view(graph, (), cut), BrokenMesh(tables, cut)
        part = {node: place for place, nodes in enumerate(nx.connected_components(rest)) for node in nodes}
        for source, target, label in packets(tables):
            assert (mesh.walk(source, target, label)[-1] == target) == (part[source] == part[target])


@pytest.mark.parametrize("seed", range(20))
def test_no_packet_loops_under_many_failures_and_tables_of_different_ages(seed):
    rng = random.Random(seed)
    graph = random_graph(rng)
    first, second, third = (random_layout(graph, rng) for _ in range(3))
    ages = [first.tables.values(), merged(second, first, phase="prepare"), merged(third, second, first)]
    for _ in range(10):
        tables = [rng.choice(options) for options in zip(*ages, strict=True)]
        mesh = BrokenMesh(tables, rng.sample(sorted(graph.edges), rng.randint(2, len(graph) - 1)))
        for packet in packets(tables):
            assert len(mesh.walk(*packet)) < 2 * len(graph)


@pytest.mark.parametrize("phase", ["prepare", "steer"])
def test_six_layouts_fit_the_wire_and_all_their_packets_keep_a_detour(phase):
    rng = random.Random(1)
    ring = nx.Graph(pairwise([*range(1, 9), 1]))
    layouts = [random_layout(ring, rng) for _ in range(6)]
    tables = merged(*layouts, phase=phase)
    assert len({tree.label for layout in layouts for tree in layout.tables["n1"].trees}) > MAX_TREES
    assert all(codec.decode(Tables, codec.encode(each), 1 << 20) == each for each in tables)
    held = {tree.label for tree in tables[0].all_trees}
    assert held == {tree.label for layout in layouts for tree in layout.tables["n1"].trees}
    mesh = BrokenMesh(tables, [(3, 4)])
    for layout in layouts:
        for source, target, label in packets(list(layout.tables.values())):
            assert mesh.walk(source, target, label)[-1] == target


def test_a_flow_with_or_without_a_detour_waits_until_the_relays_know_its_new_path():
    square = [(1, 2, 10), (2, 4, 10), (1, 3, 10), (3, 4, 10)]
    new = cabled_layout(square, [(1, 3, 4)])
    for links in square, square[:3]:
        old = cabled_layout(links, [(1, 2, 4)])
        source = merged(new, old, phase="prepare", broken=[(2, 4)])[0]
        assert source.flows == old.tables["n1"].flows


def test_a_very_large_mesh_protects_gateways_and_the_ends_of_routes_first(monkeypatch):
    monkeypatch.setattr(trees, "DETOUR_BUDGET", 3 * 8)
    ring = [(a, b, 10) for a, b in pairwise([*range(1, 9), 1])]
    layouts = [cabled_layout(ring, [route], gateways=[8]) for route in ((5, 6), (2, 3))]
    assert layouts[0].tables["n1"].trees[1].next_hops().keys() == {5, 6, 8}
    assert len({Order(tables=layout.tables["n1"]).digest() for layout in layouts}) == 2


def test_each_node_gets_its_two_nearest_gateways():
    layout = cabled_layout([(a, b, 10) for a, b in pairwise(range(1, 7))], gateways=[1, 4, 6])
    assert [(layout.tables[name].gateway, layout.tables[name].spare_gateway) for name in ("n2", "n4")] == [
        (1, 4),
        (4, 6),
    ]
