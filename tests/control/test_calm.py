import math

import pytest

from meshloom_controller.state.smoothing import Peak, Smoothed
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.faults.world import TICK_S, World
from meshloom_testbed.generator import lab
from tests.support.worlds import converged, delivers, mesh, retunes, said, settle


def offer(world, source, target, mbps, seconds):
    forwarder = world.mesh.routers[source].forwarder
    for _ in range(round(seconds / TICK_S)):
        forwarder.offered[forwarder.numbers[target]] += round(mbps * TICK_S * 125_000)
        world.tick()


def demands(world):
    return {demand.id: demand.mbps for demand in world.controller.running.scenario.demands}


@pytest.mark.slow
def test_rates_that_jitter_by_a_fifth_retune_no_radio_in_an_hour():
    world = World(lab(10, 6, channels=4, mbps=(2, 4), seed=1))
    world.mesh.air.jitter = 0.2
    settle(world)
    assert world.controller.running.plan.peak_airtime > 0.79, "the mesh must be full for this to mean much"
    world.mesh.routers["n0"].offers["n5"] = world.mesh.routers["n7"].offers["n2"] = math.inf
    world.run(90)
    count = retunes(world)
    world.run(3600)
    assert retunes(world) == count


def test_a_controller_that_was_up_long_before_its_agents_makes_one_plan_for_them_all():
    world = World(mesh("abcd", demands=[("ad", 4)]), off="abcd")
    world.run(60)
    for node in "abcd":
        world.start_agent(node)
        world.run(1.5)
    settle(world)
    assert len(said(world, "plan_made")) == 1


def test_nothing_is_planned_or_sent_while_nothing_changes():
    world = converged(mesh("abcd", demands=[("ad", 4)]))
    version = world.hosts[0].memory.version
    world.run(600)
    assert len(said(world, "plan_made")) == 1
    assert world.hosts[0].memory.version == version


def test_a_flapping_link_is_held_down_and_used_again_once_it_is_steady():
    world = converged(mesh("abc", "ac", demands=[("ac", 2)], radios=1))
    for _ in range(30):
        world.mesh.air.cut.add(("a", "c"))
        world.run(6)
        world.mesh.air.cut.clear()
        world.run(8)
        assert delivers(world, "a", "c")
    assert len(said(world, "plan_made")) <= 4
    assert [link.state for link in world.controller.view(world.now).links] == ["up", "held_down", "up"]
    assert world.run_until(lambda: len(world.controller.running.scenario.links) == 3, 4000)


def test_a_lasting_drop_in_capacity_is_planned_for():
    world = converged(mesh("ab", demands=[("ab", 10)]))
    world.mesh.air.set_mbps("a", "b", 8)
    world.run(20)
    settle(world)
    assert "link a -> b went from 20 to 8 Mbit/s" in world.controller.running.summary.causes
    assert world.controller.running.plan.channels_used == 2


def test_new_traffic_is_planned_for_and_its_demand_ends_when_it_stops():
    world = converged(mesh("abc"))
    offer(world, "a", "c", 4, 20)
    assert demands(world) == {"a->c": pytest.approx(4.4)}
    plans = len(said(world, "plan_made"))
    offer(world, "a", "c", 4.3, 200)
    assert len(said(world, "plan_made")) == plans
    world.run(90)
    assert demands(world) == {}
    assert len(said(world, "plan_made")) == plans + 1


def test_traffic_at_its_declared_rate_is_not_counted_twice():
    world = converged(mesh("abc", demands=[("ac", 4)]))
    offer(world, "a", "c", 4.2, 60)
    assert demands(world) == {"a->c": 4}
    offer(world, "a", "c", 6, 30)
    assert demands(world) == {"a->c": pytest.approx(6.6)}


def test_a_restart_does_not_mistake_measured_traffic_for_a_change():
    world = converged(mesh("abc", demands=[("ca", 2)]))
    offer(world, "a", "c", 4, 30)
    plan = world.controller.running
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    offer(world, "a", "c", 4, 120)
    assert world.controller.running == plan


def busy_at_c(share):
    data = mesh("abc", demands=[("ab", 12)], radios=1).to_data()
    data["nodes"][2]["foreign_airtime"] = {36: share}
    return converged(Scenario.model_validate(data))


def test_airtime_that_other_networks_take_is_in_the_first_plan_and_outlasts_a_restart():
    world = busy_at_c(0.6)
    plan = world.controller.running
    assert (plan.summary.id, plan.scenario.nodes[2].foreign_airtime) == (1, {36: 0.6})
    world.mesh.air._foreign["c"] = {36: 0.63}
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    world.run(120)
    assert world.controller.running == plan


def test_the_meshs_own_traffic_is_not_taken_for_another_networks():
    world = busy_at_c(0.0)
    offer(world, "a", "b", 12, 15)
    world.mesh.air._foreign["c"] = {36: 0.6}
    offer(world, "a", "b", 12, 300)
    assert world.controller.running.scenario.nodes[2].foreign_airtime is None


def test_one_odd_reading_moves_nothing():
    level, peak = Smoothed.starting_at(20, 0), Peak()
    readings = [20] * 20 + [2] + [20] * 20
    assert not any(level.take(value, 5 * (n + 1), 4) for n, value in enumerate(readings))
    assert not any(peak.take(value, 5 * n, 4) for n, value in enumerate([0, 0, 50, 0, 0]))
