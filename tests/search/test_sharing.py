"""The contention model, fair sharing and the `spread` objective."""

import math
import random
from itertools import combinations, count, pairwise, product

import pytest

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Hooks, Job
from meshloom_controller.planning.lp.sharing import share_rates
from meshloom_controller.planning.model.airtime import Ledger
from meshloom_controller.planning.model.assemble import to_plan, to_solution
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import rank
from meshloom_controller.planning.model.solution import PathFlow, Solution, Unplannable
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.planner import plan, quick_plan
from meshloom_controller.planning.solvers.anneal import search
from meshloom_controller.planning.solvers.backbone import backbone
from meshloom_controller.planning.solvers.fair_start import _route_all, _Router, fair_start, with_everyone
from meshloom_controller.planning.solvers.repair.carry import usable_part
from meshloom_controller.solving.kernel_cache import warm_up
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Interference
from meshloom_testbed.generator import city, lab
from tests.support.mixed_scenarios import judged, mesh, mixed_network

FOUR = [36, 40, 44, 48]
LINE = [("ab", 10), ("bc", 10), ("cd", 10)]
RULES = [
    {"model": model, "sharing": sharing, "objective": objective}
    for model, sharing, objective in product(
        ["contention", "shared"], ["fair", "most"], ["spread", "channels", "headroom"]
    )
    if (model, sharing) != ("shared", "most") or objective == "spread"
]


@pytest.fixture(scope="module", autouse=True)
def _kernel():
    warm_up()


def planned(network, readings=400, **job):
    """Plan on a clock that moves only when it is read, so that a loaded machine changes nothing."""
    budget = Budget(count().__next__, readings)
    result = plan(Job(network.scenario, **job), budget, Hooks(on_refused=pytest.fail))
    assert verify(network, result).faults == []
    return result


def rates(network, result):
    return [demand.mbps - result.unserved.get(demand.id, 0) for demand in network.scenario.demands]


def crowded(seed, scale=1, **rules):
    scenario = lab(20, 10, channels=4, mbps=(2, 6), seed=seed)
    scaled = {
        field: tuple(row.model_copy(update={"mbps": row.mbps * scale}) for row in getattr(scenario, field))
        for field in ("links", "demands")
    }
    return Network(
        scenario.model_copy(update=scaled | {"interference": Interference()} | rules).with_live_defaults()
    )


@pytest.mark.parametrize("rules", RULES, ids=lambda rules: "-".join(rules.values()))
def test_every_solution_is_valid_and_improves_with_all_features_mixed(rules):
    improved = 0
    for seed in random.Random(str(rules)).sample(range(10_000), 14):
        network = mixed_network(seed, **rules)
        try:
            seen = [to_solution(network, quick_plan(network.scenario))]
        except Unplannable:
            continue
        search(network, Budget(count().__next__, 120), seed=seed, start=seen[0], on_improved=seen.append)
        for solution in seen:
            ledger = Ledger(network, solution.flows)
            loads = (network.scenario.airtime_limit - ledger.slack(hop) for hop in ledger.own if hop[2])
            assert judged(network, solution).peak_airtime == pytest.approx(max(loads, default=0), abs=2e-4)
        assert all(rank(network, later) < rank(network, earlier) for earlier, later in pairwise(seen))
        improved += len(seen) > 1
    assert improved


@pytest.mark.parametrize("model", ["shared", "contention"])
def test_fair_sharing_starves_nobody_where_serving_the_most_does(model):
    demands = [("ad", 10), ("ab", 10), ("cd", 10)]
    signals = [{"source": a, "target": b, "dbm": -70} for a, b in combinations("abcd", 2)]
    rules = {"channels": [36], "model": model, "signals": signals}
    most, fair = (mesh(LINE, demands, sharing=each, **rules) for each in ("most", "fair"))
    assert min(rates(most, planned(most))) == 0
    for result in (planned(fair), quick_plan(fair.scenario)):
        assert min(rates(fair, result)) >= 1


