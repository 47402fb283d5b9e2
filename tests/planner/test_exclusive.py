import contextlib
import random
import time
from itertools import combinations, count, pairwise, product

import networkx as nx
import pytest

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.paths import PathFinder
from meshloom_controller.planning.job import Hooks, Job
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.planner import plan
from meshloom_testbed import generator
from tests.support.mixed_scenarios import mesh, mixed_network

STRICT = Hooks(on_refused=pytest.fail)


def solve(network, solver="auto", seconds=120):
    result = plan(
        Job(network.scenario, solver), Budget(time.process_time, time.process_time() + seconds), STRICT
    )
    assert verify(network, result).faults == []
    return result


def exclusive(links, demands, **rules):
    return mesh(links, demands, model="exclusive", **rules)


def fewest_by_brute_force(network, paths):
    """Try every choice of one path a demand, and every colouring. No link may be short of capacity."""

    def colourable(links, colours, most):
        if len(colours) == len(links):
            return True
        zone = network.zone(*links[len(colours)])
        taken = {colour for link, colour in zip(links, colours, strict=False) if zone.intersection(link)}
        options = set(range(min(most, max(colours, default=-1) + 2))) - taken
        return any(colourable(links, [*colours, colour], most) for colour in options)

    choices = [sorted({link for path in choice for link in pairwise(path)}) for choice in product(*paths)]
    return next(most for most in count(1) if any(colourable(links, [], most) for links in choices))


def test_shortest_paths_come_in_order_and_avoid_drained_nodes():
    links = [("ab", 6), ("bd", 6), ("ac", 54), ("cd", 54), ("bc", 6), ("ae", 54), ("ed", 54)]
    network = mesh(links, [("ad", 1)], nodes={"e": {"drained": True}})
    found = ["".join(network.names[node] for node in path) for path in PathFinder(network).shortest(0, 9)]
    assert found[:2] == ["acd", "abd"]
    assert sorted(found[2:]) == ["abcd", "acbd"]


def test_the_heuristic_shares_a_link_instead_of_opening_another():
    links = [("ab", 10), ("bd", 10), ("ac", 10), ("cd", 10)]
    demands = [("ab", 1, {"paths": [list("ab")]}), ("ad", 1, {"paths": [list("acd"), list("abd")]})]
    result = solve(exclusive(links, demands), "paper")
    assert (result.channels_used, result.routes[1].nodes) == (2, tuple("abd"))


def test_the_heuristic_reuses_channels_out_of_range():
    line = [("".join(pair), 10) for pair in pairwise("abcdefghij")]
    assert solve(exclusive(line, [("aj", 1)]), "paper").channels_used == 3


def test_the_heuristic_stays_near_the_optimum_that_the_exact_method_proves():
    networks = [Network(generator.paper(30, 12, 3, seed=seed)) for seed in range(6)]
    exact = [solve(network) for network in networks]
    assert all(each.optimal and each.lower_bound == each.channels_used for each in exact)
    least, heuristic = (
        sum(each.channels_used for each in exact),
        sum(solve(n, "paper").channels_used for n in networks),
    )
    assert least < heuristic <= 1.1 * least


@pytest.mark.parametrize("seed", range(16))
def test_the_proved_optimum_is_that_of_brute_force(seed):
    chance = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(9, 2, 0.2, seed=seed)
    graph.add_edge(*chance.choice(sorted(nx.non_edges(graph))))
    graph = nx.relabel_nodes(graph, str)
    ends = chance.sample(list(combinations(graph, 2)), 4)
    rules = {"interference": {"hops": seed % 2}}
    network = exclusive([(edge, 54) for edge in graph.edges], [(pair, 1) for pair in ends], **rules)
    paths = [
        [tuple(map(network.index.get, path)) for path in nx.all_simple_paths(graph, *pair)] for pair in ends
    ]
    result = solve(network)
    assert result.optimal
    assert result.channels_used == result.lower_bound == fewest_by_brute_force(network, paths)


def test_an_odd_ring_is_proved_to_need_more_than_its_heaviest_clique():
    ring = ["ab", "bc", "cd", "de", "ea"]
    demands = [(link, 40, {"paths": [list(link)]}) for link in ring]
    result = solve(exclusive([(link, 10) for link in ring], demands, interference={"hops": 0}))
    assert (result.channels_used, result.optimal) == (10, True)


