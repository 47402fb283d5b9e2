import math
import subprocess
import sys
import time
from itertools import pairwise

import pytest

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.assemble import to_plan
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.shortfalls import explain
from meshloom_controller.planning.solvers.greedy import first_fit
from meshloom_controller.planning.solvers.repair import repair, surviving
from meshloom_schemas.plan import Plan, Route
from meshloom_testbed.generator import lab
from tests.support.changes import changed, edited
from tests.support.mixed_scenarios import judged, mesh, mixed_network

AMPLE = Budget(time.monotonic, math.inf)
CHAIN = [("ab", 10), ("bc", 10)]
DETOUR = [("ad", 10), ("dc", 10)]


def running(radios, *routes, unserved=None):
    """A plan from routes such as ("d0", 2, "abc", (36, 40))."""
    listed = tuple(Route(demand=d, mbps=mbps, nodes=tuple(path), channels=on) for d, mbps, path, on in routes)
    return Plan(channels_used=0, radios=radios, routes=listed, unserved=unserved or {})


def over_b(mbps=2, **radios):
    return running({"a": (36,), "b": (36,), "c": (36,)} | radios, ("d0", mbps, "abc", (36, 36)))


def each_with(radios, names="abcd"):
    return {name: {"radios": radios} for name in names}


def as_plan(network, solution, previous=None):
    judged(network, solution)
    return to_plan(network, solution, previous).model_copy(update={"shortfalls": explain(network, solution)})


def kept(network, previous):
    return as_plan(network, surviving(network, previous), previous)


def repaired(network, previous):
    return as_plan(network, repair(network, previous, AMPLE), previous)


def paths(plan):
    return {"".join(route.nodes) for route in plan.routes}


def test_a_plan_that_holds_is_left_alone():
    network, previous = mesh([*CHAIN, ("ac", 54)], [("ac", 2)]), over_b()
    for plan in (kept(network, previous), repaired(network, previous)):
        assert (plan.routes, plan.radios) == (previous.routes, previous.radios)


@pytest.mark.parametrize(("asked", "mbps", "served"), [(1, 10, 1), (4, 10, 4), (9, 10, 5), (2, 3, 1.5)])
def test_surviving_rates_follow_demand_and_capacity(asked, mbps, served):
    plan = kept(mesh([("ab", mbps), ("bc", mbps)], [("ac", asked)]), over_b())
    assert (plan.served_mbps, plan.radios_retuned) == (served, 0)


def test_the_lower_priority_gives_way_when_capacity_falls():
    network = mesh([("ab", 5)], [("ab", 4), ("ab", 4, {"priority": 1})])
    previous = running({"a": (36,), "b": (36,)}, ("d0", 4, "ab", (36,)), ("d1", 4, "ab", (36,)))
    assert kept(network, previous).unserved == {"d0": 3}


def test_nothing_survives_a_cut_that_parts_the_mesh():
    network = mesh([("ab", 10), *DETOUR], keep_connected=True)
    assert surviving(network, over_b(d=(None,))) is None


def test_surviving_loads_no_solver():
    code = "import sys, meshloom_controller.planning.solvers.repair, meshloom_controller.planning.relabel\n"
    code += "assert not {'ortools', 'numba'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_lost_link_is_bypassed_on_channels_already_tuned():
    plan = repaired(mesh([("ab", 10), *DETOUR], [("ac", 2)]), over_b(d=(36,)))
    assert (paths(plan), plan.radios_retuned, plan.unserved) == ({"adc"}, 0, {})


def test_a_lost_node_is_bypassed_by_tuning_one_idle_radio():
    plan = repaired(mesh(DETOUR, [("ac", 2)], each_with(1, "acd")), over_b(d=(None,)))
    assert (paths(plan), plan.radios_retuned, plan.unserved) == ({"adc"}, 1, {})


def test_a_drained_node_relays_nothing():
    plan = repaired(mesh([*CHAIN, *DETOUR], [("ac", 2)], {"b": {"drained": True}}), over_b(d=(36,)))
    assert (paths(plan), plan.unserved) == ({"adc"}, {})


def test_a_new_node_joins_on_a_neighbours_channel():
    plan = repaired(mesh([*CHAIN, ("cd", 10)], [("ac", 2)], each_with(1), keep_connected=True), over_b())
    assert (plan.radios["d"], plan.radios_retuned) == ((36,), 0)


def test_a_grown_demand_gets_a_second_channel():
    previous = over_b(a=(36, None), b=(36, None), c=(36, None))
    plan = repaired(mesh(CHAIN, [("ac", 6)], each_with(2, "abc"), channels=[36, 40]), previous)
    assert (plan.radios_retuned, plan.unserved) == (2, {})


def test_a_small_shortfall_is_still_worth_idle_radios():
    previous = running({"a": (36, None), "b": (36, None)}, ("d0", 10, "ab", (36,)))
    assert repaired(mesh([("ab", 10)], [("ab", 10.2)], each_with(2, "ab")), previous).unserved == {}


def test_a_new_demand_may_open_a_long_path_of_idle_radios():
    names = [f"n{number}" for number in range(40)]
    network = mesh([(ends, 54) for ends in pairwise(names)], [(("n0", "n39"), 1)], each_with(2, names))
    assert repaired(network, running({})).unserved == {}