def test_equal_demands_get_equal_rates_and_a_small_one_is_served():
    network = mesh([("ab", 10)], [("ab", 50), ("ba", 50), ("ab", 1)], channels=[36], sharing="fair")
    assert rates(network, planned(network)) == pytest.approx([4.5, 4.5, 1], rel=0.01)


@pytest.mark.parametrize(("asked", "expected"), [(8, [8, 1, 1]), (20, [10, 0, 0])])
def test_priority_comes_before_fairness(asked, expected):
    demands = [("ab", asked, {"priority": 1}), ("ab", 5), ("ba", 5)]
    network = mesh([("ab", 10)], demands, channels=[36], sharing="fair")
    for result in (planned(network), quick_plan(network.scenario)):
        assert rates(network, result) == pytest.approx(expected, rel=0.01)


def test_lower_priorities_share_what_a_short_higher_one_cannot_use():
    links = [("ab", 2), ("bc", 20), ("cd", 20), ("de", 20)]
    demands = [("ab", 9, {"priority": 1}), ("ce", 30), ("ed", 30)]
    nodes = {name: {"radios": 2} for name in "abcde"}
    network = mesh(links, demands, nodes, channels=FOUR, sharing="fair", objective="spread")
    high, *others = rates(network, planned(network))
    assert high == pytest.approx(4)
    assert min(others) > 4


def rerate(network, running):
    """Solve only the rates again, on the running plan's routes and channels."""
    kept = usable_part(network, running)
    flows = share_rates(network, kept.flows, Budget(lambda: 0.0, math.inf))
    return to_plan(network, Solution(tuple(flows), kept.tuned), running)


def served_on_a_backbone(network):
    """Return what the greedy start serves when it joins the mesh on one channel before it routes."""
    router = _Router(network, backbone(network), (frozenset(),) * len(network.names))
    return sum(flow.mbps for flow in _route_all(router, None).flows)


def test_the_greedy_start_routes_first_and_still_joins_the_mesh():
    network = Network(
        city(60, seed=1).model_copy(update={"interference": Interference()}).with_live_defaults()
    )
    result = quick_plan(network.scenario)
    assert verify(network, result).faults == []
    assert result.served_mbps > 1.5 * served_on_a_backbone(network)


def test_a_demand_without_any_path_costs_the_others_nothing_in_the_greedy_start():
    joined = city(60, seed=1).model_copy(update={"interference": Interference()}).with_live_defaults()
    data = joined.model_dump(mode="json", exclude_none=True)
    data["nodes"].append({"id": "island", "radios": 2, "x": -5000, "y": -5000})
    data["demands"].append({"id": "lost", "source": "island", "target": joined.nodes[0].id, "mbps": 1})
    assert quick_plan(type(joined).model_validate(data)).served_mbps > 0.95 * quick_plan(joined).served_mbps


@pytest.mark.parametrize("seed", [1, 2])
def test_the_search_far_outdoes_the_greedy_start_and_leaves_no_sliver_or_starved_demand(seed):
    network = crowded(seed)
    result = planned(network)
    assert result.served_mbps > 1.3 * served_on_a_backbone(network)
    assert rank(network, to_solution(network, result)) < rank(network, fair_start(network))
    served = dict(
        zip((demand.id for demand in network.scenario.demands), rates(network, result), strict=True)
    )
    assert all(served[demand.id] > 0.05 * demand.mbps for demand in network.scenario.demands)
    assert all(route.mbps > 0.09 * served[route.demand] for route in result.routes)
    assert result.served_mbps < result.served_upper_bound_mbps


def test_a_mesh_a_hundred_times_as_fast_gets_the_same_shares():
    slow, fast = crowded(3), crowded(3, scale=100)
    result = planned(slow)
    assert rates(fast, rerate(fast, result)) == pytest.approx(
        [100 * each for each in rates(slow, result)], 0.02
    )
    assert planned(fast).served_mbps == pytest.approx(100 * result.served_mbps, rel=0.15)


