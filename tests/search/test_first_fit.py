from itertools import combinations, count, pairwise, product

import pytest

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.components import Components
from meshloom_controller.planning.model.solution import Solution, Unplannable
from meshloom_controller.planning.solvers.backbone import backbone
from meshloom_controller.planning.solvers.greedy import first_fit
from tests.support.mixed_scenarios import judged, mesh, mixed_network


def can_stay_connected(network):
    """Try every way to tune every node."""
    channels = network.scenario.channels
    sets = [frozenset(some) for size in range(len(channels) + 1) for some in combinations(channels, size)]
    choices = []
    for node in range(len(network.names)):
        fitting = [held for held in sets if network.assign_radios(node, held) is not None]
        choices.append([held for held in fitting if not any(held < other for other in fitting)])
    size = len(choices)
    for tuned in product(*choices):
        joined = [
            (a, b)
            for (a, b), arc in network.arcs.items()
            if arc.wired or any(arc.capacity(channel) for channel in tuned[a] & tuned[b])
        ]
        if Components(size, joined).count == Components(size, network.arcs).count:
            return True
    return False


def test_plans_are_valid_with_every_feature_mixed():
    served = 0
    for seed in range(400):
        network = mixed_network(seed)
        try:
            served += judged(network, first_fit(network)).served_mbps > 0
        except Unplannable:
            assert network.scenario.keep_connected
    assert served > 200


def test_the_backbone_gives_up_only_where_brute_force_does():
    outcomes = set()
    for seed in range(400):
        network = mixed_network(seed, most_nodes=5, keep_connected=True)
        if network.scenario.channels is None:
            continue
        try:
            judged(network, Solution((), backbone(network)))
            outcomes.add("connected")
        except Unplannable:
            assert not can_stay_connected(network), seed
            outcomes.add("impossible")
    assert len(outcomes) == 2


def test_the_backbone_changes_channel_at_the_only_node_that_can():
    names = "abcdefghijklmnopqrstuvwxy"
    nodes = {name: {"radios": 1} for name in names} | {"k": {"radios": 2}}
    nodes |= {"a": {"radios": [{"channels": [36]}]}, "y": {"radios": [{"channels": [44]}]}}
    network = mesh([(pair, 10) for pair in pairwise(names)], nodes=nodes, channels=[36, 40, 44])
    assert backbone(network)[names.index("k")] == {36, 44}


def test_an_impossible_backbone_names_the_node():
    network = mesh([("ab", 10), ("bc", 10)], nodes={"c": {"radios": 0}}, keep_connected=True)
    with pytest.raises(Unplannable, match="node 'c'"):
        first_fit(network)


def test_the_backbone_keeps_held_channels_and_prefers_running_ones():
    network = mesh([("ab", 10), ("bc", 10)], channels=[36, 40, 44, 48])
    running = [frozenset({40}), frozenset({40, 44}), frozenset({44})]
    assert backbone(network, running=running) == tuple(running)
    held = [frozenset({48}), frozenset({48}), frozenset()]
    assert backbone(network, running=running, held=held) == ({48}, {48, 44}, {44})


def test_the_higher_priority_is_served_first():
    network = mesh([("ab", 10)], [("ab", 9), ("ab", 6, {"priority": 1})], channels=[36])
    assert [(flow.demand, round(flow.mbps, 3)) for flow in first_fit(network).flows] == [(1, 6), (0, 4)]


def test_it_returns_what_it_has_when_the_budget_ends():
    network = mesh([("ab", 10)], [("ab", 1)] * 5)
    assert len(first_fit(network, Budget(count().__next__, deadline=2)).flows) == 2


def test_flows_stay_on_running_channels_when_channels_are_unlimited():
    network = mesh([("ab", 10)], [("ab", 1)], {"a": {"radios": 1}}, keep_connected=True)
    (flow,) = first_fit(network, running=[frozenset({149})] * 2).flows
    assert flow.channels == (149,)
