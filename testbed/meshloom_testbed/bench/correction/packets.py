"""The same trial with real agents and real packets, on the namespace testbed."""

import time
from collections import defaultdict
from collections.abc import Sequence

from meshloom_testbed.bench.correction.figures import FIRST_S, Delivery, Pair, Trial
from meshloom_testbed.bench.correction.meshes import Mesh
from meshloom_testbed.emulation.testbed import Testbed
from meshloom_testbed.emulation.traffic import Flow, Stream, received_mbps, streams

PATIENCE_S = 180.0
SETTLING_S = 3.0
"""Sources have their limits by then."""
LAST_S = 10.0
CONNECTIONS = 16
"""Enough for a split over several paths to come close to its weights."""


def run_with_packets(mesh: Mesh, seconds: float) -> Trial:
    told = {"model": mesh.reported.model, "interference": mesh.reported.interference.model_dump()}
    flows = [Flow(each.source, each.target, each.mbps, CONNECTIONS) for each in mesh.true.demands]
    with Testbed.up(mesh.true, controller={"planning": told}) as testbed:
        testbed.wait_until_in_sync(PATIENCE_S)
        with streams(testbed, flows) as running:
            began, (plans, retunes) = time.monotonic(), _changes(testbed)
            time.sleep(SETTLING_S)
            before = _delivery(testbed, running, FIRST_S - SETTLING_S)
            if before.keeps_promises:
                return Trial(before)
            time.sleep(max(began + seconds - LAST_S - time.monotonic(), 0))
            after, later = _delivery(testbed, running, LAST_S), _changes(testbed)
    return Trial(before, after, later[0] - plans, later[1] - retunes)


def _delivery(testbed: Testbed, running: Sequence[Stream], seconds: float) -> Delivery:
    delivered: dict[Pair, float] = defaultdict(float)
    for stream, mbps in zip(running, received_mbps(running, seconds), strict=True):
        delivered[stream.flow.source, stream.flow.target] += mbps
    return Delivery.of(testbed.plan(), delivered)


def _changes(testbed: Testbed) -> tuple[int, int]:
    ports = (port for node in testbed.status().nodes.values() for port in node.ports.values())
    return len(testbed.api("/api/history")), sum(port.retunes for port in ports)
