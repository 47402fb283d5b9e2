from copy import copy
from dataclasses import replace

import pytest

from meshloom_controller.commands import AddDemand, Pause, Refused
from meshloom_controller.effects import Event, PublishDesired, PublishShared, Save
from meshloom_controller.state.records import Memory
from meshloom_schemas.config import OperatorDemand
from meshloom_testbed.faults.host import Host
from meshloom_testbed.faults.world import World
from tests.support.worlds import channels, converged, mesh, pin, retunes, run_lossless, said, settle

BOTH_WAYS = pytest.mark.parametrize("in_band", ["", "bcd"])


def busy_mesh(in_band=""):
    world = converged(mesh("abcd", demands=[("ad", 6), ("cb", 3)]), in_band=in_band)
    assert world.controller.running.plan.channels_used > 1
    return world


def second_host(world, memory, plans=(), **options):
    host = Host(world.hosts[0].config, memory, dict(plans))
    host.start(world.token(), world.now, **options)
    world.hosts.append(host)
    return host


def mode(world, host):
    return host.core.view(world.now).mode


@BOTH_WAYS
def test_forwarding_goes_on_without_the_controller_and_a_restart_retunes_nothing(in_band):
    world = busy_mesh(in_band)
    count, plan = retunes(world), world.controller.running
    world.hosts[0].crash()
    run_lossless(world, 200)
    world.hosts[0].start(world.token(), world.now)
    run_lossless(world, 100)
    settle(world)
    assert (retunes(world), world.controller.running) == (count, plan)


@BOTH_WAYS
def test_nobody_flees_home_when_the_broker_dies(in_band):
    world = busy_mesh(in_band)
    count, plan = retunes(world), world.controller.running
    world.broker.crash()
    run_lossless(world, 200)
    assert world.controller.view(world.now).mode == "holding"
    world.broker.up = True
    run_lossless(world, 60)
    settle(world)
    assert (retunes(world), world.controller.running) == (count, plan)
    assert world.broker.desired.keys() == set("abcd")


def test_the_plan_is_left_alone_while_most_of_the_management_network_is_down():
    world = busy_mesh()
    plan = world.controller.running
    world.unplugged |= set("bcd")
    run_lossless(world, 200)
    world.unplugged.clear()
    run_lossless(world, 60)
    assert world.controller.running == plan


@BOTH_WAYS
@pytest.mark.parametrize("node", "ab")
@pytest.mark.parametrize("away_s", [1.5, 6])
def test_a_restarted_agent_drops_no_traffic(in_band, node, away_s):
    world = busy_mesh(in_band)
    count = retunes(world)
    world.stop_agent(node)
    run_lossless(world, away_s)
    world.start_agent(node)
    run_lossless(world, 60)
    assert retunes(world) == count
    assert not said(world, "link_down")


@pytest.mark.parametrize("step", ["rolling out", "switch", "steer", "is running"])
@pytest.mark.parametrize("saved", [False, True])
def test_a_controller_that_dies_at_a_step_finishes_the_change_after_a_restart(step, saved):
    world = busy_mesh("bcd")
    pin(world, ("a", "mesh0", 44), ("a", "mesh1", 48))
    world.tick()
    armed = []

    def crash(effect):
        if isinstance(effect, Event) and step in effect.text:
            armed.append(effect)
        if armed and (not saved or not isinstance(effect, Event | Save)):
            world.hosts[0].crash()

    world.before_effect = crash
    assert world.run_until(lambda: world.hosts[0].core is None, 60)
    world.before_effect = lambda effect: None
    world.run(10)
    stored = len(world.hosts[0].plans)
    world.hosts[0].start(world.token(), world.now)
    settle(world)
    assert channels(world)["a"] == [5220, 5240]
    # A stored plan is finished, and not made again.
    assert world.hosts[0].plans[stored].summary.outcome == "committed"


def test_no_version_is_published_before_it_is_stored():
    world = converged(mesh("ab"))
    published = []

    def check(effect):
        if isinstance(effect, PublishDesired):
            published.append(effect.state.version <= world.hosts[0].memory.version)

    world.before_effect = check
    pin(world, ("a", "mesh0", 44), ("a", "mesh1", 48))
    settle(world)
    assert published
    assert all(published)


def test_an_old_retained_state_does_not_overwrite_a_newer_one():
    world = busy_mesh()
    old = dict(world.broker.desired)
    pin(world, ("b", "mesh0", 44), ("b", "mesh1", 48))
    settle(world)
    now = channels(world)
    for node, state in old.items():
        world.mesh.routers[node].agent.on_desired(state, world.now)
    run_lossless(world, 20)
    assert channels(world) == now


@pytest.mark.parametrize("first_lives", [True, False])
def test_a_second_controller_with_its_own_store_stands_by(first_lives):
    world = busy_mesh()
    states = dict(world.broker.desired)
    if not first_lives:
        world.hosts[0].crash()
    second = second_host(world, Memory(controller="zzzz"))
    run_lossless(world, 60)
    assert mode(world, second) == "standby"
    assert "--take-over" in second.core.view(world.now).reason
    assert world.broker.desired == states
    with pytest.raises(Refused, match="stands by"):
        second.core.command(Pause(), world.now)


def test_a_second_controller_stands_by_even_when_the_broker_has_forgotten_the_first():
    world = busy_mesh()
    world.hosts[0].crash()
    world.broker.crash()
    world.broker.up = True
    second = second_host(world, Memory(controller="zzzz"))
    run_lossless(world, 60)
    assert mode(world, second) == "standby"
    assert world.broker.desired == {}


def test_a_twin_with_a_copy_of_the_store_waits_while_the_first_lives():
    world = busy_mesh()
    first, states = world.hosts[0], dict(world.broker.desired)
    twin = second_host(world, first.memory, first.plans)
    run_lossless(world, 60)
    assert (mode(world, first), mode(world, twin)) == ("active", "starting")
    assert world.broker.desired == states


def test_a_controller_restored_from_an_old_backup_stands_by():
    world = busy_mesh()
    backup = (world.hosts[0].memory, copy(world.hosts[0].plans))
    world.controller.command(AddDemand(OperatorDemand(id="x", source="d", target="c", mbps=1)), world.now)
    settle(world)
    world.hosts[0].crash()
    restored = second_host(world, *backup)
    run_lossless(world, 30)
    assert mode(world, restored) == "standby"


def test_take_over_displaces_a_living_controller():
    world = busy_mesh()
    first = world.hosts[0]
    second = second_host(world, Memory(controller="0000"), take_over=True)
    world.hosts.reverse()
    settle(world)
    assert (mode(world, first), mode(world, second)) == ("standby", "active")
    effects = []
    world.before_effect = effects.append
    world.run(10)
    assert {each.message.controller for each in effects if isinstance(each, PublishShared)} == {"0000"}


def test_of_two_controllers_that_start_together_exactly_one_stays():
    world = World(mesh("abc", demands=[("ac", 12)]))
    second_host(world, Memory(controller="zzzz"))
    world.run(60)
    assert sorted(mode(world, host) for host in world.hosts) == ["active", "standby"]
    world.hosts.sort(key=lambda host: mode(world, host))
    settle(world)


def test_a_node_that_holds_a_version_from_a_lost_future_is_overtaken():
    world = busy_mesh()
    state = world.broker.desired["c"]
    world.mesh.routers["c"].agent.on_desired(
        replace(state, version=state.version + 50, digest="x"), world.now
    )
    world.run(10)
    settle(world)
    assert world.broker.desired["c"].version > state.version + 50
