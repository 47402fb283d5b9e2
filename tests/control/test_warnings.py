"""What the operator asked for and does not get is said, and only while it is true."""

from dataclasses import replace

import pytest

from meshloom_controller.commands import AddDemand, Drain, Forget, Pause, Refused, TakeOver
from meshloom_controller.rollout import trees
from meshloom_controller.state.records import Memory
from meshloom_schemas.config import NodeConfig, OperatorDemand
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import Port, Report
from meshloom_testbed.faults.host import Host
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.mesh import controller_config
from tests.support.worlds import converged, delivers, mesh, node_view, pin, port, said, settle


def warnings(world, kind=None):
    return [each.text for each in world.controller.view(world.now).warnings if kind in (None, each.kind)]


def configured(scenario, planning=None, **settings):
    config = controller_config(scenario)
    settings["planning"] = config.planning.model_copy(update=planning)
    world = World(scenario, config=config.model_copy(update=settings))
    world.run(40)
    return world


def video(target="c", mbps=3):
    return OperatorDemand(id="video", source="a", target=target, mbps=mbps)


def test_a_mesh_that_gets_what_was_asked_never_has_a_warning():
    world, seen = World(mesh("abc", demands=[("ac", 2)])), []
    for tick in range(120):
        world.tick()
        if tick == 60:
            world.controller.command(AddDemand(video()), world.now)
            pin(world, ("a", "mesh0", 44))
        seen += warnings(world)
    assert port(world, "a", "mesh0").mhz == 5220
    assert seen == []


def test_a_demand_whose_end_is_down_or_forgotten_is_named_until_the_node_is_back():
    world = configured(mesh("abc"), demands=(video(),))
    world.power_off("c")
    world.run(40)
    assert warnings(world) == ["demand video is not planned: node c is offline"]
    world.controller.command(Forget("c"), world.now)
    assert warnings(world) == [
        "demand video is not planned: no node 'c' is known: check the id, or start its agent"
    ]
    world.start_agent("c")
    assert warnings(settle(world)) == []


def test_mistyped_ids_are_named_in_the_controllers_config_and_in_an_agents():
    world = configured(mesh("ab"), demands=(video("B"),), nodes={"A": NodeConfig(gateway=True)})
    world.stop_agent("b")
    router = world.mesh.routers["b"]
    router.settings = replace(router.settings, demands={"aa": 1})
    world.start_agent("b")
    world.run(20)
    assert [text.split(": check")[0] for text in warnings(world)] == [
        "the config names node 'A', which has never reported or was forgotten",
        "demand video is not planned: no node 'B' is known",
        "demand b->aa is not planned: no node 'aa' is known",
    ]


def test_a_gateway_that_lists_no_default_route_is_named():
    world = configured(mesh("ab"), nodes={"a": NodeConfig(gateway=True)})
    assert warnings(world) == ["node a is set as a gateway, but its agent lists no default route"]


def test_a_demand_that_does_not_fit_is_named_with_its_rate():
    world = configured(mesh("ab", radios=1), {"model": "shared"}, demands=(video("b", 30),))
    (warning,) = warnings(world)
    assert warning.startswith("demand video is planned at 16 of 30 Mbit/s: ")


def test_what_is_asked_while_paused_is_said_to_wait():
    world = converged(mesh("abc"))
    for command in (Pause(), AddDemand(video()), Drain("b")):
        world.controller.command(command, world.now)
    pin(world, ("a", "mesh0", 44))
    world.run(5)
    assert [text.endswith(": the controller is paused") for text in warnings(world)] == [True] * 3


def test_channels_that_no_radio_offers_are_named():
    assert warnings(configured(mesh("ab", radios=1), {"channels": (149,)})) == [
        "these radios cannot be given a channel, since the config allows 149, but they offer 36, 40, 44, 48: "
        "mesh0 of a, mesh0 of b"
    ]
    assert warnings(configured(mesh("ab"), {"channels": (36, 149)})) == [
        "no radio offers these channels of the config: 149"
    ]


def swap_board(world, node, **changes):
    world.power_off(node)
    world.run(30)
    air = world.mesh.air
    for radio in air.ports[node]:
        radio.mac = radio.mac.replace("02:", "06:", 1)
        air.by_mac[radio.mac] = radio
        for name, value in changes.items():
            setattr(radio, name, value)
    world.mesh.routers[node].radios.ports = {radio.name: radio for radio in air.ports[node]}
    world.start_agent(node)
    settle(world)


def pinned_pair():
    world = converged(mesh("ab", radios={"b": 1}))
    pin(world, ("b", "mesh0", 44))
    return settle(world)


