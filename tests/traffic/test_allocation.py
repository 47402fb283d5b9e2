import math

import pytest

from meshloom_controller.rollout.layout import lay_out
from meshloom_controller.state.records import Wiring
from meshloom_controller.traffic.allocation import Want, allocate
from meshloom_controller.traffic.paths import Paths
from meshloom_schemas.plan import Plan, Route
from tests.support.worlds import mesh

ELASTIC = math.inf


def limits(scenario, wants, routes=(), channels=(36,), cuts=()):
    """Every node has a radio on each of the channels. Pairs are given as two letters."""
    names = [node.id for node in scenario.nodes]
    wiring = Wiring(
        radios={
            name: tuple((f"02:00:00:00:0{number}:0{place}", 5180) for place in range(len(channels)))
            for number, name in enumerate(names)
        },
        numbers={name: number for number, name in enumerate(names, 1)},
    )
    plan = Plan(channels_used=len(channels), radios=dict.fromkeys(names, channels), routes=routes)
    paths = Paths(lay_out(scenario, plan, wiring))
    paths.cuts = list(cuts)
    found = allocate(paths, {tuple(pair): want for pair, want in wants.items()})
    return {"".join(pair): pytest.approx(mbps) for pair, mbps in found.items()}


def test_elastic_traffic_gets_equal_rates_that_fill_the_air():
    # One hop and two, at 20 Mbit/s each: 3 x / 20 = 0.9.
    wants = {"ab": Want(ELASTIC), "ac": Want(ELASTIC)}
    assert limits(mesh("abc", airtime_limit=0.9), wants) == {"ab": 6, "ac": 6}


def test_air_that_one_pair_leaves_goes_to_another_and_the_first_may_still_grow_to_its_share():
    assert limits(mesh("ab"), {"ab": Want(ELASTIC), "ba": Want(2)}) == {"ab": 18, "ba": 10}


def test_a_promise_comes_before_fair_shares_and_does_not_cap_them():
    wants = {"ab": Want(ELASTIC, promised_mbps=12), "ba": Want(ELASTIC)}
    assert limits(mesh("ab"), wants) == {"ab": 16, "ba": 4}


def test_promises_that_do_not_fit_are_kept_by_priority_and_then_in_proportion():
    wants = {"ab": Want(ELASTIC, 14, priority=1), "ba": Want(ELASTIC, 8), "bc": Want(ELASTIC, 4)}
    assert limits(mesh("abc"), wants) == {"ab": 14, "ba": 4, "bc": 2}


def test_the_air_that_a_cut_frees_goes_to_nobody():
    wants = {"ab": Want(ELASTIC), "ba": Want(ELASTIC)}
    assert limits(mesh("ab"), wants, cuts=[{("a", "b", 36): 1 / 4}]) == {"ab": 4, "ba": 10}


def test_pairs_that_do_not_interfere_do_not_share():
    wants = {"ab": Want(ELASTIC), "ba": Want(ELASTIC), "ef": Want(ELASTIC)}
    assert limits(mesh("abcdef"), wants) == {"ab": 10, "ba": 10, "ef": 20}


def test_a_split_demand_is_limited_by_the_route_that_fills_first():
    routes = [
        Route(demand="ab", mbps=mbps, nodes=("a", "b"), channels=(on,)) for mbps, on in ((4, 36), (1, 40))
    ]
    assert limits(mesh("ab", demands=[("ab", 5)]), {"ab": Want(ELASTIC)}, routes, (36, 40)) == {"ab": 25}


def test_a_pair_with_no_path_gets_no_limit():
    assert limits(mesh("ab", "cd"), {"ac": Want(ELASTIC), "ax": Want(1), "cd": Want(ELASTIC)}) == {"cd": 20}


def test_links_that_take_turns_leave_room_for_headers_and_acknowledgements():
    # These two are too far apart to hear each other, and only the operator says that they interfere.
    scenario = mesh("abcdef", model="contention", interference={"hops": 4})
    share = 20 / 1.1 / 2
    assert limits(scenario, {"ab": Want(ELASTIC), "ef": Want(ELASTIC)}) == {"ab": share, "ef": share}