@pytest.mark.parametrize(("objective", "channels"), [("spread", 3), ("channels", 1)])
def test_light_traffic_spreads_over_channels_unless_the_fewest_are_asked_for(objective, channels):
    nodes = {name: {"radios": 2} for name in "abcd"}
    rules = {"model": "contention", "sharing": "fair", "objective": objective, "max_paths": 1}
    result = planned(mesh(LINE, [("ad", 0.5)], nodes, channels=FOUR[:3], **rules))
    assert (result.unserved, result.channels_used) == ({}, channels)


def test_a_hidden_sender_is_kept_off_the_channel_or_else_named():
    levels = {"ab": -80, "cd": -80, "cb": -82}
    signals = [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in levels.items()]
    links, demands = [("ab", 10), ("cd", 10)], [("ab", 6), ("cd", 6)]
    apart = planned(mesh(links, demands, channels=[36, 40], model="contention", signals=signals))
    assert (apart.unserved, apart.channels_used) == ({}, 2)
    together = planned(
        mesh(links, demands, channels=[36], model="contention", signals=signals, sharing="fair")
    )
    assert "collisions with" in together.shortfalls["d0"].detail
    assert planned(mesh(links, demands, channels=[36], signals=signals)).unserved == {}


def test_new_rates_keep_every_route_and_radio_and_drop_a_sliver():
    links = [("ab", 10), ("ac", 0.1), ("cb", 0.1)]
    before = mesh(links, [("ab", 20), ("ba", 20)], {"a": {"radios": 2}, "b": {"radios": 2}}, channels=FOUR)
    routes = [
        {"demand": "d0", "mbps": 9, "nodes": list("ab"), "channels": [36]},
        {"demand": "d0", "mbps": 0.1, "nodes": list("acb"), "channels": [40, 44]},
        {"demand": "d1", "mbps": 1, "nodes": list("ba"), "channels": [36]},
    ]
    radios = {"a": (36, 40), "b": (36, 44), "c": (40, 44)}
    running = Plan.model_validate({"channels_used": 3, "radios": radios, "routes": routes})
    result = rerate(Network(before.scenario.model_copy(update={"sharing": "fair"})), running)
    assert result.radios == radios
    assert [route.nodes for route in result.routes] == [tuple("ab"), tuple("ba")]
    assert [route.mbps for route in result.routes] == pytest.approx([5, 5], rel=0.01)


def test_the_papers_heuristic_keeps_to_the_contention_model():
    assert planned(crowded(4, keep_connected=False), solver="paper").routes


def test_a_lost_link_is_mended_with_few_changes_and_nobody_starved():
    network = Network(
        lab(40, 16, seed=2).model_copy(update={"interference": Interference()}).with_live_defaults()
    )
    before, methods = planned(network), []
    for route in before.routes[:5]:
        links = tuple(
            each for each in network.scenario.links if {each.source, each.target} != set(route.nodes[:2])
        )
        damaged = Network(network.scenario.model_copy(update={"links": links}))
        after = planned(damaged, 3000, previous=before)
        cut_off = {name for name, reason in after.shortfalls.items() if reason.cause == "no_path"}
        assert {each.demand for each in after.routes} == {each.demand for each in before.routes} - cut_off
        methods.append(after.method == "repair" and after.radios_retuned <= 6)
    assert sum(methods) >= 4


def test_demands_that_a_search_left_out_still_get_their_share():
    demands = [("ab", 4, {"priority": 1}), ("ab", 9), ("ba", 9)]
    network = mesh([("ab", 10)], demands, channels=[36], sharing="fair")
    flows = (PathFlow(0, 4, (0, 1), (36,)), PathFlow(1, 6, (0, 1), (36,)))
    whole = with_everyone(network, Solution(flows, (frozenset({36}),) * 2), Budget(lambda: 0, 60))
    assert [flow.mbps for flow in whole.flows] == pytest.approx([4, 3, 3], rel=0.01)
