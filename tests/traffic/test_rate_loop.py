"""The whole loop in a simulated world: counters, reports, shares and limits. The links carry 20 Mbit/s."""

import math
from dataclasses import replace

import pytest

from meshloom_controller.commands import AddDemand, Pause
from meshloom_controller.effects import PublishLimits
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.wire import Arrival, Limit, Limits
from tests.support.worlds import converged, mesh, settle

TCP = math.inf


def one_channel(*chains):
    return converged(mesh(*chains, radios=1, channels=(36,), airtime_limit=0.9))


def offer(world, **flows):
    for (source, target), mbps in flows.items():
        world.mesh.routers[source].offers[target] = mbps


def limits(world):
    """Return what the routers hold their traffic to."""
    names = {number: name for name, number in world.mesh.routers["a"].forwarder.numbers.items()}
    return {
        source + names[number]: pytest.approx(limit.mbps, rel=0.031)
        for source, router in world.mesh.routers.items()
        for number, limit in router.shaper.limits.items()
    }


def traffic(world):
    return {each.source + each.target: each for each in world.controller.view(world.now).traffic}


def test_a_promise_that_fills_its_share_has_room_for_headers():
    world = one_channel("ab")
    world.controller.command(AddDemand(OperatorDemand(id="x", source="a", target="b", mbps=18)), world.now)
    settle(world)
    offer(world, ab=18)
    world.run(10)
    assert limits(world)["ab"] == 18.9


def test_tcp_gets_its_share_in_one_step_and_the_rest_when_the_other_ends():
    world, told = one_channel("abc"), []
    world.before_effect = lambda effect: isinstance(effect, PublishLimits) and told.append(effect)
    offer(world, ac=TCP)
    world.run(3)
    assert limits(world) == {"ac": 9}
    offer(world, ba=TCP)
    world.run(3)
    assert limits(world) == {"ac": 6, "ba": 6}
    world.run(120)
    assert {each.mbps for effect in told for each in effect.limits.destinations} == {9, 6}
    offer(world, ba=0)
    world.run(12)
    assert limits(world) == {"ac": 9}


def test_offered_sent_and_delivered_are_measured_apart():
    world = one_channel("abc")
    offer(world, ac=30)
    world.run(20)
    flood = traffic(world)["ac"]
    assert (flood.offered_mbps, flood.sent_mbps, flood.delivered_mbps) == (30, 9, pytest.approx(9))


def test_a_priority_stream_keeps_its_promise_and_acknowledgements_their_room():
    world = one_channel("abc")
    world.controller.command(
        AddDemand(OperatorDemand(id="v", source="a", target="b", mbps=18, priority=2)), world.now
    )
    settle(world)
    offer(world, ab=18, ba=0.5, cb=50)
    world.run(10)
    assert limits(world) == {"ab": 18.9, "ba": 0.9, "cb": 0.25}
    assert [each.priority for each in world.mesh.routers["a"].shaper.limits.values()] == [2]


def test_limits_relax_step_by_step_without_a_controller_and_return_with_it():
    world = one_channel("ab")
    offer(world, ab=TCP)
    world.run(5)
    world.hosts[0].crash()
    seen = []
    for _ in range(100):
        world.run(1)
        seen += [limit.mbps for limit in world.mesh.routers["a"].shaper.limits.values()]
    assert sorted(set(seen))[:3] == [18, 27, 40.5]
    assert (seen, limits(world)) == (sorted(seen), {})
    world.hosts[0].start(world.token(), world.now)
    assert world.run_until(lambda: limits(world) == {"ab": 18}, 30)


def test_a_restarted_agent_gets_its_limits_at_once_and_ignores_an_earlier_epoch():
    world = converged(mesh("ab", demands=[("ab", 4)], radios=1, airtime_limit=0.95))
    world.before_effect = lambda effect: isinstance(effect, PublishLimits) and sent.append(world.now)
    sent = []
    world.run_until(lambda: sent, 20)
    world.stop_agent("a")
    world.start_agent("a")
    world.run(6)
    assert limits(world) == {"ab": 19}
    (number,) = world.mesh.routers["a"].shaper.limits
    world.mesh.routers["a"].agent.on_limits(Limits(0, 30, (Limit(number, 1),)), world.now)
    world.tick()
    assert limits(world) == {"ab": 19}


def test_a_router_that_cannot_shape_says_so_and_is_still_measured():
    world = one_channel("ab")
    world.mesh.routers["a"].shaper.problem = "no htb"
    offer(world, ab=3)
    world.run(15)
    assert [each.kind for each in world.controller.view(world.now).warnings] == ["shaping"]
    assert (traffic(world)["ab"].limit_mbps, traffic(world)["ab"].delivered_mbps) == (None, 3)
    assert sum("not shaped: no htb" in line for line in world.log) == 1


def test_turning_shaping_off_lifts_every_limit():
    world = one_channel("ab")
    offer(world, ab=TCP)
    world.run(5)
    config = world.hosts[0].config
    off = config.forwarding.model_copy(update={"shaping": False})
    world.controller.reconfigure(config.model_copy(update={"forwarding": off}), world.now)
    world.run(2)
    assert limits(world) == {}


def test_loss_brings_the_limits_down_to_the_model_for_a_time_that_doubles():
    # The senders a and c do not hear each other, so the model expects collisions at b.
    world = converged(mesh("abcd", radios=1, channels=(36,), model="contention"))
    world.controller.command(Pause(), world.now)
    take, lies = world.controller.on_report, []

    def on_report(node, report, now):
        return take(node, replace(report, arrivals=(Arrival("a", 0),)) if node in lies else report, now)

    def limit():
        return next(iter(world.mesh.routers["c"].shaper.limits.values())).mbps

    world.controller.on_report = on_report
    offer(world, ab=TCP, cd=TCP)
    world.run(60)
    in_turns, lowered, held_s = limit(), set(), []
    for _ in range(2):
        lies.append("b")
        assert world.run_until(lambda: limit() < in_turns, 20)
        world.run(200)
        lowered.add(limit())
        lies.clear()
        ended_at = world.now
        assert world.run_until(lambda: limit() == in_turns, 300)
        held_s.append(world.now - ended_at)
    assert in_turns == pytest.approx(20 * 0.95 / 2.2, rel=0.01)
    assert len(lowered) == 1
    assert in_turns / 4 < lowered.pop() < in_turns * 0.8
    assert held_s == [pytest.approx(120, abs=8), pytest.approx(240, abs=8)]
