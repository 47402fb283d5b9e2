from dataclasses import replace
from itertools import product

import pytest

from meshloom_controller.commands import AddDemand, Drain
from meshloom_controller.effects import LayOut, PublishDesired, Solve
from meshloom_controller.rollout.machine import TRANSITIONS
from meshloom_schemas.config import OperatorDemand
from meshloom_testbed.faults.fake_broker import Impairment
from tests.support.worlds import (
    channels,
    converged,
    delivers,
    mesh,
    node_view,
    pin,
    port,
    retunes,
    run_lossless,
    said,
    settle,
)


def test_every_phase_leads_back_to_idle_whatever_happens():
    for results in product(("done", "failed"), repeat=5):
        phase = "prepare"
        for result in results:
            phase = TRANSITIONS.get((phase, result)) or TRANSITIONS.get((phase, "done"), phase)
        assert phase == "idle"


def test_a_demand_too_big_for_one_channel_is_split_in_the_planned_ratio():
    world = converged(mesh("ab", demands=[("ab", 24)]))
    planned = {route.channels: route.mbps for route in world.controller.running.plan.routes}
    weights = {walk.channels: walk.weight for walk in world.mesh.walks("a", "b")}
    assert len(planned) == 2
    assert weights == {hops: round(100 * mbps / 24) for hops, mbps in planned.items()}


@pytest.mark.parametrize("seed", range(5))
def test_a_change_of_routes_loses_no_packet_even_when_messages_overtake_each_other(seed):
    world = converged(mesh("abcd", "aefd", demands=[("ad", 2), ("da", 2)], radios=1), seed=seed)
    world.broker.impairment = Impairment(loss=0.1, repeats=0.3, delay_s=3)
    for _ in range(2):
        relay = world.mesh.walks("a", "d")[0].nodes[1]
        for name in "be":
            world.controller.command(Drain(name, name == relay), world.now)
        run_lossless(world, 60)
        assert relay not in world.mesh.walks("a", "d")[0].nodes


def test_a_change_of_channel_disturbs_only_flows_on_the_radios_that_move():
    world = converged(mesh("abcd", demands=[("ab", 2), ("cd", 2)]))
    pin(world, *((node, "mesh0", 36) for node in "abcd"), ("c", "mesh1", 40), ("d", "mesh1", 40))
    settle(world)
    pin(world, ("d", "mesh0", 44), ("c", "mesh1", 48), ("d", "mesh1", 48))
    run_lossless(world, 30, [("a", "b")])
    assert world.mesh.walks("c", "d")[0].channels == (48,)
    assert delivers(world, "c", "d")


def test_both_ends_of_a_link_retune_together():
    world = converged(mesh("ab", demands=[("ab", 2)], radios=1))
    pin(world, ("a", "mesh0", 44))
    for _ in range(40):
        world.tick()
        assert port(world, "a", "mesh0").mhz == port(world, "b", "mesh0").mhz
    assert port(world, "b", "mesh0").mhz == 5220


@pytest.mark.parametrize("fault", ["refuses", "ignores", "fakes"])
@pytest.mark.parametrize("in_band", ["", "bc"])
def test_a_failed_retune_is_rolled_back_and_not_tried_again(fault, in_band):
    world = converged(mesh("abc", demands=[("ac", 2)], radios=1), in_band=in_band)
    before = channels(world)
    getattr(port(world, "c", "mesh0"), fault).add(5220)
    pin(world, ("a", "mesh0", 44))
    assert world.run_until(lambda: said(world, "rollout_rolled_back"), 60)
    assert world.run_until(lambda: channels(world) == before, 30)
    settle(world)
    count = retunes(world)
    world.run(300)
    assert len(said(world, "rollout_rolled_back")) == 1
    assert retunes(world) == count
    assert any("channel 44" in text and "of c" in text for text in said(world, "channel_avoided"))


def test_a_radio_that_fails_on_every_channel_is_left_where_it_is():
    world = converged(mesh("ab"))
    port(world, "b", "mesh1").refuses.update({5200, 5220, 5240})
    port(world, "b", "mesh0").refuses.update({5200, 5220, 5240})
    world.controller.command(AddDemand(OperatorDemand(id="big", source="a", target="b", mbps=30)), world.now)
    world.run(400)
    assert 1 <= len(said(world, "rollout_rolled_back")) <= 4
    assert world.controller.running.plan.served_mbps == pytest.approx(16)
    assert node_view(world, "b").in_sync


def test_a_remembered_link_that_has_died_unseen_is_found_out_before_traffic_is_put_on_it():
    world = converged(mesh("abc", "ac", demands=[("ac", 2)]))
    pin(world, ("a", "mesh0", 36), ("a", "mesh1", 36), ("c", "mesh0", 40), ("c", "mesh1", 40))
    settle(world)
    world.mesh.air.cut.add(("a", "c"))
    world.run(30)
    assert not said(world, "link_down")
    pin(world, ("a", "mesh1", 44), ("c", "mesh1", 44))
    world.run(60)
    settle(world)
    assert any("a - c" in text for text in said(world, "link_down"))
    assert world.mesh.walks("a", "c")[0].nodes == ("a", "b", "c")