def test_a_pin_follows_the_radios_name_to_a_new_board():
    world = pinned_pair()
    swap_board(world, "b")
    assert (port(world, "b", "mesh0").mhz, warnings(world)) == (5220, [])
    pin(world, ("b", "mesh0", 48))
    assert [each.channel for each in world.controller.view(world.now).intent.pins] == [48]


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"name": "wlan0"}, "has no such radio"),
        ({"frequencies": (5180, 5200)}, "does not allow that channel"),
    ],
)
def test_a_pin_that_a_new_board_cannot_obey_is_named(changes, why):
    world = pinned_pair()
    swap_board(world, "b", **changes)
    (warning,) = warnings(world)
    assert warning.startswith("the pin of mesh0 of b to channel 44 is not obeyed: ")
    assert why in warning
    assert delivers(world, "a", "b")


def test_a_pin_that_would_split_the_mesh_is_named():
    world = converged(mesh("ab", radios=1))
    pin(world, ("a", "mesh0", 44), ("b", "mesh0", 48))
    world.run(30)
    assert [text.endswith("would split the mesh") for text in warnings(world, "pin")] == [True, True]


@pytest.mark.parametrize("same_radios", [False, True])
def test_two_agents_with_one_id_are_named_and_no_link_is_blamed(same_radios):
    world, last = converged(mesh("abc", demands=[("ac", 2)])), {}
    take = world.controller.on_report
    world.controller.on_report = lambda node, report, now: take(
        node, last.setdefault(node, report) and report, now
    )
    world.run(6)
    other = Port("02:ee:00:00:00:01", "mesh0", mhz=5180, frequencies=(5180, 5200))
    second = replace(last["b"], boot="second") if same_radios else Report("second", 0, 5.0, (other,))
    for sequence in range(30):
        take("b", replace(second, sequence=sequence), world.now)
        world.run(2)
    (warning,) = warnings(world, "identity")
    assert warning.startswith("two agents report as node 'b'")
    assert same_radios or other.mac in warning
    assert not node_view(world, "b").in_sync
    assert not said(world, "link_down")
    assert delivers(world, "a", "c")
    assert warnings(settle(world)) == []


def test_a_renamed_node_is_out_of_sync_and_told_what_to_do():
    world = converged(mesh("abc"))
    take = world.controller.on_report
    world.controller.on_report = lambda node, report, now: take("new c" if node == "c" else node, report, now)
    world.run(60)
    assert not node_view(world, "new c").in_sync
    assert warnings(world)[0].endswith("If that is this router's old id, run `meshloom forget c`")
    world.controller.command(Forget("c"), world.now)
    world.run(6)
    assert (warnings(world), len(node_view(world, "new c").radios)) == ([], 2)


def test_labels_come_from_agents_and_the_config_and_outlast_a_restart():
    data = mesh("abcd").to_data()
    for node, label in zip(data["nodes"], ("roof", "OpenWrt", "OpenWrt", "a"), strict=True):
        node["label"] = label
    world = configured(Scenario.model_validate(data), nodes={"a": NodeConfig(label="Town hall")})
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    labels = [node.label for node in world.controller.view(world.now).nodes]
    assert labels == ["Town hall", "OpenWrt (b)", "OpenWrt (c)", "a (d)"]
    world.run(20)
    with pytest.raises(Refused, match="unknown node 'Town hall'; give its id, 'a'"):
        world.controller.command(Drain("Town hall"), world.now)
    world.controller.command(Drain("a"), world.now)
    assert settle(world).controller.running.summary.causes == ("node Town hall is drained",)


def test_a_controller_on_standby_takes_over_on_command():
    world = converged(mesh("ab"))
    with pytest.raises(Refused, match="does not stand by"):
        world.controller.command(TakeOver(), world.now)
    second = Host(world.hosts[0].config, Memory(controller="0000"))
    second.start(world.token(), world.now)
    world.hosts.insert(0, second)
    world.run(30)
    second.core.command(TakeOver(), world.now)
    settle(world)
    assert [host.core.view(world.now).mode for host in world.hosts] == ["active", "standby"]


def test_routes_that_get_no_detours_are_counted(monkeypatch):
    monkeypatch.setattr(trees, "DETOUR_BUDGET", 2 * 4)
    world = converged(mesh("abcda", demands=[("ab", 1)]))
    assert not warnings(world)
    world.controller.command(AddDemand(video()), world.now)
    (warning,) = warnings(settle(world))
    assert "only 2 of the 3 gateways and ends of routes get detours" in warning
