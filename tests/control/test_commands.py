import pytest

from meshloom_controller.commands import (
    AddDemand,
    Approve,
    Drain,
    Forget,
    Pause,
    PinRadio,
    Refused,
    RemoveDemand,
    RollBack,
)
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.mesh import controller_config
from tests.support.worlds import (
    channels,
    converged,
    delivers,
    mesh,
    node_view,
    pin,
    retunes,
    run_lossless,
    said,
    settle,
)


def ask(world, command):
    world.controller.command(command, world.now)


def demand(name="video", source="a", target="c", mbps=3):
    return AddDemand(OperatorDemand(id=name, source=source, target=target, mbps=mbps))


def observer(scenario):
    world = World(scenario, config=controller_config(scenario).model_copy(update={"observe_only": True}))
    assert world.run_until(lambda: world.controller.proposed, 30)
    return world


def test_observe_only_publishes_nothing_until_a_plan_is_approved():
    world = observer(mesh("abc", demands=[("ac", 12)]))
    count = retunes(world)
    world.run(120)
    assert (world.broker.desired, world.broker.directory, world.broker.beacon) == ({}, None, None)
    assert retunes(world) == count
    ask(world, Approve(world.controller.proposed.summary.id))
    settle(world)
    assert retunes(world) > count


def test_a_proposal_that_was_replaced_cannot_be_approved():
    world = observer(mesh("abc"))
    ask(world, demand())
    world.run(10)
    assert world.hosts[0].plans[1].summary.outcome == "superseded"
    with pytest.raises(Refused, match="plan 2 is"):
        ask(world, Approve(1))


def test_a_paused_controller_plans_nothing_and_catches_up_when_resumed():
    world = converged(mesh("abc"))
    ask(world, Pause())
    ask(world, demand())
    world.run(60)
    assert world.controller.running.summary.id == 1
    ask(world, Pause(False))
    settle(world)
    assert world.controller.running.summary.causes == ("new demand video of 3 Mbit/s",)


def test_rolling_back_restores_the_channels_and_pauses():
    world = converged(mesh("abc", demands=[("ac", 2)], radios=1))
    first, before = world.controller.running, channels(world)
    pin(world, ("a", "mesh0", 44))
    settle(world)
    assert "radio b mesh0: channel 36 -> 44" in world.controller.running.summary.changes
    ask(world, RollBack(first))
    settle(world)
    world.run(60)
    assert channels(world) == before
    assert world.controller.view(world.now).mode == "paused"


def test_rolling_back_to_a_plan_that_needs_a_dead_link_is_refused():
    world = converged(mesh("abc", "ac", radios=1))
    first = world.controller.running
    world.mesh.air.cut.add(("a", "c"))
    world.run(15)
    with pytest.raises(Refused, match="link a - c is down"):
        ask(world, RollBack(first))


def test_a_forgotten_node_leaves_the_directory_and_the_broker():
    world = converged(mesh("abc"))
    world.power_off("c")
    world.run(40)
    ask(world, Forget("c"))
    world.run(5)
    assert [member.node for member in world.broker.directory.members] == ["a", "b"]
    assert "c" not in world.broker.desired
    assert "c" not in world.hosts[0].memory.claims
    world.start_agent("c")
    settle(world)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (demand(target="x"), "unknown node 'x'"),
        (RemoveDemand("nothing"), "unknown demand"),
        (RemoveDemand("a->c"), "agent"),
        (PinRadio("a", "wlan9", 36), "mesh0, mesh1"),
        (PinRadio("a", "mesh0", 149), "it may use: 36, 40, 44, 48"),
        (PinRadio("a", "mesh0", None), "not pinned"),
        (Forget("a"), "online"),
        (Approve(1), "not waiting"),
    ],
)
def test_a_command_that_cannot_be_obeyed_names_the_cause(command, cause):
    with pytest.raises(Refused, match=cause):
        ask(converged(mesh("abc")), command)


def test_when_no_channels_can_be_planned_routes_are_still_repaired():
    world = converged(mesh("abc", "ac", demands=[("ac", 2)], radios=1))
    planner = world.hosts[0].planner

    def only_frozen(scenario, previous):
        if len(scenario.channels) > 1:
            raise Unplannable("the pins conflict")
        return planner(scenario, previous)

    world.hosts[0].planner = only_frozen
    world.mesh.air.cut.add(("a", "c"))
    world.run(15)
    assert delivers(world, "a", "c")
    assert "the pins conflict" in world.controller.view(world.now).reason
    assert len(said(world, "plan_failed")) == 1


def test_cables_and_bands_are_learnt_from_reports_and_survive_a_restart():
    dual = [{"channels": [1, 6]}, {"channels": [36, 40]}]
    scenario = Scenario.model_validate(
        {
            "channels": [1, 6, 36, 40],
            "nodes": [{"id": "a", "radios": 0}, *({"id": name, "radios": dual} for name in "bcd")],
            "links": [
                {"source": "a", "target": "b", "mbps": 100, "wired": True},
                {"source": "b", "target": "c", "mbps": 50, "bands": {"2.4": 10, "5": 50}},
                {"source": "c", "target": "d", "mbps": 8, "bands": {"2.4": 8}},
            ],
            "demands": [{"id": "x", "source": "a", "target": "d", "mbps": 3}],
        }
    )
    world = converged(scenario, in_band="bcd")
    plan = world.controller.running
    assert plan.scenario.links == scenario.links
    assert plan.plan.unserved == {}
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    world.run(60)
    assert world.controller.running == plan


@pytest.mark.parametrize("in_band", ["", "b"])
def test_pins_that_would_split_the_mesh_are_not_obeyed_and_that_is_said(in_band):
    world = converged(mesh("ab", radios=1), in_band=in_band)
    pin(world, ("a", "mesh0", 44), ("b", "mesh0", 48))
    run_lossless(world, 60)
    assert "would split the mesh" in node_view(world, "b").problem


def reconfigure(world, **planning):
    config = world.hosts[0].config
    world.controller.reconfigure(
        config.model_copy(update={"planning": config.planning.model_copy(update=planning)}), world.now
    )


def test_rolling_back_to_a_channel_that_is_forbidden_by_now_is_refused():
    world = converged(mesh("ab", demands=[("ab", 2)], radios=1))
    pin(world, ("a", "mesh0", 44))
    on_44 = settle(world).controller.running
    pin(world, ("a", "mesh0", None))
    reconfigure(world, channels=(36, 40))
    world.run(30)
    with pytest.raises(Refused, match="mesh0 of node a on channel 44, which is not allowed any more"):
        ask(world, RollBack(on_44))


def test_rolling_back_to_a_route_through_a_drained_node_is_refused():
    world = converged(mesh("abd", "acd", demands=[("ad", 2)], radios=1))
    first, relay = world.controller.running, world.mesh.walks("a", "d")[0].nodes[1]
    ask(world, Drain(relay))
    world.run(30)
    with pytest.raises(Refused, match=f"through node {relay}, which is drained"):
        ask(world, RollBack(first))


def test_after_going_back_unplanned_traffic_still_avoids_a_drained_node():
    world = converged(mesh("abd", "acd", radios=1))
    first, relay = world.controller.running, world.mesh.walks("a", "d")[0].nodes[1]
    ask(world, Drain(relay))
    world.run(30)
    ask(world, RollBack(first))
    settle(world)
    assert world.controller.running.summary.causes == ("an operator went back to plan 1",)
    assert relay not in world.mesh.walks("a", "d")[0].nodes
