"""Routes change on the channels in place, and radios move only for a lasting gain."""

import math

import pytest

from meshloom_controller.commands import AddDemand, Pause
from meshloom_controller.effects import Solve
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.model.verify import verify
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.scenario import Scenario
from tests.support.worlds import channels, converged, mesh, pin, retunes, said, settle

TCP = math.inf


def offer(world, **flows):
    for (source, target), mbps in flows.items():
        world.mesh.routers[source].offers[target] = mbps


def limit(world, source):
    (only,) = world.mesh.routers[source].shaper.limits.values()
    return only.mbps


def demands(world):
    return {demand.id: demand.mbps for demand in world.controller.running.scenario.demands}


def solves(world):
    found = []
    world.before_effect = lambda effect: isinstance(effect, Solve) and found.append(effect)
    return found


def chain(**rules):
    """It rests on one channel, where a flow from end to end gets 8 Mbit/s. On two it gets 16."""
    return converged(mesh("abc", sharing="fair", **rules))


def test_tcp_gets_routes_first_then_one_retune_and_then_nothing_changes():
    world = chain()
    before, jobs = retunes(world), solves(world)
    offer(world, ac=TCP)
    world.run(35)
    assert (retunes(world), limit(world, "a")) == (before, 8)
    assert demands(world) == {"a->c": pytest.approx(8)}
    assert all(job.keep_channels for job in jobs)
    world.run(25)
    assert world.controller.running.summary.causes == ("lasting traffic gains enough from other channels",)
    assert limit(world, "a") == pytest.approx(16)
    plans, before = len(said(world, "plan_made")), retunes(world)
    world.run(120)
    assert len(said(world, "plan_made")) == plans
    world.mesh.air.jitter = 0.2
    world.run(600)
    assert retunes(world) == before


def test_a_routes_only_plan_is_stated_for_the_real_radios_and_claims_no_proof():
    world = chain()
    offer(world, ac=TCP)
    world.run(25)
    record = world.controller.running
    assert all(radio.channels is None for node in record.scenario.nodes for radio in node.radios)
    assert verify(Network(record.scenario), record.plan).faults == []
    assert (record.plan.unserved, record.plan.optimal, record.plan.lower_bound) == ({}, False, 0)


@pytest.mark.parametrize(("mbps", "seconds"), [(TCP, 20), (3, 100)])
def test_traffic_that_is_brief_or_fits_retunes_nothing(mbps, seconds):
    world = chain()
    before = retunes(world)
    offer(world, ac=mbps)
    world.run(seconds)
    assert "a->c" in demands(world)
    offer(world, ac=0)
    world.run(100)
    assert (retunes(world), demands(world)) == (before, {})


@pytest.mark.parametrize(("fast_mbps", "channels_used"), [(120, 1), (80, 2)])
def test_tcp_retunes_only_for_a_fifth_more(fast_mbps, channels_used):
    """On one channel the fast link takes 20 / fast_mbps of what the slow one could carry."""
    data = mesh("abc", sharing="fair").to_data()
    data["links"][1]["mbps"] = fast_mbps
    world = converged(Scenario.model_validate(data))
    offer(world, ac=TCP)
    world.run(80)
    assert world.controller.running.plan.channels_used == channels_used


def test_tcp_from_a_source_that_does_not_shape_still_gets_its_channels():
    world = chain()
    world.mesh.routers["a"].shaper.enabled = False
    offer(world, ac=8)
    world.run(70)
    assert world.controller.running.plan.channels_used == 2


def test_a_retune_for_traffic_holds_the_next_one_back():
    world = converged(mesh("abc", "de", "ef", sharing="fair"))
    offer(world, ac=TCP)
    assert world.run_until(lambda: "lasting" in said(world, "plan_made")[-1], 60)
    world.run(10)
    offer(world, df=TCP)
    world.run(100)
    assert limit(world, "d") == pytest.approx(8)
    world.run(30)
    assert limit(world, "d") == pytest.approx(16)


def test_a_stated_demand_retunes_at_once_and_measured_traffic_does_not_cut_it():
    world = converged(mesh("ab", radios=1, sharing="fair", demands=[("ba", 14)]))
    offer(world, ab=TCP, ba=14)
    world.run(30)
    assert demands(world) == {"b->a": 14, "a->b": pytest.approx(2)}
    assert world.controller.running.plan.unserved == {}

    world = chain()
    offer(world, ac=1)
    world.run(20)
    world.controller.command(AddDemand(OperatorDemand(id="x", source="c", target="a", mbps=12)), world.now)
    world.run(10)
    assert world.controller.running.plan.unserved == {}


def test_a_pin_is_obeyed_while_measured_traffic_flows():
    world = converged(mesh("ab", radios=1))
    offer(world, ab=2)
    world.run(20)
    pin(world, ("a", "mesh0", 44))
    world.run(10)
    assert channels(world) == {"a": [5220], "b": [5220]}


@pytest.mark.parametrize(("split", "routes"), [("flow", 1), ("packet", 2)])
def test_tcp_is_split_only_where_one_connection_can_use_several_routes(split, routes):
    world = converged(mesh("ab"))
    config = world.hosts[0].config
    forwarding = config.forwarding.model_copy(update={"split": split})
    world.controller.reconfigure(config.model_copy(update={"forwarding": forwarding}), world.now)
    pin(world, *((node, f"mesh{n}", channel) for node in "ab" for n, channel in enumerate((36, 40))))
    settle(world)
    offer(world, ab=TCP)
    world.run(25)
    assert len(world.controller.running.plan.routes) == routes


def test_acknowledgements_are_neither_planned_nor_given_a_share():
    world = converged(mesh("ab", radios=1))
    offer(world, ab=TCP, ba=0.3)
    world.run(4)
    assert limit(world, "a") > 15
    world.run(25)
    assert list(demands(world)) == ["a->b"]


def test_radios_are_freed_if_no_routes_can_be_planned_on_the_channels_in_place():
    world = chain()
    planner = world.hosts[0].planner

    def refusing_pins(scenario, previous):
        if scenario.nodes[0].radios[0].channels:
            raise Unplannable("no channels were found in time")
        return planner(scenario, previous)

    world.hosts[0].planner = refusing_pins
    offer(world, ac=2)
    world.run(20)
    assert ("a->c" in demands(world), said(world, "plan_failed")) == (True, [])


def test_a_paused_controller_reviews_no_channels_until_it_resumes():
    world = chain()
    offer(world, ac=TCP)
    world.run(25)
    before = retunes(world)
    world.controller.command(Pause(), world.now)
    world.run(60)
    assert retunes(world) == before
    world.controller.command(Pause(paused=False), world.now)
    world.run(15)
    assert retunes(world) > before


def test_a_review_that_a_command_cancels_is_asked_again():
    world = chain()
    jobs = solves(world)
    offer(world, ac=TCP)
    assert world.run_until(lambda: jobs and jobs[-1].review, 60)
    world.controller.command(Pause(paused=False), world.now)
    world.run(60)
    assert limit(world, "a") == 8
    world.run(45)
    assert limit(world, "a") == pytest.approx(16)