def test_a_pin_drags_single_radio_neighbours_along():
    nodes = each_with(1, "ac") | {"b": {"radios": [{"channels": [40]}]}}
    for keep_connected in (False, True):
        plan = repaired(mesh(CHAIN, [("ac", 2)], nodes, keep_connected=keep_connected), over_b())
        assert (plan.radios, plan.unserved) == (dict.fromkeys("abc", (40,)), {})


def test_a_withdrawn_channel_is_replaced():
    plan = repaired(mesh(CHAIN, [("ac", 2)], each_with(1, "abc"), channels=[44]), over_b())
    assert (plan.radios, plan.unserved) == (dict.fromkeys("abc", (44,)), {})


def test_busy_radios_are_retuned_when_nothing_else_serves_a_new_demand():
    network = mesh([*CHAIN, ("cd", 10), ("de", 10)], [("ab", 1), ("ce", 1), ("bc", 1)], each_with(1, "abcde"))
    radios = dict.fromkeys("ab", (36,)) | dict.fromkeys("cde", (40,))
    plan = repaired(network, running(radios, ("d0", 1, "ab", (36,)), ("d1", 1, "cde", (40, 40))))
    assert (plan.radios, plan.unserved) == (dict.fromkeys("abcde", (40,)), {})


def test_an_urgent_demand_takes_airtime_from_a_lesser_one():
    network = mesh(CHAIN, [("ac", 5), ("ab", 4, {"priority": 1})], channels=[36])
    assert repaired(network, over_b(5)).unserved == {"d0": 2}


def test_a_demand_is_served_again_when_its_path_returns():
    apart = mesh([("ab", 10)], [("ac", 2)], {"c": {}})
    assert repaired(mesh(CHAIN, [("ac", 2)]), as_plan(apart, first_fit(apart))).unserved == {}


def test_room_left_by_a_removed_demand_goes_to_a_starved_one():
    crowded = mesh(CHAIN, [("bc", 4), ("ab", 10)], channels=[36])
    previous = as_plan(crowded, first_fit(crowded))
    assert previous.unserved == {"d0": 4}
    assert repaired(mesh(CHAIN, [("bc", 4)], channels=[36]), previous).unserved == {}


def test_a_repair_takes_only_given_paths():
    demand = ("ac", 2, {"paths": [["a", "d", "c"]]})
    assert paths(repaired(mesh([*CHAIN, *DETOUR, ("ac", 54)], [demand]), over_b())) == {"adc"}


def test_the_exclusive_model_gets_a_channel_for_each_new_hop():
    previous = running({"a": (1,), "b": (1, 2), "c": (2,)}, ("d0", 2, "abc", (1, 2)))
    plan = repaired(mesh([("ab", 10), *DETOUR], [("ac", 2)], model="exclusive"), previous)
    assert [(route.channels, route.mbps) for route in plan.routes] == [((1, 2), 2)]


def test_a_mesh_that_cannot_be_joined_gives_none():
    nodes = {"a": {"radios": [{"channels": [36]}]}, "b": {"radios": [{"channels": [40]}]}}
    assert repair(mesh(CHAIN, [], nodes, keep_connected=True), over_b(), AMPLE) is None


def test_without_time_the_result_is_still_valid():
    network = mesh([("ab", 10), *DETOUR], [("ac", 2)], keep_connected=True)
    judged(network, repair(network, over_b(), Budget(time.monotonic, 0)))


def test_losing_a_used_link_of_a_larger_mesh_moves_little():
    network = edited(Network(lab(60, 15, radios=3, mbps=(0.2, 0.5), seed=2)), keep_connected=True)
    previous = as_plan(network, first_fit(network))
    for ends in [set(hop) for route in previous.routes[:3] for hop in pairwise(route.nodes)][:8]:
        links = [link for link in network.scenario.links if {link.source, link.target} != ends]
        plan = repaired(edited(network, links=links), previous)
        assert all(reason.cause == "no_path" for reason in plan.shortfalls.values())
        assert plan.radios_retuned <= 3


def test_under_fair_sharing_a_demand_that_lost_its_route_gets_its_share_of_a_full_detour():
    links, demands = [("ab", 10), ("bc", 10)], [("ac", 5), ("ab", 10)]
    previous = running(
        {"a": (36, 40), "b": (36,), "c": (40,)}, ("d0", 5, "ac", (40,)), ("d1", 10, "ab", (36,))
    )
    plan = repaired(mesh(links, demands, channels=[36], sharing="fair"), previous)
    assert 1 < next(route.mbps for route in plan.routes if route.demand == "d0") < 4


@pytest.mark.parametrize(
    ("model", "sharing"), [("shared", "most"), ("exclusive", "most"), ("contention", "fair")]
)
def test_any_change_to_any_mesh_gives_a_valid_plan(model, sharing):
    for seed in range(12 if sharing == "fair" else 25):
        old = mixed_network(seed, most_nodes=8, model=model, sharing=sharing)
        network = changed(old, seed)
        try:
            first_fit(network)
            previous = repaired(old, to_plan(old, first_fit(old)).model_copy(update={"unserved": {}}))
        except Unplannable:
            continue
        repaired(network, previous)
        if surviving(network, previous):
            assert all(
                set(radios) <= {None, *previous.radios.get(n, ())}
                for n, radios in kept(network, previous).radios.items()
            )
