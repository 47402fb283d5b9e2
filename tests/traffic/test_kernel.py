import os
from contextlib import closing

import pytest

from meshloom_agent.backends import BackendError
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_agent.traffic import rules
from meshloom_agent.traffic.kernel import RENEW_S, RETRY_S
from meshloom_schemas.wire import Limit
from tests.support.diamond import Diamond
from tests.support.waiting import eventually
from tests.traffic.in_kernel import CHECKS, PACKET, RIGHT_HOST, Shaped

pytestmark = [pytest.mark.kernel, pytest.mark.skipif(os.geteuid() != 0, reason="namespaces need root")]

HOST, SLOW = RIGHT_HOST[0], Limit(4, 1.0)


@pytest.fixture
def shaped(tmp_path):
    with closing(Diamond(tmp_path, "labels")) as mesh:
        yield Shaped(mesh)


class Recording(Shell):
    def __init__(self, lacking="nothing"):
        self.lacking, self.changes = lacking, 0

    def change(self, command, *, stdin="", **options):
        self.changes += 1
        if self.lacking in stdin:
            raise BackendError("Specified qdisc kind is unknown")
        return super().change(command, stdin=stdin, **options)


def holds(shaped):
    return shaped.passed(HOST, 300)[0] < 300


def test_real_packets_are_shaped_marked_and_counted(shaped):
    for check in CHECKS:
        check(shaped)


def test_limits_are_renewed_by_a_live_agent_only_and_put_back_when_removed(shaped, monkeypatch):
    shaped.restart(shell=(shell := Recording()))
    shaped.limit(SLOW)
    shell.changes = 0
    shaped.limit(SLOW)
    assert shell.changes == 0

    router = shaped.mesh.routers[1]
    router.run("tc qdisc del dev meshloom0 root")
    assert shaped.read(1, "queues") == {}
    shaped.limit(SLOW)
    assert holds(shaped)
    router.run(f"nft delete table {rules.TABLE}")
    with pytest.raises(BackendError):
        shaped.read(1, "arrived_bytes")
    shaped.limit(SLOW)
    assert holds(shaped)

    monkeypatch.setattr(rules, "LEASE_S", 1)
    shaped.now += RENEW_S
    shaped.limit(SLOW)
    eventually(lambda: not holds(shaped))


def test_a_router_that_cannot_shape_or_may_not_forwards_and_counts(shaped):
    shaped.limit(SLOW)
    shaped.restart(shell=(shell := Recording(lacking="tbf")))
    shaped.limit(SLOW)
    assert "kmod-sched-core" in shaped.shapers[1].problem
    assert "traffic is not shaped" in shaped.read(1, "diagnose")[0]
    assert not holds(shaped)
    shaped.mesh.right.udp(HOST).sendto(bytes(PACKET - 28), ("192.168.1.2", 9))
    eventually(lambda: shaped.read(1, "arrived_bytes") == {4: PACKET})

    shell.lacking, shaped.now = "nothing", RETRY_S
    shaped.limit(SLOW)
    assert (shaped.shapers[1].problem, holds(shaped)) == ("", True)

    shaped.restart(enabled=False)
    shaped.limit(SLOW)
    assert not holds(shaped)
    before = shaped.state()
    assert "htb" not in str(before)
    shaped.restart(shell=DryRunShell())
    shaped.limit(SLOW)
    shaped.read(1, "diagnose")
    assert shaped.state() == before
