import pytest

from meshloom_agent.logic.core import Agent
from meshloom_agent.outputs import Parent
from meshloom_schemas.wire import Desired, Tuning
from meshloom_testbed.faults.fake_broker import Impairment
from meshloom_testbed.faults.world import TIMING, World
from meshloom_testbed.simulated.air import SimulatedPort, SimulatedRadios
from meshloom_testbed.simulated.mesh import controller_config
from tests.support.worlds import channels, converged, delivers, mesh, pin, port, said, settle

HOME = 5180


def leave_home(world, nodes):
    pin(world, *((node, f"mesh{n}", channel) for node in nodes for n, channel in enumerate((44, 48))))
    settle(world)
    assert all(HOME not in channels(world)[node] for node in nodes)


@pytest.mark.parametrize("in_band", ["", "bcd"])
@pytest.mark.parametrize("radios", [1, 2])
def test_a_new_router_joins_where_every_neighbouring_radio_is_away_from_home(in_band, radios):
    world = converged(mesh("abcd", demands=[("ac", 2)], radios={"d": radios}), in_band=in_band, off="d")
    leave_home(world, "abc")
    world.start_agent("d")
    settle(world)
    assert delivers(world, "a", "d")
    assert all(channels(world)[node] == [5220, 5240] for node in "abc")


@pytest.mark.parametrize("in_band", ["", "bcd"])
def test_a_router_that_was_off_during_a_change_joins_again(in_band):
    world = converged(mesh("abcd", demands=[("ad", 2)]), in_band=in_band)
    world.power_off("d")
    world.run(30)
    leave_home(world, "abc")
    world.start_agent("d")
    settle(world)
    assert world.controller.running.plan.unserved == {}


@pytest.mark.parametrize("in_band", ["", "bcde"])
def test_an_island_that_missed_a_change_joins_again(in_band):
    world = converged(mesh("abcde", demands=[("de", 2)], radios={"d": 1, "e": 1}), in_band=in_band)
    world.mesh.air.cut.add(("c", "d"))
    world.run(40)
    leave_home(world, "abc")
    world.mesh.air.cut.clear()
    settle(world, 1500)
    assert delivers(world, "a", "e")


def order_alone(world, node, mhz, versions=1):
    """Tell one node to retune, as a change would whose other half never arrived."""
    state = world.broker.desired[node]
    radios = (Tuning(port(world, node, "mesh0").mac, mhz),)
    lone = Desired(state.controller, state.epoch, state.version + versions, "lone", radios, retune_after_s=1)
    world.mesh.routers[node].agent.on_desired(lone, world.now)


def test_a_node_that_a_change_cuts_off_goes_back_by_itself():
    world = converged(mesh("ab", radios=1), in_band="b")
    pin(world, ("a", "mesh0", 40))
    settle(world)
    world.hosts[0].crash()
    order_alone(world, "b", 5240)
    world.run(5)
    assert channels(world)["b"] == [5240]
    world.run(TIMING.revert_after_s)
    assert channels(world)["b"] == [5200]
    assert "b" in world.connections


def test_a_node_goes_back_to_where_its_radio_was_and_not_to_a_channel_that_it_never_reached():
    world = converged(mesh("ab", radios=1), in_band="b")
    world.hosts[0].crash()
    port(world, "b", "mesh0").ignores.add(5220)
    order_alone(world, "b", 5220)
    world.run(3)
    port(world, "b", "mesh0").ignores.clear()
    order_alone(world, "b", 5240, versions=2)
    world.run(5)
    assert channels(world)["b"] == [5240]
    world.run(TIMING.revert_after_s)
    assert channels(world)["b"] == [HOME]


def test_a_node_that_is_still_cut_off_after_going_back_goes_home():
    world = converged(mesh("ab", radios=1), in_band="b")
    pin(world, ("a", "mesh0", 40))
    settle(world)
    order_alone(world, "b", 5240)
    world.mesh.air.cut.add(("a", "b"))
    seen = []
    for _ in range(120):
        world.tick()
        seen += [] if seen[-1:] == channels(world)["b"] else channels(world)["b"]
    assert seen[:4] == [5200, 5240, 5200, HOME]


def test_a_searching_radio_that_fails_to_move_stays_where_it_hears_the_mesh():
    world = converged(mesh("ab", radios=1), in_band="b")
    radio = port(world, "b", "mesh0")
    radio.ignores = {5200, 5220, 5240}
    world.mesh.air.cut.add(("a", "b"))
    assert world.run_until(lambda: world.mesh.routers["b"].agent._tuner.visit, 200)
    world.mesh.air.cut.clear()
    assert world.run_until(lambda: any("found the mesh" in line for line in world.log), 10)
    assert any("found the mesh at 5180 MHz" in line for line in world.log)


def test_a_node_on_a_management_network_never_goes_back():
    world = converged(mesh("ab", radios=1))
    order_alone(world, "b", 5240)
    world.broker.crash()
    world.run(120)
    assert channels(world)["b"] == [5240]


def test_control_traffic_prefers_a_reserved_radio_which_no_plan_touches():
    world = World(mesh("abc", demands=[("ac", 12)]), in_band="bc", off="abc")
    for index, node in enumerate("abc"):
        world.mesh.air.add(SimulatedPort(node, "ctl", f"02:cc:00:00:00:0{index}", "control", (2412,)))
        world.mesh.routers[node].radios = SimulatedRadios(world.mesh.air, node)
        world.start_agent(node)
    settle(world)
    assert world.mesh.routers["c"].agent.parent == Parent("ctl", "02:cc:00:00:00:01")
    assert [port(world, node, "ctl").retunes for node in "abc"] == [1, 1, 1]
    assert all(len(held) == 2 for held in world.controller.running.plan.radios.values())


def test_a_deep_in_band_chain_converges_over_a_bad_network():
    world = World(mesh("abcdefg", demands=[("ag", 3), ("fb", 2)]), in_band="bcdefg", seed=4)
    world.broker.impairment = Impairment(loss=0.15, repeats=0.2, delay_s=2)
    settle(world, 900)
    assert world.controller.running.plan.channels_used > 1
    assert said(world, "rollout_committed")


def test_a_damaged_saved_state_is_ignored_with_a_warning():
    world = converged(mesh("ab"))
    router = world.mesh.routers["a"]
    agent = Agent(router.settings, router.radios, router.forwarder, boot="b", now=0, snapshot=b'{"state": 7')
    assert "damaged" in agent.step(0)[0].text


def test_an_island_with_a_root_of_its_own_is_joined_again_even_after_a_restart():
    world = converged(mesh("abcd", radios=1), in_band="bc")
    world.mesh.air.cut.add(("b", "c"))
    world.run(20)
    pin(world, ("a", "mesh0", 44))
    settle(world)
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    world.mesh.air.cut.clear()
    settle(world)
    assert delivers(world, "a", "d")


def test_an_in_band_node_that_only_a_scanning_radio_hears_is_taken_in_by_one_rollout():
    scenario = mesh("ab", "cd", demands=[("ab", 1)], radios={"d": 1}, channels=(36, 40))
    config = controller_config(scenario.model_copy(update={"channels": (40,)}))
    world = World(scenario, in_band={"d"}, off={"d"}, config=config)
    assert world.run_until(lambda: any(each.mhz == 5200 for each in world.mesh.air.ports["c"]), 120)
    radio = port(world, "d", "mesh0")
    radio.mhz = radio.shown_mhz = 5200
    world.start_agent("d")
    settle(world, 120)
    assert (said(world, "rollout_rolled_back"), delivers(world, "c", "d")) == ([], True)
