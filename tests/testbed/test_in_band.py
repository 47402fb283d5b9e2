"""Changes and faults with real traffic, while control traffic crosses the radios that it steers."""

import time

import pytest

from meshloom.testbed import Flow, streams
from tests.support.namespaces import (
    MEDIUM_RULES,
    ON_TESTBED,
    command,
    demand,
    in_sync,
    losses_since,
    mesh,
    radios,
    reaches,
    routes,
    until_steady,
)
from tests.support.waiting import eventually

pytestmark = ON_TESTBED
LOST_AFTER_S = 5
QUICK = {
    "agent": {"timing": {"report_s": 2, "revert_after_s": 6, "lost_after_s": LOST_AFTER_S, "dwell_s": 2}},
    "controller": {"timing": {"settle_s": 1, "step_timeout_s": 6}, "planning": {"time_limit_s": 1}},
}


def in_band(scenario, **options):
    return in_sync(scenario, control="in-band", **QUICK, **options)


def outcomes(testbed):
    return [plan["outcome"] for plan in testbed.api("/api/history")]


def online(testbed):
    return {node["id"] for node in testbed.api("/api/nodes") if node["online"]}


@pytest.fixture(scope="module")
def ring():
    """The root r reaches c by a or by b. The last link needs a second channel."""
    scenario = mesh("rac", "rbc", "cd", channels=[36, 40], demands=[demand("r", "d", 2), demand("d", "c", 6)])
    with in_band(scenario) as testbed:
        yield testbed


@pytest.fixture
def undisturbed(ring):
    """Fail the test that uses this if a packet is lost or a radio is retuned."""
    ring.wait_until_in_sync()
    with streams(ring, [Flow("r", "d", 2), Flow("d", "r", 0.5, ipv6=True)]) as running:
        since = until_steady(*running)
        retunes = radios(ring, "retunes")
        yield
        ring.wait_until_in_sync()
        assert [losses_since(stream, since) for stream in running] == [[], []]
        assert radios(ring, "retunes") == retunes


def test_only_the_root_is_wired_to_the_broker(ring):
    assert {node["id"] for node in ring.api("/api/nodes") if not node["in_band"]} == {"r"}
    assert set(radios(ring, "channel").values()) == {36, 40}


@pytest.mark.usefixtures("undisturbed")
def test_a_killed_controller_comes_back_to_the_same_plan(ring):
    before = routes(ring, "rd")
    ring.kill_service("controller")
    ring.start_service("controller")
    ring.wait_until_in_sync()
    assert routes(ring, "rd") == before


@pytest.mark.usefixtures("undisturbed")
def test_the_mesh_stays_put_while_the_broker_is_dead(ring):
    ring.kill_service("broker")
    # Longer than an agent that thought itself cut off would wait before it searches.
    time.sleep(LOST_AFTER_S + 4)
    eventually(lambda: ring.api("/api/status")["mode"] == "holding")
    ring.start_service("broker")
    eventually(lambda: ring.api("/api/status")["mode"] == "active")


@pytest.mark.usefixtures("undisturbed")
def test_restarted_agents_drop_nothing(ring):
    for node in "rc":
        ring.kill_agent(node)
        ring.start(node)
    eventually(lambda: all(ring.log(node).rpartition("started")[2].count("connected") for node in "rc"))
    time.sleep(4)


@pytest.mark.usefixtures("undisturbed")
def test_a_change_of_routes_alone_loses_no_packet(ring):
    relay = routes(ring, "rd")[0].nodes[1]
    command(ring, "drain", node=relay)
    eventually(lambda: all(relay not in route.nodes for route in routes(ring, "rd")))
    before, other = ring.status().sent_bytes(), "b" if relay == "a" else "a"
    eventually(lambda: (ring.status().sent_bytes() - before)["r", other] > 200_000)
    assert (ring.status().sent_bytes() - before)["r", relay] < 20_000
    command(ring, "undrain", node=relay)


