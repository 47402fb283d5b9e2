from meshloom_controller.planning.model.assemble import to_plan
from meshloom_controller.planning.model.solution import PathFlow, Solution, Unplannable
from meshloom_controller.planning.relabel import relabel
from meshloom_controller.planning.solvers.greedy import first_fit
from meshloom_schemas.plan import Plan
from tests.support.changes import changed
from tests.support.mixed_scenarios import judged, mesh, mixed_network

CHAIN = [("ab", 10), ("bc", 10)]
TWO_HOPS = Solution(
    (PathFlow(0, 8, (0, 1, 2), (36, 40)),), (frozenset({36}), frozenset({36, 40}), frozenset({40}))
)
SWAPPED = {"a": (40,), "b": (40, 36), "c": (36,)}


def relabelled(network, solution, radios):
    result = relabel(network, solution, Plan(channels_used=0, routes=(), radios=radios))
    judged(network, result)
    return [set(channels) for channels in result.tuned]


def test_channels_are_swapped_to_match_those_running():
    assert relabelled(mesh(CHAIN, [("ac", 8)]), TWO_HOPS, SWAPPED) == [{40}, {36, 40}, {36}]


def test_a_pin_or_a_foreign_network_prevents_a_swap():
    for node in ({"radios": [{"channels": [36]}]}, {"foreign_airtime": {40: 0.5}}):
        assert relabelled(mesh(CHAIN, [("ac", 8)], {"a": node}), TWO_HOPS, SWAPPED)[0] == {36}


def test_a_link_does_not_move_to_a_slower_band():
    links = [("ab", 10, {"bands": {"5": 10, "2.4": 5}}), ("bc", 10)]
    network = mesh(links, [("ac", 8)], channels=[1, 36, 40])
    assert relabelled(network, TWO_HOPS, {"a": (1,), "b": (1, 40), "c": (40,)})[0] == {36}


def test_spacing_on_a_router_is_kept():
    network = mesh(CHAIN, [("ac", 8)], channels=[36, 38, 40], min_spacing_mhz=20)
    assert relabelled(network, TWO_HOPS, {"a": (38,), "b": (38, 40), "c": (40,)})[1] == {36, 40}


def test_parts_that_do_not_interfere_are_matched_separately():
    network = mesh([*CHAIN, ("de", 10), ("ef", 10)], [("ac", 8), ("df", 8)])
    solution = Solution((*TWO_HOPS.flows, PathFlow(1, 8, (3, 4, 5), (36, 40))), TWO_HOPS.tuned * 2)
    running = SWAPPED | {"d": (36,), "e": (36, 40), "f": (40,)}
    assert relabelled(network, solution, running) == [set(radios) for radios in running.values()]


def test_matching_never_costs_a_channel():
    network = mesh([("ab", 10), ("cd", 10)], [("ab", 1), ("cd", 1)])
    running = {"a": (36,), "b": (36,), "c": (40,), "d": (40,)}
    assert relabelled(network, first_fit(network), running) in ([{36}] * 4, [{40}] * 4)


def test_relabelling_keeps_any_plan_valid_and_as_good():
    saved = 0
    for seed in range(80):
        old = mixed_network(seed)
        network = changed(old, seed)
        try:
            previous, fresh = to_plan(old, first_fit(old)), first_fit(network)
        except Unplannable:
            continue
        result = relabel(network, fresh, previous)
        before, after = judged(network, fresh), judged(network, result)
        assert after.served_mbps == before.served_mbps
        assert after.channels_used <= before.channels_used
        saved += (
            to_plan(network, fresh, previous).radios_retuned
            - to_plan(network, result, previous).radios_retuned
        )
    assert saved > 0
