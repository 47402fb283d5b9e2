"""How long the detours are. That they always arrive is tested in test_detour_trees.py."""

import math
import random
from itertools import pairwise
from statistics import fmean

import networkx as nx

from meshloom_controller.rollout.disjoint_trees import disjoint_trees
from meshloom_testbed.generator import scatter


def paths(links, source, destination=0):
    """Return a node's two ways, for links given as (a, b, cost)."""
    costs = {ends: cost for a, b, cost in links for ends in ((a, b), (b, a))}
    (pair,) = disjoint_trees(max(map(max, costs)) + 1, costs, [destination])
    return sorted(follow(tree, source) for tree in pair.next_nodes)


def follow(tree, node):
    return [node] if tree[node] < 0 else [node, *follow(tree, int(tree[node]))]


TRIANGLE = [(0, 1, 1), (0, 2, 1), (1, 2, 1)]


def test_a_slow_second_link_is_passed_over_for_a_longer_way_on_fast_ones():
    around = [(3, 1, 1), (3, 4, 1), (4, 2, 1.5)]
    assert paths([*TRIANGLE, *around, (3, 2, 4)], 3) == [[3, 1, 0], [3, 2, 0]]
    assert paths([*TRIANGLE, *around, (3, 2, 4.1)], 3) == [[3, 1, 0], [3, 4, 2, 0]]


def test_the_first_ring_is_the_cheapest_and_not_the_one_of_fewest_hops():
    links = [(0, 1, 1), (1, 2, 9), (2, 0, 2), (1, 3, 2), (3, 4, 2), (4, 0, 2)]
    assert paths(links, 1) == [[1, 0], [1, 3, 4, 0]]


def test_a_link_that_works_one_way_is_not_used():
    (pair,) = disjoint_trees(3, {(0, 1): 1, (1, 0): 1, (1, 2): 1, (2, 1): 1, (2, 0): 1}, [0])
    assert [follow(tree, 2) for tree in pair.next_nodes] == [[2, 1, 0]] * 2


def test_detours_stay_close_to_the_shortest_way_around():
    stretches = []
    for seed in range(4):
        rng = random.Random(seed)
        points = scatter(25, rng)
        graph = nx.random_geometric_graph(25, 130, pos=dict(enumerate(points)))
        for a, b in graph.edges:
            graph[a][b]["weight"] = 1 + (math.dist(points[a], points[b]) / 60) ** 2
        costs = {(a, b): cost for a, b, cost in graph.to_directed().edges(data="weight")}
        for target, pair in enumerate(disjoint_trees(25, costs, range(8))):
            for source, way in nx.shortest_path(graph, target=target, weight="weight").items():
                rest = nx.restricted_view(graph, (), pairwise(way[:2]))
                if way[1:] and nx.has_path(rest, source, target):
                    detour = follow(pair.next_nodes[int(pair.avoiding(source, way[1]))], source)
                    best = nx.shortest_path_length(rest, source, target, "weight")
                    stretches.append(sum(map(costs.get, pairwise(detour))) / best)
    assert len(stretches) > 500
    assert fmean(stretches) < 1.04
    assert max(stretches) < 1.7