def test_a_partition_heals(ring):
    for relay in "ab":
        ring.cut(relay, "c")
    eventually(lambda: online(ring) == set("rab"))
    eventually(lambda: "search" in ring.log("c"))
    assert not reaches(ring, "r", "d")
    for relay in "ab":
        ring.restore(relay, "c")
    ring.wait_until_in_sync()
    assert reaches(ring, "r", "d")


def test_a_change_of_channel_disturbs_only_flows_on_radios_that_move():
    demands = [demand("r", "a", 7), demand("b", "c", 7)]
    scenario = mesh("rabc", channels=[36, 40, 44], demands=demands, **MEDIUM_RULES)
    with in_band(scenario) as testbed, streams(testbed, [Flow("r", "a", 3), Flow("b", "c", 3)]) as running:
        since = until_steady(*running)
        staying, leaving = (routes(testbed, name)[0].channels[0] for name in ("ra", "bc"))
        (free,) = {36, 40, 44} - {staying, leaving}
        for radio in ("mesh0", "mesh1"):
            command(testbed, "pin", node="c", radio=radio, channel=free)
        eventually(lambda: routes(testbed, "bc")[0].channels == (free,))
        testbed.wait_until_in_sync()
        until_steady(*running)
        assert losses_since(running[0], since) == []
        assert losses_since(running[1], since) != []


@pytest.fixture(scope="module")
def pair():
    """The demand needs two channels, and only the radio mesh1 of each node can move."""
    scenario = mesh(
        "ra", radios=[{"channels": [36]}, {}], channels=[36, 40, 44, 48], demands=[demand("r", "a", 15)]
    )
    with in_band(scenario) as testbed:
        yield testbed


@pytest.mark.parametrize("fault", ["refuse", "lie"])
def test_a_radio_that_does_not_move_is_rolled_back_and_not_asked_again(pair, fault):
    rollbacks, failures = outcomes(pair).count("rolled_back"), radios(pair, "failed_retunes")["a", "mesh1"]
    stuck_on = radios(pair, "channel")["a", "mesh1"]
    pair.break_radio("a", "mesh1", fault)
    command(pair, "pin", node="r", radio="mesh1", channel=sorted({40, 44, 48} - {stuck_on})[fault == "lie"])
    eventually(lambda: outcomes(pair).count("rolled_back") > rollbacks and outcomes(pair)[0] == "committed")
    pair.wait_until_in_sync()
    attempts = radios(pair, "failed_retunes")["a", "mesh1"]
    time.sleep(3)
    assert radios(pair, "failed_retunes")["a", "mesh1"] == attempts > failures
    assert outcomes(pair).count("rolled_back") == rollbacks + 1
    assert set(radios(pair, "channel").values()) == {36, stuck_on}
    assert reaches(pair, "r", "a")


def test_a_node_that_was_off_and_a_new_one_join_a_mesh_that_has_left_home():
    scenario = mesh("rao", "an", channels=[36, 40, 44], demands=[demand("r", "a", 15)])
    with in_band(scenario, off=["n"]) as testbed:
        testbed.kill("o")
        eventually(lambda: "o" not in testbed.plan().radios)
        command(testbed, "pin", node="a", radio="mesh0", channel=44)
        command(testbed, "pin", node="a", radio="mesh1", channel=40)
        eventually(lambda: {route.channels[0] for route in routes(testbed, "ra")} == {40, 44})
        testbed.wait_until_in_sync()
        with streams(testbed, [Flow("r", "a", 4, connections=20)]) as (stream,):
            since = until_steady(stream)
            for node in "on":
                testbed.start(node)
            testbed.wait_until_in_sync()
            assert losses_since(stream, since) == []
        assert reaches(testbed, "o", "n")


def test_a_control_radio_carries_control_traffic_and_is_never_planned():
    scenario = mesh("rab", radios=1, channels=[36, 40], demands=[demand("r", "b", 2)])
    with in_sync(scenario, control="control-radio", **QUICK) as testbed:
        command(testbed, "pin", node="a", radio="mesh0", channel=40)
        eventually(lambda: set(radios(testbed, "channel").values()) == {40})
        testbed.wait_until_in_sync()
        assert reaches(testbed, "r", "b")
        assert [node.ports["control0"].retunes for node in testbed.status().nodes.values()] == [0, 0, 0]
