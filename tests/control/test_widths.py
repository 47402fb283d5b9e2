"""Widths and power limits in the live loop, with the real agent logic on the simulated air."""

from dataclasses import replace

import pytest

from meshloom_controller.commands import AddDemand
from meshloom_controller.state.records import PlanRecord
from meshloom_schemas.config import ControllerConfig, OperatorDemand
from meshloom_schemas.wire import Block, PowerLimit
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.mesh import controller_config
from tests.planner.test_widths import HIGH, LOW, solve
from tests.support.worlds import delivers, mesh, pin, port, retunes, said, settle


def wide_world(levels, demands=(), found_mhz=20, in_band=(), planning=None, **rules):
    """Links of 60 Mbit/s at 20 MHz, given as {"ab": dBm}. Every radio starts on channel 36."""
    signals = [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in levels.items()]
    rules = {"radios": 1, "widths_mhz": [20, 40, 80], "signals": signals} | rules
    scenario = mesh(*levels, demands=demands, mbps=60, **rules)
    config = controller_config(scenario)
    config = config.model_copy(update={"planning": config.planning.model_copy(update=planning or {})})
    world = World(scenario, in_band=in_band, config=config)
    world.hosts[0].planner = lambda scenario, previous: solve(scenario, previous=previous)
    for each in world.mesh.air.by_mac.values():
        each.mhz, each.shown_mhz, each.width_mhz = 5180, 5180, found_mhz
    return world


def widths(world):
    return [each.width_mhz for each in world.mesh.air.by_mac.values()]


def running(world):
    host = world.hosts[0]
    return PlanRecord.model_validate(host.plans[host.memory.running_plan].to_data())


def ask(world, ends, mbps):
    demand = OperatorDemand(id=ends, source=ends[0], target=ends[1], mbps=mbps)
    world.controller.command(AddDemand(demand), world.now)


def warnings(world):
    return "\n".join(each.text for each in world.controller.view(world.now).warnings)


def test_a_mesh_widens_when_demand_grows_and_its_rates_stay_those_of_20_mhz():
    world = settle(wide_world({"ab": -55}, [("ab", 10)]))
    ask(world, "ba", 90)
    record = running(settle(world))
    assert (widths(world), record.plan.unserved) == ([80, 80], {})
    assert "radio a mesh0: channel 36 -> 36 (80 MHz)" in record.summary.changes
    world.run(30)
    assert running(world) == record
    ask(world, "ab", 11)
    assert [link.mbps for link in running(settle(world)).scenario.links] == [pytest.approx(60, abs=0.01)]


@pytest.mark.parametrize("demands", [[], [("ac", 2)], [("ac", 500)]])
def test_the_first_plan_leaves_a_wide_mesh_wide(demands):
    world = settle(wide_world({"ab": -55, "bc": -60}, demands, found_mhz=80))
    assert (widths(world), retunes(world)) == ([80] * 3, 0)
    assert [link.mbps for link in running(world).scenario.links] == [pytest.approx(60, abs=0.01)] * 2


def test_a_link_that_works_wide_is_planned_wide_whatever_its_signal():
    world = wide_world({"ab": -55}, [("ab", 500)], found_mhz=80)
    world.mesh.air.dbm["a"]["b"] = -89
    assert (running(settle(world)).plan.widths_mhz, retunes(world)) == ({36: 80}, 0)


def test_a_config_that_allows_only_20_mhz_narrows_the_radios():
    assert widths(settle(wide_world({"ab": -55}, found_mhz=80, planning={"widths_mhz": (20,)}))) == [20, 20]
    with pytest.raises(ValueError, match="20 must be among them"):
        ControllerConfig.model_validate({"planning": {"widths_mhz": [80]}})


def test_a_released_agent_stays_narrow_among_wide_neighbours():
    world = wide_world({"ab": -55, "bc": -55}, [("ab", 100), ("cb", 3)])
    port(world, "c", "mesh0").widths_mhz = ()
    assert widths(settle(world)) == [80, 80, 20]
    assert port(world, "c", "mesh0").mac not in running(world).wiring.resizable
    assert delivers(world, "c", "a")
    assert not running(world).plan.unserved


@pytest.mark.parametrize("in_band", ["", "b"])
def test_a_link_that_fails_wide_is_rolled_back_and_gets_the_width_that_works(in_band):
    world = wide_world({"ab": -84}, [("ab", 500)], in_band=in_band)
    world.mesh.air.dbm["a"]["b"] = world.mesh.air.dbm["b"]["a"] = -74
    assert world.run_until(lambda: widths(world) == [80, 80], 60)
    assert world.run_until(lambda: widths(world) == [20, 20], 120)
    assert widths(settle(world)) == [40, 40]
    assert (len(said(world, "rollout_rolled_back")), said(world, "channel_avoided")) == (1, [])


def test_a_link_that_has_worked_wide_blames_the_new_channel():
    world = settle(wide_world({"ab": -80}, found_mhz=80, channels=LOW + HIGH))
    port(world, "b", "mesh0").fakes = {5745}
    pin(world, ("a", "mesh0", 149), ("b", "mesh0", 149))
    assert world.run_until(lambda: said(world, "rollout_rolled_back"), 60)
    assert said(world, "channel_avoided")


