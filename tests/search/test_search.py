import math
import time
from itertools import count, pairwise

import pytest

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import lacking, rank
from meshloom_controller.planning.model.solution import Solution, Unplannable
from meshloom_controller.planning.solvers.anneal import search
from meshloom_controller.planning.solvers.greedy import first_fit
from meshloom_controller.solving.kernel_cache import warm_up
from meshloom_testbed.generator import lab
from tests.support.mixed_scenarios import judged, mesh, mixed_network

FOUR = [36, 40, 44, 48]
DIAMOND = [("sa", 10), ("at", 10), ("sb", 10), ("bt", 10)]


@pytest.fixture(scope="module", autouse=True)
def _kernel():
    warm_up()


def ticks(readings, threads=1):
    """A budget on a clock that moves only when it is read, so that a loaded machine changes nothing."""
    return Budget(count().__next__, readings, threads)


def solved(network, **options):
    """Search until converged, from a plan that serves nothing where that is valid."""
    empty = Solution((), (frozenset(),) * len(network.names))
    start = None if network.scenario.keep_connected else empty
    solution = search(network, Budget(time.monotonic, math.inf), start=start, **options)
    return solution, judged(network, solution)


def test_every_solution_is_valid_and_improves_with_all_features_mixed():
    improved = 0
    for seed in range(120):
        network = mixed_network(seed)
        try:
            start = first_fit(network)
        except Unplannable:
            continue
        seen = [start]
        found = search(network, ticks(150, 1 + seed % 2), seed=seed, start=start, on_improved=seen.append)
        for solution in seen:
            judged(network, solution)
        assert all(rank(network, later) < rank(network, earlier) for earlier, later in pairwise(seen))
        assert found == seen[-1]
        improved += found != start
    assert improved > 30


@pytest.mark.parametrize("keep_connected", [False, True])
def test_it_serves_far_more_than_first_fit(keep_connected):
    scenario = lab(40, 20, mbps=(1, 3), seed=1).model_copy(update={"keep_connected": keep_connected})
    network = Network(scenario)
    found = search(network, ticks(150))
    assert judged(network, found).served_mbps > 1.2 * judged(network, first_fit(network)).served_mbps


@pytest.mark.parametrize(("max_paths", "served"), [(1, 10), (2, 20)])
def test_a_demand_splits_over_no_more_than_max_paths(max_paths, served):
    nodes = {name: {"radios": 2} for name in "sabt"}
    _, verdict = solved(mesh(DIAMOND, [("st", 30)], nodes, channels=FOUR, max_paths=max_paths))
    assert verdict.served_mbps == pytest.approx(served)


def test_one_path_may_use_several_channels():
    _, verdict = solved(mesh([("ab", 10)], [("ab", 25)], max_paths=1))
    assert (verdict.served_mbps, verdict.channels_used) == (25, 3)


def test_it_uses_the_fewest_channels_of_very_many():
    channels = [*range(1, 14), *range(36, 145, 4), *range(5955, 7116, 20)]
    nodes = {"c": {"radios": [{"channels": [7115]}]}}
    _, verdict = solved(mesh([("ab", 10), ("bc", 10)], [("ab", 12), ("bc", 6)], nodes, channels=channels))
    assert (verdict.served_mbps, verdict.channels_used) == (18, 2)


def test_priority_is_strict_however_much_it_costs():
    demands = [("ab", 50), ("cd", 2, {"priority": 1})]
    network = mesh([("ab", 50), ("bc", 1), ("cd", 2)], demands, channels=[36])
    assert lacking(network, solved(network)[0].flows) == [50, 0]


def test_without_priorities_the_most_mbps_win():
    network = mesh([("ab", 50), ("bc", 1), ("cd", 2)], [("ab", 50), ("cd", 2)], channels=[36])
    assert lacking(network, solved(network)[0].flows) == [0, 2]


def test_headroom_spreads_over_every_channel():
    _, verdict = solved(mesh([("ab", 10)], [("ab", 8)], channels=FOUR, objective="headroom"))
    assert (verdict.channels_used, verdict.peak_airtime) == (4, pytest.approx(0.2))


def test_a_full_cable_spills_onto_a_slow_wireless_detour():
    links = [("ab", 1000, {"wired": True}), ("ac", 2), ("cb", 2)]
    _, verdict = solved(mesh(links, [("ab", 1001)], channels=FOUR))
    assert (verdict.served_mbps, verdict.channels_used) == (1001, 1)


def test_it_takes_the_band_and_channel_with_room():
    links = [("ab", 40, {"bands": {"2.4": 10, "5": 40}})]
    nodes = {"a": {"radios": 1}, "b": {"foreign_airtime": {36: 0.9, 40: 0.5}}}
    solution, verdict = solved(mesh(links, [("ab", 99)], nodes, channels=[1, 36, 40]))
    assert (verdict.served_mbps, solution.tuned[0]) == (20, {40})


def test_it_finds_the_only_channels_far_enough_apart():
    solution, _ = solved(mesh([("ab", 10)], [("ab", 99)], channels=[40, 36, 44], min_spacing_mhz=40))
    assert solution.tuned[0] == {36, 44}


def test_it_avoids_drained_nodes_and_keeps_to_given_paths():
    links = [*DIAMOND, ("st", 50)]
    demands = [("st", 1, {"paths": [["s", "a", "t"], ["s", "b", "t"]]}), ("as", 1)]
    network = mesh(links, demands, {"a": {"drained": True}})
    routes = {"".join(network.names[node] for node in flow.nodes) for flow in solved(network)[0].flows}
    assert routes == {"sbt", "as"}


def test_idle_nodes_follow_the_channels_that_traffic_needs():
    nodes = {name: {"radios": 1 if name in "xy" else 2} for name in "abcxy"}
    links = [("ab", 10), ("bc", 10), ("cx", 10), ("xy", 10)]
    _, verdict = solved(mesh(links, [("ac", 10)], nodes, channels=FOUR, keep_connected=True))
    assert (verdict.served_mbps, verdict.channels_used) == (10, 2)


def test_it_takes_the_path_of_least_airtime():
    solution, _ = solved(mesh([*DIAMOND, ("st", 3)], [("st", 1)]))
    assert [len(flow.nodes) for flow in solution.flows] == [3]


@pytest.mark.parametrize(
    "network",
    [mesh([]), mesh([("ab", 5)]), mesh([("ab", 5)], [("ab", 0)]), mesh([("ab", 5), ("cd", 5)], [("ad", 1)])],
    ids=["no nodes", "no demands", "zero rate", "unreachable"],
)
def test_nothing_to_serve_gives_an_empty_plan(network):
    solution, verdict = solved(network)
    assert (solution.flows, verdict.channels_used) == ((), 0)


def test_it_stops_at_the_bounds_that_it_is_given():
    network = Network(lab(30, 6, mbps=(0.1, 0.2)))
    budget = ticks(10_000)
    assert judged(network, search(network, budget, channel_floor=1)).channels_used == 1
    assert budget.clock() < 1000


def test_it_returns_by_the_deadline():
    budget = ticks(200)
    search(Network(lab(40, 20, mbps=(2, 6))), budget)
    assert 100 < budget.clock() < 210