def test_a_node_that_cannot_take_its_tables_does_not_block_the_others():
    world = converged(mesh("abc", "bd"))
    world.mesh.routers["d"].forwarder.fault = "nft is missing"
    world.controller.command(AddDemand(OperatorDemand(id="new", source="a", target="c", mbps=3)), world.now)
    world.run(25)
    assert [route.demand for route in world.controller.running.plan.routes] == ["new"]
    assert "nft is missing" in node_view(world, "d").problem
    world.mesh.routers["d"].forwarder.fault = ""
    settle(world)


def test_a_radio_that_is_knocked_off_its_channel_is_put_back():
    world = converged(mesh("ab", demands=[("ab", 2)], radios=1))
    radio = port(world, "b", "mesh0")
    radio.mhz = radio.shown_mhz = 5240
    world.run(15)
    settle(world)
    assert radio.mhz == port(world, "a", "mesh0").mhz


def test_a_used_link_that_is_cut_is_routed_around_within_five_seconds():
    world = converged(mesh("abd", "acd", demands=[("ad", 2)], radios=1))
    relay = world.mesh.walks("a", "d")[0].nodes[1]
    world.mesh.air.cut.add(("a", relay))
    assert not delivers(world, "a", "d")
    assert world.run_until(lambda: delivers(world, "a", "d"), 5)


def test_recovery_does_not_wait_for_a_slow_planner():
    world = converged(mesh("abd", "acd", demands=[("ad", 2)], radios=1))
    world.hosts[0].solve_s = 30
    world.mesh.air.cut.add(("a", world.mesh.walks("a", "d")[0].nodes[1]))
    assert world.run_until(lambda: delivers(world, "a", "d"), 5)
    run_lossless(world, 20)
    assert "detour" in node_view(world, "a").problem
    run_lossless(world, 20)
    assert world.controller.running.summary.id == 2
    assert node_view(world, "a").in_sync


@pytest.mark.parametrize(("in_band", "timer_s"), [("", 0.2), ("b", 1.0)])
def test_a_loss_that_splits_the_tuned_mesh_is_mended_in_a_rush(in_band, timer_s):
    world = converged(mesh("abc", "ac", radios={"a": 1, "c": 1}), in_band=in_band)
    pin(world, ("a", "mesh0", 36), ("c", "mesh0", 40))
    settle(world)
    pin(world, ("c", "mesh0", None))
    settle(world)
    assert channels(world)["c"] == [5200]
    effects = []
    world.before_effect = effects.append
    world.mesh.air.cut.add(("b", "c"))
    world.run(15)
    assert next(each for each in effects if isinstance(each, Solve)).time_limit_s < 1
    assert not any(isinstance(each, LayOut) for each in effects)
    assert max(each.state.retune_after_s for each in effects if isinstance(each, PublishDesired)) == timer_s
    assert delivers(world, "b", "c")


def test_a_detour_ends_if_the_link_comes_back_before_the_repair():
    world = converged(mesh("abd", "acd", demands=[("ad", 2)], radios=1))
    world.hosts[0].solve_s = 10
    world.mesh.air.cut.add(("a", world.mesh.walks("a", "d")[0].nodes[1]))
    world.run(6)
    world.mesh.air.cut.clear()
    world.run(30)
    settle(world)
    assert len(world.controller.running.scenario.links) == 4


def test_a_dead_relay_is_routed_around_before_it_expires():
    world = converged(mesh("abd", "acd", demands=[("ad", 2)], radios=1))
    world.power_off(world.mesh.walks("a", "d")[0].nodes[1])
    assert world.run_until(lambda: delivers(world, "a", "d"), 7)
    assert not said(world, "node_offline")
    assert world.run_until(lambda: said(world, "node_offline"), 25)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("fault", ["refuses", "ignores"])
def test_only_the_radio_that_failed_is_blamed_even_if_a_released_agent_says_so_only_in_words(fault, released):
    world = converged(mesh("ab"))
    take = world.controller.on_report

    def as_reported(node, report, now):
        running = report.running
        if running.status == "failed":
            # The other radio has not arrived on its channel yet.
            report = replace(report, ports=tuple(replace(each, mhz=5180) for each in report.ports))
            words = {"failure": "", "failed_port": None} if released else {"error": "forwarding: mesh0"}
            report = replace(report, running=replace(running, **words))
        return take(node, report, now)

    world.controller.on_report = as_reported
    faulty = port(world, "b", "mesh1")
    getattr(faulty, fault).add(5240)
    pin(world, ("b", "mesh0", 44), ("b", "mesh1", 48))
    assert world.run_until(lambda: said(world, "rollout_rolled_back"), 60)
    assert said(world, "channel_avoided") == [f"avoiding channel 48 on radio {faulty.mac} of b for 600 s"]
