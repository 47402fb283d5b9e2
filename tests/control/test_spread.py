"""An idle mesh is spread over its channels for the traffic to be expected."""

from collections import Counter
from itertools import pairwise

import pytest

from meshloom_controller.control.solves.run import run_solve
from meshloom_controller.effects import Solve
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import SolveFailed
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.planner import quick_plan
from meshloom_controller.state.expected import HALF_LIFE_S, MOST_CARRIED, CarriedTraffic, expected_demands
from meshloom_controller.state.records import CarriedPair
from meshloom_schemas.scenario import LIVE_RULES, Scenario
from meshloom_testbed.faults.world import World
from tests.support.worlds import channels, converged, mesh, pin, retunes, said, settle


def live(*chains, **options):
    return mesh(*chains, **LIVE_RULES | options)


def channels_on_the_way(world, source, target):
    return set(world.mesh.walks(source, target)[0].channels)


def links(world):
    return {"".join(sorted((each.source, each.target))) for each in world.controller.running.scenario.links}


def test_the_first_plan_spreads_an_idle_mesh_and_shows_no_demand():
    world = converged(live("abcde"))
    record, view = world.controller.running, world.controller.view(world.now)
    assert record.summary.id == 1
    assert len(channels_on_the_way(world, "a", "e")) > 1
    assert (record.scenario.demands, record.plan.routes, record.plan.asked_mbps) == ((), (), 0)
    assert (view.traffic, view.warnings) == ((), ())
    assert verify(Network(record.scenario), record.plan).faults == []
    before = retunes(world)
    world.run(300)
    assert retunes(world) == before


@pytest.mark.parametrize("objective", ["channels", "headroom"])
def test_the_other_objectives_leave_an_idle_mesh_on_its_home_channel(objective):
    assert converged(live("abc", objective=objective)).controller.running.plan.channels_used == 1


def test_expected_traffic_changes_nothing_for_a_stated_demand():
    world, jobs = World(live("abcdefg", demands=[("ab", 8)])), []
    world.before_effect = lambda effect: isinstance(effect, Solve) and jobs.append(effect)
    settle(world)
    alone = quick_plan(jobs[0].scenario, jobs[0].previous)
    plan = world.controller.running.plan
    assert (plan.routes, plan.peak_airtime) == (alone.routes, alone.peak_airtime)
    assert sum(map(bool, plan.radios["f"])) > sum(map(bool, alone.radios["f"]))


def test_a_spread_that_would_take_a_routes_way_around_is_not_used():
    world, jobs = World(live("abc", "ac", "cd", demands=[("ab", 2)])), []
    world.before_effect = lambda effect: isinstance(effect, Solve) and jobs.append(effect)
    settle(world)

    def planner(scenario, previous, seconds):
        plan = quick_plan(scenario, previous)
        if scenario.demands != jobs[0].expected:
            return plan
        (busy,) = quick_plan(jobs[0].scenario, jobs[0].previous).routes[0].channels
        chain = {"a": (busy, None), "b": (busy, 48), "c": (48, 44), "d": (44, None)}
        return plan.model_copy(update={"radios": chain})

    # This clock leaves no time to win the protection back.
    layout = run_solve(jobs[0], planner, iter(range(0, 10**9, 100)).__next__)
    assert layout.plan.protection.share == 1


def test_the_first_plan_does_not_depend_on_the_spread():
    world = World(live("abc", demands=[("ab", 2)]))

    def planner(scenario, previous):
        if len(scenario.demands) > 1:
            raise SolveFailed("no plan was found in time")
        return quick_plan(scenario, previous)

    world.hosts[0].planner = planner
    assert settle(world).controller.running.plan.served_mbps == 2


def test_radios_stay_spread_when_the_mesh_changes():
    world = converged(live("abcde", protect=False))
    before = channels(world)
    world.power_off("e")
    world.run(40)
    assert [channels(world)[node] for node in "abc"] == [before[node] for node in "abc"]


def test_a_mesh_is_not_spread_while_a_neighbour_is_heard_that_has_not_joined():
    world = World(live("abcd"))
    world.run(2)
    world.unplugged.add("d")
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    assert world.run_until(lambda: world.controller.running, 30)
    assert world.controller.running.plan.channels_used == 1
    world.unplugged.clear()
    world.mesh.routers["a"].offers["b"] = 0.5
    world.run(120)
    assert world.controller.running.summary.causes == ("other channels suit the expected traffic better",)


def test_a_newcomer_finds_its_neighbours_on_every_channel():
    world = converged(mesh("abc", "ax", "cx", channels=(36, 40, 44, 48, 149, 153)), off="x")
    places = {"a": (40, 44), "b": (44, 48), "c": (48, 149)}
    pin(world, *((node, f"mesh{n}", each) for node, held in places.items() for n, each in enumerate(held)))
    settle(world)
    world.start_agent("x")
    world.run(120)
    assert links(world) == {"ab", "bc", "ax", "cx"}
    before = retunes(world)
    world.run(60)
    assert retunes(world) == before, "the scan ends"


def test_what_was_carried_outlasts_a_restart_and_is_expected():
    world = converged(live("abc", radios=1))
    world.mesh.routers["c"].offers["a"] = 2
    world.run(100)
    world.mesh.routers["c"].offers.clear()
    world.run(60)
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    pin_after = len(said(world, "plan_made"))
    world.run(10)
    pin(world, ("a", "mesh0", 44))
    assert world.run_until(lambda: len(said(world, "plan_made")) > pin_after, 10)
    (carried,) = world.hosts[0].memory.carried
    assert (carried.source, carried.target, carried.mbit) == ("c", "a", pytest.approx(200, rel=0.1))


def rates(scenario, carried=()):
    return Counter({each.source + each.target: each.mbps for each in expected_demands(scenario, carried)})


def test_gateways_and_past_traffic_weigh_in_and_no_pair_spans_two_islands():
    data = live("abcd", "xy").to_data()
    plain = rates(Scenario.model_validate(data))
    assert all(plain[a + b] and plain[b + a] for a, b in pairwise("abcd"))
    data["nodes"][0]["gateway"] = True
    more = rates(Scenario.model_validate(data)) - plain
    assert more["ad"] > more["da"] > 0

    def gain(*carried):
        pairs = [CarriedPair(source=pair[0], target=pair[1], mbit=mbit) for pair, mbit in carried]
        return rates(live("abcd", "xy"), pairs) - plain

    assert list(gain(("db", 1e6), ("ax", 1e6), ("aq", 1e6))) == ["db"]
    assert gain(("db", 120))["db"] == pytest.approx(gain(("db", 1e6))["db"] / 100)


def test_past_traffic_fades_and_only_the_busiest_pairs_are_kept():
    carried = CarriedTraffic([], 0)
    for number in range(3000):
        carried.add(("a", str(number)), 2 * number)
    carried.fade(HALF_LIFE_S)
    busiest = carried.busiest()
    assert (len(busiest), busiest[0].mbit) == (MOST_CARRIED, 2999)
    carried.forget("a")
    assert carried.busiest() == ()
