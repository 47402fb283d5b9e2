import subprocess
import sys
import time
from dataclasses import replace

import pytest

from meshloom_controller.planning import planner
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Hooks, Job
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import Rank, clear_gain
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.planner import quick_plan
from meshloom_schemas.plan import Plan
from meshloom_testbed import generator
from tests.support.mixed_scenarios import mesh

SQUARE = [("ab", 20), ("bd", 20), ("ac", 10), ("cd", 10)]
RULES = {"nodes": {name: {"radios": 2} for name in "abcd"}, "channels": [36, 40, 44, 48]}


def square(demands=(("ad", 4),), links=SQUARE, **rules):
    return mesh(links, demands, **RULES | rules).scenario


def solve(scenario, asked_for_kernel=None, on_plan=lambda _: None, **job):
    """Plan without the compiled search, noting whether the planner would have used it."""

    def kernel_ready():
        if asked_for_kernel is not None:
            asked_for_kernel.append(True)
        return False

    budget = Budget(time.monotonic, time.monotonic() + 60)
    result = planner.plan(Job(scenario, **job), budget, Hooks(on_plan, pytest.fail, kernel_ready))
    assert verify(Network(scenario), result).faults == []
    return result


def running(channels, **fields):
    route = {"demand": "d0", "mbps": 4, "nodes": list("abd"), "channels": channels}
    radios = {
        "a": [channels[0], None],
        "b": [channels[0], channels[1]],
        "c": [None, None],
        "d": [channels[1], None],
    }
    return Plan.model_validate({"channels_used": 2, "radios": radios, "routes": [route]} | fields)


def test_a_tiny_mesh_is_proved_optimal_without_the_kernel():
    asked = []
    result = solve(square([("ad", 14)]), asked)
    assert (result.unserved, result.channels_used, result.optimal, asked) == ({}, 2, True, [])


def test_every_plan_on_the_way_is_valid_and_better_than_the_last():
    scenario, seen = generator.paper(50, 20, 3, seed=1), []
    solve(scenario, on_plan=seen.append)
    assert all(verify(Network(scenario), each).valid for each in seen)
    assert seen[0].method == "paper"
    assert seen[-1].channels_used < seen[0].channels_used


def test_a_partial_plan_gives_a_reason_and_a_bound():
    result = solve(square([("ad", 500), ("ae", 1)], nodes=RULES["nodes"] | {"e": {}}))
    assert result.shortfalls.keys() == result.unserved.keys() == {"d0", "d1"}
    assert result.shortfalls["d1"].cause == "no_path"
    assert result.served_mbps <= result.served_upper_bound_mbps < 100
    assert not result.optimal


def test_a_mesh_that_cannot_stay_connected_is_unplannable():
    nodes = {"a": {"radios": [{"channels": [36]}]}, "b": {"radios": [{"channels": [40]}]}}
    with pytest.raises(Unplannable, match="keep_connected"):
        solve(mesh([("ab", 10)], nodes=nodes, keep_connected=True).scenario)


def test_a_solution_that_breaks_a_rule_never_leaves_the_planner(monkeypatch):
    honest = planner.first_fit

    def overloading(*arguments, **more):
        solution = honest(*arguments, **more)
        return replace(solution, flows=tuple(replace(flow, mbps=100 * flow.mbps) for flow in solution.flows))

    monkeypatch.setattr(planner, "first_fit", overloading)
    plans, refusals, scenario = [], [], square()
    hooks = Hooks(plans.append, refusals.append, lambda: False)
    plans.append(planner.plan(Job(scenario), Budget(time.monotonic, time.monotonic() + 60), hooks))
    assert "first_fit made an invalid plan: airtime" in refusals[0]
    assert all(verify(Network(scenario), each).valid for each in plans)


def test_a_plan_that_holds_is_kept_though_a_better_exists():
    previous = running([44, 48])
    result = solve(square(), previous=previous)
    assert (result.method, result.routes, result.radios_retuned) == ("kept", previous.routes, 0)
    assert not result.optimal


def test_improve_replaces_it_for_a_clear_gain_on_a_running_channel():
    result = solve(square(), previous=running([44, 48]), improve=True)
    assert result.channels_used == 1
    assert set(result.routes[0].channels) <= {44, 48}


def test_a_lost_link_is_repaired():
    result = solve(square(links=SQUARE[1:]), previous=running([44, 48]))
    assert (result.method, result.unserved, result.routes[0].nodes) == ("repair", {}, tuple("acd"))


def test_radios_alone_lead_to_a_fresh_plan_on_their_channels():
    previous = Plan(channels_used=1, routes=(), radios=dict.fromkeys("abcd", (None, 48)))
    result = solve(square(keep_connected=True), previous=previous)
    assert (result.unserved, result.radios_retuned) == ({}, 0)
    assert result.method not in ("kept", "repair")


def test_a_previous_plan_may_name_what_no_longer_exists():
    gone = {"demand": "gone", "mbps": 1, "nodes": ["x", "y"], "channels": [165]}
    previous = running([149, 48], unserved={"gone": 3}).to_data()
    previous["routes"].append(gone)
    previous["radios"] |= {"x": [165], "d": [48, None, 165, 1]}
    assert solve(square(), previous=Plan.model_validate(previous)).unserved == {}


@pytest.mark.parametrize(("method", "searches"), [("search", False), ("first_fit", True)])
def test_an_overloaded_mesh_is_searched_again_only_if_it_never_was(method, searches):
    scenario = generator.lab(16, 6, channels=2, mbps=(8, 9))
    previous = solve(scenario).model_copy(update={"method": method})
    assert previous.unserved
    small = scenario.demands[0].model_copy(update={"id": "new", "mbps": 0.1})
    asked = []
    result = solve(
        scenario.model_copy(update={"demands": (*scenario.demands, small)}), asked, previous=previous
    )
    assert (result.method == "first_fit") == searches
    assert bool(asked) == searches


@pytest.mark.parametrize(
    ("unserved", "channels", "clear"),
    [
        (9.5, 20, False),
        (7.0, 20, True),
        (0.0, 30, True),
        (10.0, 19, False),
        (10.0, 18, True),
        (10.1, 1, False),
    ],
)
def test_only_a_clear_gain_is_worth_a_change(unserved, channels, clear):
    network = mesh([("ab", 10)], [("ab", 100)])
    assert clear_gain(network, Rank((unserved,), channels, 0, 0), Rank((10.0,), 20, 0, 0)) == clear


def test_the_quick_plan_keeps_what_holds_and_replaces_what_does_not():
    previous = running([44, 48])
    assert quick_plan(square(), previous).routes == previous.routes
    result = quick_plan(square(links=SQUARE[1:]), previous)
    assert (result.method, result.unserved) == ("first_fit", {})
    assert result == quick_plan(square(links=SQUARE[1:]), previous)


def test_the_quick_plan_loads_no_solver():
    script = (
        "import sys; from meshloom_controller.planning.planner import quick_plan\n"
        "from meshloom_testbed.generator import lab\n"
        "scenario = lab(8, 4, mbps=(30, 40)); quick_plan(scenario, quick_plan(scenario))\n"
        "assert not {'numba', 'ortools'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
