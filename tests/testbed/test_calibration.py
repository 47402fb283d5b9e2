"""The medium's calibration with real packets, on fixed routes and with no agent."""

import time
from itertools import pairwise, permutations
from pathlib import Path

import pytest

from meshloom.testbed import Flow, Testbed, iperf3, received_mbps, streams
from meshloom_agent.radio.emulated import EmulatedRadios
from meshloom_testbed.emulation import control
from meshloom_testbed.emulation.deployment import HOME
from tests.support.namespaces import ON_TESTBED, mesh, reaches
from tests.support.waiting import eventually, without_stolen_time

pytestmark = ON_TESTBED
CHAIN = "abcdef"


@pytest.fixture(scope="module")
def chain():
    with Testbed.up(mesh(CHAIN, radios=1), control="none") as testbed:
        for link in pairwise(CHAIN):
            for a, b in permutations(link):
                testbed.exec(a, ["ip", "address", "replace", testbed.address(a), "dev", "mesh0"])
                route = [testbed.address(b, host=True), "via", testbed.address(b), "dev", "mesh0", "onlink"]
                testbed.exec(a, ["ip", "route", "add", *route]).check_returncode()
                testbed.exec(a, ["ip", "route", "add", testbed.address(b), "dev", "mesh0"]).check_returncode()
        yield testbed


def delivered(testbed, **offers):
    with streams(testbed, [Flow(*link, mbps) for link, mbps in offers.items()]) as running:
        time.sleep(1)
        return without_stolen_time(lambda: received_mbps(running, 2))


@pytest.mark.parametrize(
    ("offers", "expected"),
    [
        ({"ab": 18, "ef": 18}, [12, 12]),
        ({"ab": 18, "cd": 18, "ef": 18}, [6, 6, 6]),
        ({"ab": 18, "cd": 3, "ef": 18}, [9, 3, 9]),
    ],
)
def test_a_chain_of_collision_domains_shares_airtime(chain, offers, expected):
    rates = delivered(chain, **offers)
    print(f"offered {offers}, delivered {[round(rate, 2) for rate in rates]}")
    assert rates == pytest.approx(expected, rel=0.1)


def test_tcp_gets_the_rate_less_headers_and_acknowledgements(chain):
    (rate,) = without_stolen_time(lambda: iperf3(chain, [Flow("a", "b", 100)], seconds=3))
    print(f"TCP delivered {rate:.2f}")
    assert rate == pytest.approx(11.3, rel=0.1)


def test_cut_degrade_and_restore(chain):
    chain.cut("b", "c")
    assert not reaches(chain, "b", "c")
    chain.restore("c", "b")
    eventually(lambda: reaches(chain, "b", "c"))
    chain.degrade("b", "c", mbps=4)
    assert delivered(chain, bc=12) == pytest.approx([4], rel=0.1)
    chain.restore("b", "c")
    assert chain.status().damage == ()


def test_emulated_radios_retune_and_lose_their_peers(chain):
    radios = EmulatedRadios(_folder_of(chain, 1), ["mesh0"])
    assert [(port.mhz, len(port.stations)) for port in radios.read()] == [(5180, 1)]
    radios.tune("mesh0", 5200)
    eventually(lambda: radios.read()[0].mhz == 5200)
    assert radios.read()[0].stations == {}
    assert not reaches(chain, "a", "b")
    assert "2\n" in chain.exec("a", ["cat", "/sys/class/net/mesh0/carrier_changes"]).stdout
    radios.tune("mesh0", 5180)
    eventually(lambda: reaches(chain, "a", "b"))


def _folder_of(testbed, number):
    _, pid = control.ask(testbed.name, "status")
    return Path(f"/proc/{pid}/root{HOME}/router{number}")
