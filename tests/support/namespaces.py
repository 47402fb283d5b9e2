"""Helpers for tests on the namespace testbed."""

import shutil
import time
from contextlib import contextmanager
from itertools import pairwise

import pytest

from meshloom.testbed import Testbed, missing
from tests.support.waiting import eventually

lack = missing() or next((f"needs {tool}" for tool in ("iperf3", "ping") if not shutil.which(tool)), None)
ON_TESTBED = [pytest.mark.kernel, pytest.mark.skipif(lack is not None, reason=lack or "")]
MEDIUM_RULES = {"model": "shared", "sharing": "most", "objective": "channels"}
"""For tests that work out the plan or its rates: the medium shares airtime exactly as this model says."""
IN_FLIGHT_S = 0.5
LONGEST_DELAY_S = 2


def mesh(*paths, mbps=12, radios=2, **rules):
    """Return a scenario with links along each path. A node's id is one letter."""
    names = dict.fromkeys("".join(paths))
    return {
        "nodes": [{"id": name, "radios": radios} for name in names],
        "links": [{"source": a, "target": b, "mbps": mbps} for path in paths for a, b in pairwise(path)],
        **rules,
    }


@contextmanager
def in_sync(scenario, **options):
    with Testbed.up(scenario, **options) as testbed:
        try:
            testbed.wait_until_in_sync()
            yield testbed
        finally:
            # pytest shows these only with a failure.
            print(testbed.service_log("controller"))
            for node in testbed.status().nodes:
                print(f"{node}: {testbed.log(node)}")


def reaches(testbed, source, target, *, host=True, ipv6=False):
    """Tell whether a ping of 1500 bytes comes back, with fragmenting forbidden."""
    address = testbed.address(target, host=host, ipv6=ipv6)
    size = "1452" if ipv6 else "1472"
    return (
        testbed.exec(source, ["ping", "-c1", "-W1", "-Mdo", "-s", size, address], host=host).returncode == 0
    )


def radios(testbed, field):
    return {
        (name, radio): getattr(port, field)
        for name, node in testbed.status().nodes.items()
        for radio, port in node.ports.items()
        if port.role == "radio"
    }


def command(testbed, name, **body):
    testbed.api(f"/api/commands/{name}", "POST", body)


def demand(source, target, mbps):
    return {"id": source + target, "source": source, "target": target, "mbps": mbps}


def routes(testbed, name):
    return [route for route in testbed.plan().routes if route.demand == name]


def until_steady(*running):
    """Wait until the streams have lost nothing for a second, and return when that second began."""
    began = time.monotonic()

    def steady_since():
        since = time.monotonic() - IN_FLIGHT_S - 1
        return since >= began and not any(stream.losses(since, since + 1) for stream in running) and since

    return eventually(steady_since)


def losses_since(stream, since):
    """Return the packets sent until now that do not arrive, however long a busy machine takes over them."""
    until = time.monotonic()
    while stream.losses(since, until) and time.monotonic() < until + LONGEST_DELAY_S:
        time.sleep(0.05)
    return stream.losses(since, until)
