"""From reports to the scenario that the planner gets, and the words for how it changed."""

import pytest

from meshloom_controller.state.causes import abridged, describe_causes
from meshloom_controller.state.records import Intent, Pin
from meshloom_controller.state.released_agents import with_failure_code
from meshloom_controller.state.scenario import build_scenario
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.wire import Peer, Port, Report, Running, Tuning
from tests.support.scripted_mesh import FREQUENCIES, ScriptedMesh, mac


def scenario_of(rig, nodes="abc", *, frozen=False, **intent):
    return build_scenario(rig.mesh, nodes, Intent(**intent), rig.now, frozen=frozen)[0]


def open_to(scenario):
    return {node.id: node.radios[0].channels or scenario.channels for node in scenario.nodes if node.radios}


def pins(**channels):
    return tuple(
        Pin(node=node, mac=mac(node), radio="mesh0", channel=each) for node, each in channels.items()
    )


ALL = (36, 40, 44)


@pytest.mark.parametrize(
    ("options", "avoided", "expected"),
    [
        ({}, [], ALL),
        ({"pins": pins(a=44)}, [], (44,)),
        ({"pins": pins(a=149)}, [], ALL),
        ({"pins": pins(a=44, b=40)}, [], (36,)),
        ({"pins": pins(a=44)}, [5220], (36,)),
        ({}, [5200], (36, 44)),
        ({}, [5200, 5220], (36,)),
        ({"frozen": True}, [], (36,)),
    ],
)
def test_pins_and_failed_channels_narrow_a_radios_channels_but_never_split_the_mesh(
    options, avoided, expected
):
    rig = ScriptedMesh("abc")
    for mhz in avoided:
        rig.mesh.avoid_channel("a", Tuning(mac("a"), mhz), "changed", rig.now)
    found = open_to(scenario_of(rig, **options))
    assert (found["a"], found["c"]) == (expected, (36,) if "frozen" in options else ALL)


@pytest.mark.parametrize(("node", "left"), [("a", "bc"), ("c", "ab")])
def test_a_link_whose_ends_have_no_band_in_common_is_not_planned(node, left):
    rig = ScriptedMesh("abc")
    rig.report(node, ports=(Port(mac(node), "mesh0", "radio", 2412, 2412, (2412,)),))
    scenario = scenario_of(rig)
    assert [(link.source, link.target, link.bands) for link in scenario.links] == [(*left, {"5": 20})]


@pytest.mark.parametrize(("in_band", "channels"), [("", ALL), ("c", (36,))])
def test_the_radio_through_which_a_left_out_in_band_node_reports_stays_where_it_is(in_band, channels):
    assert open_to(scenario_of(ScriptedMesh("abc", in_band=in_band), "ab")) == {"a": ALL, "b": channels}


def test_nodes_that_only_hear_each_other_interfere():
    rig = ScriptedMesh("abc", planning={"model": "shared"})
    for node, other in ("ac", "ca"):
        peers = (Peer(mac("b"), True, 20), Peer(mac(other), False, 0, -80))
        rig.report(node, ports=(Port(mac(node), "mesh0", "radio", 5180, 5180, FREQUENCIES, peers=peers),))
    assert scenario_of(rig).interference.heard == (("a", "c"),)
    assert scenario_of(rig, "ab").interference.heard is None


def test_another_networks_airtime_is_planned_for_once_it_lasts():
    rig, seen = ScriptedMesh("a"), []
    for _ in range(3):
        rig.report(ports=(Port(mac("a"), "mesh0", "radio", 5180, 5180, FREQUENCIES, foreign_airtime=0.7),))
        rig.now += 5
        seen.append(scenario_of(rig, "a").nodes[0].foreign_airtime)
    assert seen == [None, {36: 0.7}, {36: 0.7}]
    rig.now += 3600
    assert scenario_of(rig, "a").nodes[0].foreign_airtime is None


def test_a_position_in_the_config_replaces_the_reported_one():
    rig = ScriptedMesh("abc", nodes={"a": {"x": 1, "y": 2}})
    rig.report("ab", position=(50, 60))
    assert [(node.x, node.y) for node in scenario_of(rig).nodes] == [(1, 2), (50, 60), (None, None)]


def test_every_change_of_the_scenario_has_a_cause_in_words():
    rig = ScriptedMesh("abc", "ac")
    whole = scenario_of(rig)
    demands = [(OperatorDemand(id="d", source="a", target="b", mbps=mbps),) for mbps in (2, 3)]
    small, large = (scenario_of(rig, demands=each) for each in demands)
    rig.cut("ac")
    cut = scenario_of(rig)
    for before, after, causes in [
        (None, whole, ["first plan for 3 nodes"]),
        (whole, whole, []),
        (whole, cut, ["link a - c was lost"]),
        (cut, whole, ["link a - c came up"]),
        (cut, scenario_of(rig, "ab"), ["node c left"]),
        (scenario_of(rig, "ac"), cut, ["node b joined"]),
        (cut, scenario_of(rig, drained=("b",)), ["node b is drained"]),
        (cut, scenario_of(rig, pins=pins(a=40)), ["the channels open to node a changed"]),
        (whole, small, ["new demand d of 2 Mbit/s"]),
        (small, large, ["demand d went from 2 to 3 Mbit/s"]),
        (large, whole, ["demand d ended"]),
        (whole, whole.model_copy(update={"max_paths": 1}), ["max_paths changed"]),
    ]:
        assert describe_causes(before, after) == causes


def test_a_long_list_of_causes_is_cut_to_twenty_lines():
    assert abridged(["x"] * 20) == ("x",) * 20
    assert abridged(["x"] * 21) == (*["x"] * 19, "and 2 more")


@pytest.mark.parametrize(
    ("error", "given", "code", "port"),
    [
        ("forwarding: no nft", "", "forwarding", None),
        ("mesh0 refused 5220 MHz", "", "retune-refused", mac("a")),
        ("mesh9 refused 5220 MHz", "", "", None),
        ("forwarding: no nft", "no-radio", "no-radio", None),
    ],
)
def test_a_released_agents_words_become_a_failure_code(error, given, code, port):
    report = Report("boot", 1, 5.0, (Port(mac("a"), "mesh0"),), Running(error=error, failure=given))
    running = with_failure_code(report).running
    assert (running.failure, running.failed_port) == (code, port)


def test_the_scenario_has_the_gateways_and_the_spacing_of_the_config():
    rig = ScriptedMesh("abc", nodes={"a": {"gateway": True}}, planning={"min_spacing_mhz": 40})
    rig.report(prefixes=("0.0.0.0/0",))
    assert [node.id for node in scenario_of(rig).nodes if node.gateway] == ["a"]
    assert [scenario_of(rig, frozen=each).min_spacing_mhz for each in (False, True)] == [40, 0]


def test_a_radio_that_may_use_no_channel_is_not_planned():
    assert open_to(scenario_of(ScriptedMesh("a", planning={"channels": [149]}), "a")) == {}


def test_a_pin_follows_its_mac_when_the_interface_is_renamed():
    pin = Pin(node="a", mac=mac("a"), radio="old0", channel=44)
    assert open_to(scenario_of(ScriptedMesh("abc"), pins=(pin,)))["a"] == (44,)
