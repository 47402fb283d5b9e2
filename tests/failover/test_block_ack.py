"""Block Ack sessions on a virtual clock. tests/guest has the real kernel's."""

import pytest

from tests.failover.test_link_watch import THEIRS, Link


def test_each_class_is_opened_as_soon_as_the_neighbour_is_alive_and_then_kept_open():
    link = Link(sends_hellos=False)
    assert link.class_echoes == []
    link.sends_hellos = True
    link.run(0.5)
    assert sorted(link.class_echoes) == [0, 1, 5]
    link.run(60)
    assert 10 <= link.class_echoes.count(0) <= 13
    assert link.restarts == []


@pytest.mark.parametrize(("tid", "name"), [(0, "best-effort"), (5, "video")])
def test_a_stale_session_is_restarted_once_and_logged(tid, name):
    link = Link()
    link.stale = {tid}
    assert link.run(100, lambda: link.restarts) < 9
    link.run(100)
    assert link.restarts == [tid]
    assert [log.text for log in link.logs] == [
        f"{THEIRS} on mesh0 passes no {name} frames: restarting its Block Ack session"
    ]


def test_a_restart_that_does_not_help_is_repeated_less_and_less_often():
    link = Link(restart_helps=False)
    link.stale = {0}
    link.run(1000)
    assert 4 <= len(link.restarts) <= 6


@pytest.mark.parametrize(
    "conditions",
    [{"passes_echoes": False}, {"role": "wired", "stale": {0}}, {"loss": 0.05}, {"delay_s": 0.3}],
)
def test_a_firewall_a_cable_or_some_loss_causes_no_restart(conditions):
    link = Link(**conditions)
    link.run(600)
    assert link.restarts == []


def test_a_cut_causes_no_restart():
    link = Link()
    link.loss = 1.0
    link.run(60)
    assert link.restarts == []
