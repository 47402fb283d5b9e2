"""The tests of this folder that run in one process share one guest, which is slow to boot."""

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
def machine(broker_port):
    with guest(radios=12, host_ports=[broker_port]) as booted:
        yield booted


@pytest.fixture(scope="package")
def srv6_output(machine, tmp_path_factory):
    """What tests/forwarding/in_guest.py prints."""
    for routes, gateways in test_detours.PLANS:
        test_detours.laid_out("srv6", routes, gateways)
    # The guest remembers which files a folder did not have, so this one is new.
    tables = tmp_path_factory.mktemp("guest") / "tables.pickle"
    tables.write_bytes(pickle.dumps(test_detours.LAID_OUT))
    command = shlex.join([sys.executable, "-m", "tests.forwarding.in_guest", str(tables)])
    output = machine.run(f"cd {shlex.quote(str(Path(__file__).parents[2]))}; {command}", timeout=1500)
    print(output)
    return output
