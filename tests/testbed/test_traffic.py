"""Real packets follow the plan, with a management network."""

import time
from contextlib import ExitStack

import pytest

from meshloom.testbed import Flow, iperf3, received_mbps, streams
from meshloom_testbed import generator
from meshloom_testbed.emulation.namespaces import OUTSIDE
from tests.support.namespaces import (
    MEDIUM_RULES,
    ON_TESTBED,
    command,
    demand,
    in_sync,
    losses_since,
    mesh,
    reaches,
    routes,
    until_steady,
)
from tests.support.waiting import eventually, without_stolen_time

pytestmark = ON_TESTBED


@pytest.fixture(scope="module")
def diamond():
    """Two paths from s to t, one twice as fast as the other, and a gateway g on a cable behind t."""
    scenario = mesh("sat", "sbt", "tg", channels=[36, 40, 44, 48], **MEDIUM_RULES)
    for link in scenario["links"][2:4]:
        link["mbps"] = 6
    scenario["links"][4] |= {"wired": True, "mbps": 100}
    scenario["nodes"][4] |= {"radios": 0, "gateway": True}
    with in_sync(scenario) as testbed:
        yield testbed


@pytest.fixture
def ask(diamond):
    """Add a demand for the length of a test, and return its routes once it is served."""
    with ExitStack() as stack:

        def add(source, target, mbps):
            command(diamond, "add-demand", **demand(source, target, mbps), priority=1)
            stack.callback(command, diamond, "remove-demand", id=source + target)
            eventually(lambda: sum(route.mbps for route in routes(diamond, source + target)) > mbps - 0.01)
            diamond.wait_until_in_sync()
            return routes(diamond, source + target)

        yield add


@pytest.mark.alone
def test_thirty_nodes_carry_every_planned_rate_at_once():
    scenario = generator.lab(30, 12, seed=1)
    # Thirty agents share one processor here, so at the default timers late probes would fail their links.
    agent = {"timing": {"probe_s": 2, "dead_after_s": 10, "echo_s": 1, "detour_after_s": 5}}
    controller = {"planning": MEDIUM_RULES | {"time_limit_s": 2}, "timing": {"step_timeout_s": 60}}
    # The plan fills its channels, so the limits would leave TCP no room to catch up after a stall.
    controller["forwarding"] = {"shaping": False}
    with in_sync(scenario, agent=agent, controller=controller) as testbed:
        planned = {each: sum(route.mbps for route in routes(testbed, each.id)) for each in scenario.demands}
        assert sum(planned.values()) > 0.9 * sum(each.mbps for each in scenario.demands)
        flows = [
            Flow(each.source, each.target, mbps, connections=8) for each, mbps in planned.items() if mbps
        ]
        received = without_stolen_time(lambda: iperf3(testbed, flows, seconds=6, warm_up=2))
    assert [(flow, mbps) for flow, mbps in zip(flows, received, strict=True) if mbps < 0.9 * flow.mbps] == []


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize("ipv6", [False, True])
def test_full_size_packets_cross_radios_and_a_cable_with_no_demand(diamond, host, ipv6):
    assert reaches(diamond, "b", "g", host=host, ipv6=ipv6)


@pytest.mark.parametrize("address", OUTSIDE)
def test_a_host_reaches_the_outside_through_the_gateway(diamond, address):
    assert diamond.exec("s", ["ping", "-c1", "-W5", address], host=True).returncode == 0


def test_new_traffic_is_measured_and_planned_for(diamond):
    with streams(diamond, [Flow("a", "g", 2)]):
        eventually(lambda: 1.9 < sum(route.mbps for route in routes(diamond, "a->g")) < 3)


def test_traffic_is_back_within_five_seconds_of_a_cut(diamond, ask):
    link = ask("a", "b", 1)[0].nodes[:2]
    with streams(diamond, [Flow("a", "b", 1)]) as (stream,):
        until_steady(stream)
        cut = time.monotonic()
        diamond.cut(*link)
        time.sleep(6)
        lost = losses_since(stream, cut)
    diamond.restore(*link)
    assert lost
    assert lost[-1] - cut < 5


def test_a_demand_too_big_for_one_path_takes_two_in_the_planned_ratio(diamond, ask):
    through_a = sum(route.mbps for route in ask("s", "t", 13) if "a" in route.nodes)
    assert 8 < through_a < 10
    before = diamond.status().sent_bytes()
    with streams(diamond, [Flow("s", "t", 13, connections=800)]) as running:
        assert without_stolen_time(lambda: received_mbps(running, 3))[0] > 0.9 * 13
    sent = diamond.status().sent_bytes() - before
    share = sent["s", "a"] / (sent["s", "a"] + sent["s", "b"])
    assert share == pytest.approx(through_a / 13, abs=0.07)
    transfers = [Flow("s", "t", 13, connections=100)]
    assert without_stolen_time(lambda: iperf3(diamond, transfers, seconds=4, warm_up=2))[0] > 0.9 * 13
