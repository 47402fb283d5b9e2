import pytest

from meshloom_controller.planning.model.assemble import to_plan, to_solution
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.model.verify import verify
from meshloom_schemas.plan import Plan
from tests.support.mixed_scenarios import mesh

LINE = [("ab", 10), ("bc", 10)]
ROUTE = {"demand": "d0", "mbps": 4, "nodes": ["a", "b", "c"], "channels": [36, 40]}
PLAN = {"channels_used": 2, "radios": {"a": [36], "b": [36, 40], "c": [40]}, "routes": [ROUTE]}
ONE_CHANNEL = {
    "channels_used": 1,
    "radios": {"a": [36], "b": [36], "c": [36]},
    "routes": [ROUTE | {"channels": [36, 36]}],
}


def faults(plan, links=LINE, demands=(("ac", 4),), **scenario):
    return verify(mesh(links, demands, **scenario), Plan.model_validate(PLAN | plan)).faults


def route(**changes):
    return {"routes": [ROUTE | changes]}


def test_a_sound_plan_has_no_faults_and_true_figures():
    verdict = verify(mesh(LINE, [("ac", 4)]), Plan.model_validate(ONE_CHANNEL))
    assert verdict.valid
    assert (verdict.channels_used, verdict.served_mbps, verdict.peak_airtime) == (1, 4, 0.8)


@pytest.mark.parametrize(
    ("plan", "scenario", "fault"),
    [
        (route(demand="ghost"), {}, "demand ghost, which does not exist"),
        (route(nodes=["c", "b", "a"]), {}, "does not lead from a to c"),
        (route(nodes=["a", "b", "a", "b", "c"], channels=[36] * 4), {}, "visits a node twice"),
        (route(nodes=["a", "c"], channels=[36]), {}, "link a->c, which does not exist"),
        (route(nodes=["a", "x", "c"]), {}, "link a->x, which does not exist"),
        (route(channels=[36]), {}, "1 channels for 2 hops"),
        (route(channels=[36, None]), {}, "gives link b->c no channel"),
        (route(mbps=3), {}, "lacks 1.000 Mbit/s, and the plan says 0.000"),
        ({"unserved": {"d0": 1}}, {}, "lacks 0.000 Mbit/s, and the plan says 1.000"),
        ({"unserved": {"ghost": 1}}, {}, "unserved names demand ghost"),
        ({"channels_used": 1}, {}, "channels_used says 1"),
        ({"lower_bound": 3}, {}, "lower_bound says 3"),
        ({"radios": PLAN["radios"] | {"b": [36]}}, {}, "node b has no radio on channel 40"),
        ({"radios": PLAN["radios"] | {"x": [36]}}, {}, "node x, which does not exist"),
        ({}, {"channels": [36, 44]}, "channels [40] are not allowed"),
        ({}, {"nodes": {"b": {"radios": 1}}}, "no radio number 2"),
        ({}, {"nodes": {"b": {"radios": [{"channels": [40]}, {}]}}}, "radio number 1 of node b cannot hold"),
        ({}, {"nodes": {"b": {"drained": True}}}, "drained node b"),
        ({}, {"nodes": {"c": {"foreign_airtime": {40: 0.7}}}}, "b->c on channel 40 is 1.100"),
        ({}, {"channels": [36, 40], "min_spacing_mhz": 40}, "at least 40 MHz apart"),
        ({}, {"links": [("ab", 10, {"wired": True}), ("bc", 10)]}, "gives cable a->b a channel"),
        ({}, {"links": [("ab", 10, {"bands": {"2.4": 10}}), ("bc", 10)], "channels": [36, 40]}, "in a band"),
        ({}, {"links": [("ab", 10, {"bands": {"5": 2}}), ("bc", 10)], "channels": [36, 40]}, "is 2.000"),
        ({}, {"links": [("ba", 10), ("ab", 2), ("bc", 10)]}, "a->b on channel 36 is 2.000"),
        ({}, {"links": [*LINE, ("cd", 10)], "keep_connected": True}, "cut the mesh apart between"),
        ({}, {"links": [*LINE, ("ac", 1)], "demands": [("ac", 4, {"paths": [["a", "c"]]})]}, "given paths"),
        (ONE_CHANNEL, {"airtime_limit": 0.7}, "is 0.800, above the limit of 0.7"),
        (ONE_CHANNEL, {"model": "exclusive"}, "a->b and b->c interfere and share channel 36"),
    ],
)
def test_each_broken_rule_is_named(plan, scenario, fault):
    assert any(fault in found for found in faults(plan, **scenario))