def test_a_rollback_restores_the_width_that_was_found():
    world = settle(wide_world({"ab": -55}, found_mhz=80, channels=LOW + HIGH))
    port(world, "b", "mesh0").refuses = {5745}
    pin(world, ("a", "mesh0", 149), ("b", "mesh0", 149))
    assert world.run_until(lambda: port(world, "a", "mesh0").mhz == 5745, 60)
    assert world.run_until(lambda: port(world, "a", "mesh0").mhz == 5180, 60)
    assert widths(world) == [80, 80]


def test_a_radio_that_does_not_widen_is_planned_narrow_and_keeps_its_channel():
    world = wide_world({"ab": -55, "bc": -55}, [("ab", 500)])
    port(world, "c", "mesh0").ignores_widths = {40, 80}
    assert widths(settle(world)) == [80, 80, 20]
    assert (len(said(world, "rollout_rolled_back")), said(world, "channel_avoided")) == (1, [])


def test_a_radio_that_is_narrowed_by_hand_is_put_back():
    world = settle(wide_world({"ab": -55}, found_mhz=80))
    port(world, "a", "mesh0").width_mhz = 20
    assert world.run_until(lambda: widths(world) == [80, 80], 60)


def test_a_pin_keeps_the_width():
    world = settle(wide_world({"ab": -55}, [("ab", 100)], found_mhz=80))
    pin(world, ("a", "mesh0", 44), ("b", "mesh0", 44))
    assert (running(settle(world)).plan.widths_mhz, widths(world)) == ({44: 80}, [80, 80])


def test_a_width_that_plans_lack_is_left_alone_with_a_warning():
    world = settle(wide_world({"ab": -55}, [("ab", 900)], found_mhz=160, channels=LOW + HIGH))
    assert (widths(world), retunes(world)) == ([160, 160], 0)
    assert "no channel is planned for mesh0 of a (160 MHz)" in warnings(world)


def test_a_list_of_channels_without_a_whole_block_gets_a_warning():
    world = settle(wide_world({"ab": -55}, planning={"channels": (36, 44)}))
    assert "holds no whole wide block for mesh0 of a" in warnings(world)


def test_a_stored_plan_without_widths_runs_on_and_the_next_keeps_the_widths_found():
    world = wide_world({"ab": -55}, [("ab", 10)], found_mhz=80)
    for each in world.mesh.air.by_mac.values():
        each.widths_mhz = ()
    assert running(settle(world)).wiring.resizable == ()
    for each in world.mesh.air.by_mac.values():
        each.widths_mhz = (20, 40, 80)
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    assert (running(settle(world)).plan.widths_mhz, retunes(world)) == ({36: 80}, 0)


def test_only_the_blocks_that_a_radio_offers_are_planned():
    world = wide_world({"ab": -55}, [("ab", 900)], radios=2, channels=LOW + HIGH)
    read = world.mesh.air.reading
    world.mesh.air.reading = lambda each: replace(
        read(each), blocks=tuple(block for block in read(each).blocks if block != Block(5775, 80))
    )
    assert sorted(widths(settle(world))) == [40, 40, 80, 80]
    assert not said(world, "rollout_rolled_back")


def test_a_weaker_channel_is_planned_at_the_rate_that_it_has():
    rules = {"channels": [36, 149, 165], "widths_mhz": [20], "power_offsets_db": {149: -10}}
    world = settle(wide_world({"ab": -72}, [("ab", 500)], **rules))
    pin(world, ("a", "mesh0", 149), ("b", "mesh0", 149))
    settle(world).run(30)
    record = running(world)
    assert record.scenario.nodes[0].power_offsets_db == {149: -10}
    assert {each.dbm for each in record.scenario.signals} == {-72}
    air = world.mesh.air
    assert record.plan.served_mbps == pytest.approx(0.8 * air.mbps(*air.by_mac.values()), rel=0.01)
    assert record.plan.served_mbps < 0.8 * 40


def test_the_planner_is_told_of_outdoor_nodes():
    nodes = [{"id": "a", "radios": 1, "outdoors": True}, {"id": "b", "radios": 2}]
    world = wide_world({"ab": -55}, [("ab", 500)], nodes=nodes, channels=LOW + HIGH, indoor_channels=LOW)
    for each in world.mesh.air.by_mac.values():
        each.mhz = each.shown_mhz = 5745
    record = running(settle(world))
    assert (record.scenario.nodes[0].outdoors, record.scenario.indoor_channels) == (True, tuple(LOW))
    assert (record.plan.radios["a"], record.plan.widths_mhz[149]) == ((149,), 80)


@pytest.mark.parametrize(("tx_dbm", "offsets"), [(23, {149: -10}), (17, {149: -4}), (13, None)])
def test_a_radio_that_is_turned_down_loses_less_on_a_weak_channel(tx_dbm, offsets):
    world = wide_world({"ab": -55}, channels=[36, 149], widths_mhz=[20])
    read, limits = world.mesh.air.reading, (PowerLimit(13, (5745,)), PowerLimit(23, (5180,)))
    world.mesh.air.reading = lambda each: replace(read(each), power_limits=limits, tx_dbm=tx_dbm)
    assert running(settle(world)).scenario.nodes[0].power_offsets_db == offsets
