"""What is measured on a mesh, in the same way whoever routes it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.babel.contenders import LEARNING_S, wait_for_rest
from meshloom_testbed.bench.failover.outages import GIVE_UP_S, LoadedMesh, Outage, loaded, loaded_links
from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.testbed import Testbed
from meshloom_testbed.emulation.traffic import Flow, iperf3, received_mbps, streams

CONNECTIONS = 4
WARM_UP_S = 2


@dataclass(frozen=True, slots=True)
class Trial:
    tcp_mbps: float
    udp_mbps: float
    recovery_s: float | None
    """None if no demand uses a link that has a way around it."""
    medium_load: float
    """The share of a core that the medium took under UDP load. Above 0.4, the figures may be too low."""
    recovery_without_controller_s: float | None = None
    relay_recovery_s: float | None = None
    """After a relay is switched off, also without the controller."""


def run_trial(testbed: Testbed, scenario: Scenario, seconds: int) -> Trial:
    flows = [Flow(each.source, each.target, each.mbps, CONNECTIONS) for each in scenario.demands if each.mbps]
    tcp_mbps = sum(iperf3(testbed, flows, seconds, warm_up=WARM_UP_S))
    began, used = time.monotonic(), testbed.status().medium_cpu_s
    udp_mbps = _udp_mbps(testbed, flows, seconds)
    medium_load = (testbed.status().medium_cpu_s - used) / (time.monotonic() - began)
    link_s, without_controller_s, relay_s = recoveries_s(testbed, scenario)
    return Trial(tcp_mbps, udp_mbps, link_s, medium_load, without_controller_s, relay_s)


def _udp_mbps(testbed: Testbed, flows: Sequence[Flow], seconds: int) -> float:
    with streams(testbed, flows) as running:
        time.sleep(WARM_UP_S)
        return sum(received_mbps(running, seconds))


def recoveries_s(testbed: Testbed, scenario: Scenario) -> list[float | None]:
    """Time a cut, another without the controller, and a dead relay. What never heals counts as GIVE_UP_S."""
    has_controller = testbed.status().control != "none"
    _wait_until_drained(testbed)
    if has_controller:
        wait_for_rest(testbed)
    link_s = _recovery_s(testbed, scenario, LoadedMesh.cut_link)
    if has_controller:
        wait_for_rest(testbed)
        testbed.kill_service("controller")
    else:
        time.sleep(LEARNING_S)
    failures = LoadedMesh.cut_link, LoadedMesh.kill_relay
    return [link_s, *(_recovery_s(testbed, scenario, fail) for fail in failures)]


def _recovery_s(
    testbed: Testbed, scenario: Scenario, fail: Callable[[LoadedMesh], Outage | None]
) -> float | None:
    """Use one flow at a time, since babeld on one channel cannot carry even a light one for each demand."""
    for demand in scenario.demands:
        with loaded(testbed, scenario.model_copy(update={"demands": (demand,)}), seed=0) as mesh:
            if outage := fail(mesh):
                return outage.seconds or GIVE_UP_S
    return None


def _wait_until_drained(testbed: Testbed) -> None:
    """Queues take many seconds to empty after an overload, and would pass for the path of a light flow."""
    deadline = time.monotonic() + GIVE_UP_S
    while loaded_links(testbed):
        if time.monotonic() > deadline:
            raise TestbedError(f"the mesh is still busy {GIVE_UP_S:g} s after the load ended")