@pytest.mark.parametrize(("excess", "valid"), [(0.0005, True), (0.002, False)])
@pytest.mark.parametrize("wired", [False, True])
def test_only_rounding_may_exceed_a_limit(excess, valid, wired):
    mbps = 10 * (1 + excess)
    hop = {"demand": "d0", "mbps": mbps, "nodes": ["a", "b"], "channels": [None if wired else 36]}
    plan = Plan.model_validate({"channels_used": int(not wired), "routes": [hop]})
    assert verify(mesh([("ab", 10, {"wired": wired})], [("ab", mbps)]), plan).valid == valid


def test_a_demand_may_not_take_more_than_max_paths():
    direct = {"demand": "d0", "mbps": 2, "nodes": ["a", "c"], "channels": [36]}
    plan = ONE_CHANNEL | {"routes": [ROUTE | {"mbps": 2, "channels": [36, 36]}, direct]}
    assert faults(plan, [*LINE, ("ac", 10)], max_paths=2) == []
    assert faults(plan, [*LINE, ("ac", 10)], max_paths=1) == [
        "demand d0 is split over 2 paths, and max_paths is 1"
    ]


def test_a_cable_needs_no_radio_but_has_a_capacity():
    plan = route(channels=[None, 40]) | {"channels_used": 1, "radios": {"b": [40], "c": [40]}}
    rules = {"nodes": {"a": {"radios": 0}}, "keep_connected": True, "airtime_limit": 0.5}
    assert faults(plan, [("ab", 4, {"wired": True}), ("bc", 10)], **rules) == []
    assert "cable a->b carries 4.000" in faults(plan, [("ab", 3, {"wired": True}), ("bc", 10)], **rules)[0]


@pytest.mark.parametrize("near", [{"heard": [["b", "c"]]}, {"range_m": 50}])
def test_unlinked_nodes_interfere_if_heard_or_in_range(near):
    routes = [
        {"demand": f"d{n}", "mbps": 6, "nodes": list(ends), "channels": [36]}
        for n, ends in enumerate(["ab", "cd"])
    ]
    plan = {"channels_used": 1, "radios": {name: [36] for name in "abcd"}, "routes": routes}
    scenario = {"links": [("ab", 10), ("cd", 10)], "demands": [("ab", 6), ("cd", 6)]}
    scenario["nodes"] = {"b": {"x": 0, "y": 0}, "c": {"x": 30, "y": 40}}
    assert faults(plan, **scenario) == []
    assert len(faults(plan, **scenario, interference=near)) == 2


def test_a_plan_without_radios_is_judged_by_its_routes():
    plan = Plan.model_validate({"channels_used": 2, "routes": [ROUTE]})
    assert verify(mesh(LINE, [("ac", 4)]), plan).valid
    assert not verify(mesh(LINE, [("ac", 4)], nodes={"b": {"radios": 1}}), plan).valid


@pytest.mark.parametrize("radios", [2, None])
def test_channels_keep_the_radios_that_they_had(radios):
    network = mesh(LINE, [("ac", 4)], nodes={"b": {"radios": radios}})
    solution = Solution((PathFlow(0, 4, (0, 1, 2), (36, 40)),), tuple(map(frozenset, ({36}, {36, 40}, {40}))))
    previous = Plan.model_validate(PLAN | {"radios": PLAN["radios"] | {"b": [44, 36]}})
    plan = to_plan(network, solution, previous)
    assert (plan.radios["b"], plan.radios_retuned) == ((40, 36), 1)
    assert to_solution(network, plan) == solution
