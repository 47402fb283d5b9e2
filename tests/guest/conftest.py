"""The tests of this folder share one guest, which is slow to boot."""

import pickle
import shlex
import sys
from pathlib import Path

import pytest

from meshloom_testbed.broker import free_port
from tests.forwarding import test_detours
from tests.support.guest import guest


@pytest.fixture(scope="package")
def broker_port():
    """The one port of this machine that the guest can reach."""
    return free_port()


@pytest.fixture(scope="package")
def machine(broker_port, request, tmp_path_factory):
    with guest(radios=12, host_ports=[broker_port]) as booted:
        if any("srv6_output" in item.fixturenames for item in request.session.items):
            _start_srv6_checks(booted, tmp_path_factory.mktemp("guest") / "tables.pickle")
        yield booted


@pytest.fixture(scope="package")
def srv6_output(machine):
    """What tests/forwarding/in_guest.py printed. It ran while the meshes of other tests waited on timers."""
    output = machine.run("flock /run/srv6.lock cat /run/srv6.log", timeout=1500)
    print(output)
    return output


def _start_srv6_checks(machine, tables):
    for routes, gateways in test_detours.PLANS:
        test_detours.laid_out("srv6", routes, gateways)
    tables.write_bytes(pickle.dumps(test_detours.LAID_OUT))
    command = shlex.join([sys.executable, "-m", "tests.forwarding.in_guest", str(tables)])
    root = shlex.quote(str(Path(__file__).parents[2]))
    machine.run(f"cd {root}; exec 9> /run/srv6.lock; flock 9; {command} > /run/srv6.log 2>&1 &")