def test_a_bound_over_the_shortest_paths_is_not_taken_for_a_proof():
    # Many short, slow paths hide the long, fast one. Idle nodes make the mesh too large to list them all.
    slow = [((end, relay), 1) for relay in "klmnopqr" for end in "az"]
    fast = [(pair, 50) for pair in pairwise("abcz")]
    idle = {f"idle{number}": {} for number in range(30)}
    result = solve(exclusive(slow + fast, [("az", 4)], nodes=idle))
    assert result.lower_bound <= 3
    assert not result.optimal or result.channels_used == 3


def test_a_link_takes_as_many_channels_as_its_load_needs_and_its_radios_allow():
    assert solve(exclusive([("ab", 10)], [("ab", 25)])).channels_used == 3
    result = solve(exclusive([("ab", 10)], [("ab", 25)], nodes={"b": {"radios": 2}}, channels=[36, 40, 44]))
    assert result.unserved == {"d0": pytest.approx(5)}
    assert result.served_upper_bound_mbps == pytest.approx(20, abs=0.01)
    assert not result.optimal


def test_the_higher_priority_gets_the_only_channel():
    demands = [("ab", 9), ("bc", 1, {"priority": 1})]
    assert solve(exclusive([("ab", 10), ("bc", 10)], demands, channels=[36])).unserved == {"d0": 9}


def test_channel_lists_are_met_where_first_fit_fails():
    nodes = {"c": {"radios": [{"channels": [36]}]}}
    network = exclusive([("ab", 10), ("bc", 10)], [("ac", 5)], nodes=nodes, channels=[36, 40])
    assert solve(network, "paper").unserved
    result = solve(network)
    assert (result.routes[0].channels, result.optimal) == ((40, 36), True)


def test_idle_nodes_stay_connected():
    line = [("".join(pair), 10) for pair in pairwise("abcdef")]
    nodes = {name: {"radios": 2} for name in "abcdef"}
    result = solve(exclusive(line, [("ad", 1)], nodes=nodes, keep_connected=True))
    assert (result.unserved, result.channels_used) == ({}, 3)
    assert any(result.radios["f"])


def test_headroom_spreads_the_load_over_every_channel():
    result = solve(exclusive([("ab", 10)], [("ab", 8)], channels=[1, 6, 11, 36], objective="headroom"))
    assert (result.channels_used, result.peak_airtime) == (4, pytest.approx(0.2))


@pytest.mark.parametrize("model", ["shared", "exclusive"])
def test_the_heuristic_keeps_every_rule_of_either_model(model):
    served = 0
    for seed in range(60):
        with contextlib.suppress(Unplannable):
            served += bool(solve(mixed_network(seed, most_nodes=8, model=model), "paper").routes)
    assert served > 25


def test_the_exact_methods_keep_every_rule():
    served = 0
    for seed in range(25):
        with contextlib.suppress(Unplannable):
            served += bool(solve(mixed_network(seed, most_nodes=5, model="exclusive"), seconds=0.3).routes)
    assert served > 5


@pytest.mark.parametrize("many_paths", [False, True])
def test_a_large_mesh_is_bounded_by_the_links_that_its_demands_cannot_avoid(many_paths):
    """Sixty islands, each with one demand over a bridge. Only the first five bridges hear each other."""
    links, demands = [], []
    for island in range(60):
        a, b, *cluster = (f"{name}{island}" for name in "abcdefg")
        links += [((a, b), 10)]
        if many_paths:
            links += [(pair, 100, {"wired": True}) for pair in combinations([b, *cluster], 2)]
        demands += [((a, cluster[0] if many_paths else b), 1)]
    heard = {"heard": list(combinations([f"a{island}" for island in range(5)], 2))}
    scenario = mesh(links, demands, model="exclusive", interference=heard).scenario
    result = plan(Job(scenario), Budget(time.monotonic, time.monotonic() + 120))
    assert (result.channels_used, result.lower_bound, result.optimal) == (5, 5, True)
