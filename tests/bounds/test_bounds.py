import math
import time
from itertools import count

import pytest

from meshloom_controller.planning.bounds import channel_floor, prove, relaxed, served_ceiling
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.solvers.greedy import first_fit
from meshloom_testbed.generator import city, lab
from tests.support.brute_force import BruteForce, tiny_scenario
from tests.support.mixed_scenarios import judged, mesh, mixed_network

AMPLE = Budget(time.monotonic, math.inf)
STAR = [("ha", 10), ("hb", 10), ("hc", 10)]
FROM_THE_HUB = [("ha", 9), ("hb", 9), ("hc", 9)]


def ticking(ticks):
    """A budget that ends after so many looks at the clock."""
    return Budget(count().__next__, ticks)


def test_bounds_and_proofs_agree_with_brute_force():
    short = served_in_full = 0
    for seed in range(50):
        force = BruteForce(tiny_scenario(seed))
        if force.work() > 1100:
            continue
        most, fewest = force.solve()
        network = Network(force.scenario)
        proof = prove(network, AMPLE)
        if most is None:
            assert proof.solution is None, seed
            continue
        verdict = judged(network, proof.solution)
        assert proof.optimal, seed
        assert verdict.served_mbps == pytest.approx(most, abs=1e-3), seed
        assert most - 1e-6 <= proof.served_ceiling <= most + 1e-3, seed
        assert served_ceiling(network, AMPLE) >= most - 1e-6, seed
        if fewest is not None:
            assert channel_floor(network, AMPLE) <= fewest == proof.channel_floor == verdict.channels_used, (
                seed
            )
        short += fewest is None
        served_in_full += fewest is not None
    assert min(short, served_in_full) >= 5


@pytest.mark.parametrize("model", ["shared", "contention"])
def test_no_plan_beats_the_bounds_on_meshes_with_every_feature(model):
    for seed in range(80):
        network = mixed_network(seed, model=model)
        try:
            verdict = judged(network, first_fit(network))
        except Unplannable:
            continue
        assert verdict.served_mbps <= served_ceiling(network, AMPLE) + 1e-4, seed
        if verdict.served_mbps == verdict.asked_mbps:
            assert channel_floor(network, AMPLE) <= verdict.channels_used, seed


def test_contention_bounds_hold_against_exact_solutions_and_often_bite():
    bitten = 0
    for seed in range(25):
        network = Network(tiny_scenario(seed).model_copy(update={"model": "contention"}))
        if (proof := prove(network, AMPLE)).optimal:
            verdict, ceiling = judged(network, proof.solution), served_ceiling(network, AMPLE)
            assert verdict.served_mbps <= ceiling + 1e-4, seed
            bitten += ceiling < verdict.asked_mbps - 0.01
    assert bitten >= 3


def test_bounds_stay_true_wherever_the_time_ends():
    network = Network(lab(20, 12, channels=2, mbps=(2, 4), seed=1))
    floor, ceiling = channel_floor(network, AMPLE), served_ceiling(network, AMPLE)
    asked = sum(demand.mbps for demand in network.scenario.demands)
    assert floor > 2
    assert judged(network, first_fit(network)).served_mbps <= ceiling < asked
    for ticks in (0, 5, 30, 60, 120, 250):
        assert 1 <= channel_floor(network, ticking(ticks)) <= floor
        assert ceiling - 0.01 <= served_ceiling(network, ticking(ticks)) <= asked


def test_a_hotspot_proves_a_floor_in_less_time_than_all_demands_do(monkeypatch):
    network = Network(city(1000, seed=6))
    assert channel_floor(network, ticking(600)) >= 3
    monkeypatch.setattr(relaxed, "_FIRST_FEW", len(network.ends))
    assert channel_floor(network, ticking(600)) < 3


def test_a_few_demands_never_prove_more_than_a_plan_needs_for_all(monkeypatch):
    monkeypatch.setattr(relaxed, "_FIRST_FEW", 1)
    for seed in range(10):
        network = Network(lab(15, 8, radios=9, seed=seed))
        verdict = judged(network, first_fit(network))
        assert verdict.served_mbps == pytest.approx(verdict.asked_mbps), seed
        assert 1 <= channel_floor(network, AMPLE) <= verdict.channels_used, seed


def test_radios_limit_what_a_hub_can_send():
    assert served_ceiling(mesh(STAR, FROM_THE_HUB, {"h": {"radios": 2}}), AMPLE) == pytest.approx(20)


def test_links_that_all_interfere_need_channels_for_their_total_airtime():
    assert channel_floor(mesh(STAR, FROM_THE_HUB), AMPLE) == 3


def test_an_idle_link_between_two_busy_ones_does_not_limit_them():
    network = mesh(
        [("ab", 10), ("bc", 10), ("cd", 10)],
        [("ab", 10), ("cd", 10)],
        channels=[36],
        interference={"hops": 0},
    )
    assert served_ceiling(network, AMPLE) == pytest.approx(20)
    assert channel_floor(network, AMPLE) == 1


def test_foreign_airtime_and_bands_lower_the_ceiling():
    links = [("ab", 10, {"bands": {"2.4": 10}})]
    network = mesh(links, [("ab", 30)], {"a": {"foreign_airtime": {1: 0.25}}}, channels=[1, 36, 40])
    assert served_ceiling(network, AMPLE) == pytest.approx(7.5)


def test_a_cable_needs_no_channel_until_it_is_full():
    links = [("ab", 10, {"wired": True}), ("ac", 10), ("cb", 10)]
    assert channel_floor(mesh(links, [("ab", 10)]), AMPLE) == 0
    assert channel_floor(mesh(links, [("ab", 18)]), AMPLE) == 2


def test_radios_pinned_apart_need_a_channel_each():
    nodes = {"a": {"radios": [{"channels": [36]}]}, "c": {"radios": [{"channels": [40]}]}}
    assert channel_floor(mesh([("ab", 10), ("bc", 10)], [("ac", 1)], nodes), AMPLE) == 2


def test_a_proof_serves_the_higher_priority_though_less_is_served_in_all():
    network = mesh([("ab", 10), ("bc", 10)], [("ac", 5, {"priority": 1}), ("ab", 10)], channels=[36])
    proof = prove(network, AMPLE)
    assert proof.optimal
    assert proof.served_ceiling == pytest.approx(10, abs=1e-4)
    assert judged(network, proof.solution).served_mbps == pytest.approx(5, abs=1e-3)


def test_a_proof_for_headroom_spreads_the_load():
    network = mesh([("ab", 10), ("bc", 10)], [("ac", 2)], channels=[36, 40], objective="headroom")
    proof = prove(network, AMPLE)
    assert proof.optimal
    assert judged(network, proof.solution).peak_airtime == pytest.approx(0.2)


def test_a_proof_takes_no_needless_detour():
    network = mesh([("ab", 10), ("bc", 10), ("cd", 10), ("ad", 10), ("bd", 10)], [("ad", 1)], channels=[36])
    assert [flow.nodes for flow in prove(network, AMPLE).solution.flows] == [(0, 3)]


def test_a_proof_claims_no_ceiling_when_more_channels_would_help():
    proof = prove(mesh([("ab", 1)], [("ab", 20)]), AMPLE)
    assert (proof.served_ceiling, proof.optimal) == (math.inf, False)


def test_nothing_is_proved_exactly_on_a_larger_mesh():
    assert prove(Network(lab(20, 4)), AMPLE).solution is None
