"""The tests of this folder share one guest, which is slow to boot."""

import pytest

from meshloom_testbed.broker import free_port
from tests.support.guest import guest


@pytest.fixture(scope="package")
def broker_port():
    """The one port of this machine that the guest can reach."""
    return free_port()


@pytest.fixture(scope="package")
def machine(broker_port):
    with guest(radios=12, host_ports=[broker_port]) as booted:
        yield booted
