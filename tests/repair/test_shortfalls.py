from meshloom_controller.planning.model.ranking import lacking
from meshloom_controller.planning.model.solution import PathFlow, Solution, Unplannable
from meshloom_controller.planning.shortfalls import explain
from meshloom_controller.planning.solvers.greedy import first_fit
from tests.support.mixed_scenarios import mesh, mixed_network

CHAIN = [("ab", 10), ("bc", 10)]


def reason(network, flows=None, tuned=None, demand="d0"):
    solution = first_fit(network) if flows is None else Solution(tuple(flows), tuple(map(frozenset, tuned)))
    return explain(network, solution)[demand]


def test_every_short_demand_gets_a_reason_and_no_other_does():
    for seed in range(100):
        network = mixed_network(seed)
        try:
            solution = first_fit(network)
        except Unplannable:
            continue
        missing = zip(network.scenario.demands, lacking(network, solution.flows), strict=True)
        reasons = explain(network, solution)
        assert reasons.keys() == {demand.id for demand, mbps in missing if mbps}
        routed = {network.scenario.demands[flow.demand].id for flow in solution.flows}
        assert all(reasons[name].cause != "no_path" for name in routed & reasons.keys())


def test_no_path_names_what_is_missing():
    apart = reason(mesh([("ab", 10), ("cd", 10)], [("ad", 1)]))
    assert (apart.cause, apart.detail) == ("no_path", "no usable links lead from a to d")
    assert reason(mesh(CHAIN, [("ac", 1)], {"c": {"radios": 0}})).detail == "node c has no radio"
    assert "drained" in reason(mesh(CHAIN, [("ac", 1)], {"b": {"drained": True}})).detail


def test_airtime_names_the_link_the_channel_and_foreign_networks():
    found = reason(mesh([("ab", 10)], [("ab", 9)], {"b": {"foreign_airtime": {36: 0.4}}}, channels=[36]))
    assert (found.cause, found.link) == ("airtime", ("a", "b"))
    assert "channel 36 is full (other networks take 40%)" in found.detail


def test_a_full_link_names_the_node_that_lacks_a_radio():
    found = reason(mesh([("ab", 10)], [("ab", 15)], {"b": {"radios": 1}}, channels=[36, 40]))
    assert found.detail.endswith("no radio is free for another channel at b")


def test_radios_held_on_other_channels_are_named():
    nodes = {name: {"radios": 1} for name in "abcd"}
    network = mesh([*CHAIN, ("cd", 10)], [("ab", 1), ("cd", 1), ("bc", 1)], nodes)
    flows = [PathFlow(0, 1, (0, 1), (1,)), PathFlow(1, 1, (2, 3), (2,))]
    found = reason(network, flows, [{1}, {1}, {2}, {2}], "d2")
    assert (found.cause, found.link) == ("radios", ("b", "c"))


def test_a_full_cable_is_a_matter_of_capacity():
    assert reason(mesh([("ab", 10, {"wired": True})], [("ab", 15)])).cause == "capacity"


def test_max_paths_is_blamed_when_another_path_has_room():
    network = mesh([*CHAIN, ("ac", 10)], [("ac", 15)], max_paths=1)
    assert reason(network, [PathFlow(0, 10, (0, 1, 2), (1, 2))], [{1}, {1, 2}, {2}]).cause == "max_paths"


def test_the_exclusive_model_can_run_out_of_channels():
    network = mesh(CHAIN, [("ac", 1)], model="exclusive", channels=[36])
    assert reason(network).cause == "channels"


def test_room_left_unused_is_admitted():
    assert reason(mesh(CHAIN, [("ac", 1)]), [], [(), (), ()]).cause == "time_limit"
