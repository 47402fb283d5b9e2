"""Ways around failures in the plan: what they cost, and what a plan says of them."""

import json
import math
import random

import networkx as nx
import pytest
from typer.testing import CliRunner

from meshloom.cli import app
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.blocks import blocks_of
from meshloom_controller.planning.model.assemble import to_plan, to_solution
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.planner import quick_plan
from meshloom_controller.planning.protecting import loss, protect
from meshloom_controller.planning.protection.exposure import Exposure, protection_of
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.generator import lab
from tests.support.worlds import mesh

ENDLESS = Budget(lambda: 0.0, math.inf)


def solution(flows, *tuned):
    return Solution(tuple(flows), tuple(map(frozenset, tuned)))


def test_blocks_are_those_of_networkx():
    for seed in range(50):
        graph = nx.gnm_random_graph(12, random.Random(seed).randint(5, 20), seed)
        found = {}
        for a, links in enumerate(blocks_of([graph[node] for node in graph])):
            for b, block in links.items():
                found.setdefault(block, set()).update((a, b))
        assert sorted(map(sorted, found.values())) == sorted(map(sorted, nx.biconnected_components(graph)))


def test_spare_radios_protect_a_link_and_a_relay_for_nothing():
    network = Network(mesh("abcda", demands=[("ac", 5)], protection_cost=0))
    bare = solution([PathFlow(0, 5, (0, 1, 2), (36, 40))], [36], [36, 40], [40], [36])
    before = protection_of(network, bare)
    assert (before.share, before.links, before.nodes) == (0, (("a", "b"), ("b", "c")), ("b",))
    safe = protect(network, bare, None, ENDLESS, is_fresh=True)
    after = protection_of(network, safe)
    assert (after.share, after.relay_share, after.links, safe.flows) == (1, 1, (), bare.flows)


@pytest.mark.parametrize("seed", range(6))
def test_protection_keeps_plans_valid_and_within_its_cost(seed):
    scenario = lab(16, 8, mbps=(2, 6), seed=seed).with_live_defaults()
    start = quick_plan(scenario)
    for cost in (0, 0.05, 1):
        network = Network(scenario.model_copy(update={"protection_cost": cost}))
        bare = to_solution(network, start)
        safe = protect(network, bare, None, ENDLESS, is_fresh=True)
        plan = to_plan(network, safe)
        assert not verify(network, plan).faults
        assert plan.served_mbps >= (1 - cost) * start.served_mbps - 1e-3
        assert {flow.demand for flow in safe.flows} == {flow.demand for flow in bare.flows}
        assert protection_of(network, safe).share >= protection_of(network, bare).share - 0.02


def ring(cost):
    """Two cells that join at b. Only one shared channel closes the ring, and it halves the rates."""
    scenario = mesh("abca", demands=[("ab", 30), ("bc", 30)], radios={"a": 1, "c": 1}, protection_cost=cost)
    flows = PathFlow(0, 20, (0, 1), (36,)), PathFlow(1, 20, (1, 2), (40,))
    return Network(scenario.model_copy(update={"sharing": "fair"})), solution(flows, [36], [36, 40], [40])


@pytest.mark.parametrize(("cost", "share", "given_up"), [(0.05, 0, 0), (0.6, 1, 0.5)])
def test_the_operator_says_how_much_throughput_protection_may_take(cost, share, given_up):
    network, bare = ring(cost)
    safe = protect(network, bare, None, ENDLESS, is_fresh=True)
    assert protection_of(network, safe).share == share
    assert loss(network, bare, safe) == pytest.approx(given_up)


def test_a_repair_retunes_nothing_for_protection_and_keeps_what_the_running_plan_had():
    network = Network(mesh("abcda", demands=[("ac", 5)]))
    bare = solution([PathFlow(0, 5, (0, 1, 2), (36, 40))], [36], [36, 40], [40], [36])
    assert protect(network, bare, to_plan(network, bare), ENDLESS, is_fresh=False) == bare
    safe = protect(network, bare, None, ENDLESS, is_fresh=True)
    assert protect(network, bare, to_plan(network, safe), ENDLESS, is_fresh=False) == safe


def test_a_later_solve_does_not_trade_protection_back_for_what_it_cost():
    network, bare = ring(0.6)
    safe = protect(network, bare, None, ENDLESS, is_fresh=True)
    later = protect(network, bare, to_plan(network, safe), ENDLESS, is_fresh=False)
    assert Exposure(network, later).total == 0


def test_a_plan_names_what_has_no_way_around_and_check_lists_each_failure(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout

    file, written = tmp_path / "mesh.json", tmp_path / "plan.json"
    scenario = mesh("abca", "cd", demands=[("ab", 1), ("ad", 3)], protect=True)
    file.write_text(json.dumps(scenario.to_data()))
    assert "25% of traffic against a lost link, 25% against a relay; no way around c - d, c" in run(
        "plan", file, "-o", written
    )
    rows = json.loads(run("check", file, written, "--failures", "--json"))["failures"]
    assert [(*row["nodes"], row["way_around"], row["lost_mbps"], row["left_mbps"]) for row in rows] == [
        ("c", "none", 3, 1),
        ("c", "d", "none", 3, 1),
        ("a", "b", "tuned", 0, 4),
        ("a", "c", "tuned", 0, 4),
    ]
    plan = json.loads(written.read_text())
    plan["radios"] = {"a": [36, 40], "b": [40], "c": [36], "d": [36]}
    for route in plan["routes"]:
        route["channels"] = [40] if route["demand"] == "ab" else [36, 36]
    written.write_text(json.dumps(plan | {"channels_used": 2}))
    lines = [line.split() for line in run("check", file, written, "--failures").splitlines()]
    assert ["link", "a", "-", "b", "needs", "retune", "0", "1", "3", "ab"] in lines


def test_a_spare_radio_follows_a_neighbour_that_a_repair_retunes():
    network = Network(mesh("abcda", demands=[("ac", 5)]))
    running = solution([PathFlow(0, 5, (0, 1, 2), (36, 40))], [36], [36, 40], [40], [36, 40])
    scenario = network.scenario.to_data()
    scenario["nodes"][2]["radios"] = [{"channels": [44]}]
    moved = Network(Scenario.model_validate(scenario))
    repair = solution([PathFlow(0, 5, (0, 1, 2), (36, 44))], [36], [36, 44], [44], [36])
    safe = protect(moved, repair, to_plan(network, running), ENDLESS, is_fresh=False)
    assert safe.tuned[3] == {36, 44}
