"""The agent's logic on one simulated router, without a controller or neighbours."""

from dataclasses import replace

import pytest

from meshloom_agent.logic.follower import Follower
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_agent.logic.tuner import Tuner
from meshloom_agent.settings import Timing
from meshloom_schemas.wire import Desired, Directory, Tables, Tuning
from meshloom_testbed.simulated.mesh import SimulatedMesh
from tests.support.worlds import mesh

OLD, NEW = Tables(1, active_tree=1), Tables(1, active_tree=2)
DIRECTORY = Directory(1, 1, "fd00::/48", ())


class Node:
    """A router with one radio on 5180 MHz, which runs the tables OLD."""

    def __init__(self):
        self.now = 0.0
        self.router = SimulatedMesh(mesh("ab", radios=1), lambda: self.now, Timing()).routers["a"]
        self.radio = self.router.radios.ports["mesh0"]
        self.version = 0
        self.start()
        self.follower.on_directory(DIRECTORY)
        self.order(5180, OLD)

    def start(self, snapshot=None):
        self.tuner = Tuner(self.router.radios, Neighbours(2.0), (5180,), 15.0)
        self.follower = Follower(self.tuner, self.router.forwarder, Timing())
        self.tuner.read()
        if snapshot:
            self.follower.resume(snapshot, self.now)
        self.wait(0)

    def order(self, mhz, tables, **fields):
        self.version += 1
        state = Desired("store", 1, self.version, "digest", (Tuning(self.radio.mac, mhz),), tables=tables)
        assert self.follower.on_desired(replace(state, **fields), self.now)
        return self.wait(0)

    def wait(self, seconds):
        """Return the radio's frequency, the installed tables and the status."""
        self.now += seconds
        self.follower.step(self.now)
        for _ in range(2):
            self.tuner.read()
            self.tuner.enforce(self.now)
        self.follower.install(self.now)
        return self.radio.mhz, self.router.forwarder.tables, self.follower.running().status

    def go_back(self):
        self.follower.go_back()
        return self.wait(0)


@pytest.fixture
def node():
    return Node()


def test_tables_go_in_at_once_and_the_radio_moves_when_the_timer_ends(node):
    assert node.order(5200, NEW, retune_after_s=1.0) == (5180, NEW, "waiting")
    assert node.wait(0.5) == (5180, NEW, "waiting")
    assert node.wait(0.5) == (5200, NEW, "applied")


def test_a_repeated_order_keeps_its_timer_and_a_withdrawn_one_stops_it(node):
    node.order(5200, NEW, retune_after_s=1.0)
    node.wait(0.5)
    node.order(5200, NEW, retune_after_s=1.0)
    assert node.wait(0.5)[0] == 5200
    node.order(5220, NEW, retune_after_s=1.0)
    node.order(5200, NEW)
    assert node.wait(5) == (5200, NEW, "applied")


def test_going_back_restores_the_channels_and_the_tables(node):
    node.order(5200, NEW)
    assert node.go_back() == (5180, OLD, "abandoned")
    node.follower.on_directory(replace(DIRECTORY, version=2))
    assert node.wait(0) == (5180, OLD, "abandoned")
    assert node.order(5200, NEW) == (5200, NEW, "applied")


@pytest.mark.parametrize(("timer_s", "mhz"), [(0.0, 5200), (1.0, 5180)])
def test_only_a_state_without_a_timer_confirms_a_retune(node, timer_s, mhz):
    node.order(5200, NEW)
    node.order(5200, NEW, retune_after_s=timer_s)
    assert node.go_back()[0] == mhz


@pytest.mark.parametrize(("seconds", "mhz"), [(120, 5180), (121, 5200)])
def test_a_retune_that_has_stood_for_two_minutes_is_not_undone(node, seconds, mhz):
    node.wait(50)
    node.order(5200, NEW)
    node.wait(seconds)
    assert node.go_back()[0] == mhz


@pytest.mark.parametrize("field", ["staged", "radios"])
@pytest.mark.parametrize(("known", "code"), [(True, "channel-not-allowed"), (False, "no-radio")])
def test_a_state_with_a_channel_that_cannot_be_used_now_or_later_is_refused_whole(node, field, known, code):
    bad = Tuning(node.radio.mac if known else "02:00:00:00:00:99", 5500)
    assert node.order(5200, NEW, **{field: (bad,)}) == (5180, OLD, "failed")
    running = node.follower.running()
    assert (running.version, running.failure, running.failed_port) == (node.version, code, bad.mac)
    node.follower.on_directory(replace(DIRECTORY, version=2))
    assert node.wait(5) == (5180, OLD, "failed")


def test_a_staged_channel_is_not_tuned(node):
    assert node.order(5180, NEW, staged=(Tuning(node.radio.mac, 5200),)) == (5180, NEW, "applied")


@pytest.mark.parametrize(
    ("epoch", "version", "taken"), [(1, 5, False), (1, 4, False), (0, 9, False), (1, 6, True), (2, 1, True)]
)
def test_only_newer_states_and_directories_are_taken(node, epoch, version, taken):
    node.order(5180, OLD, version=5)
    node.follower.on_directory(replace(DIRECTORY, version=5))
    assert node.follower.on_desired(Desired("store", epoch, version, ""), 0) == taken
    assert node.follower.on_directory(replace(DIRECTORY, epoch=epoch, version=version)) == taken


def test_tables_wait_for_the_directory_that_they_need(node):
    assert node.order(5180, NEW, directory=2) == (5180, OLD, "waiting")
    node.follower.on_directory(replace(DIRECTORY, version=2))
    assert node.wait(0) == (5180, NEW, "applied")
    assert node.order(5180, None, directory=9) == (5180, NEW, "applied")


@pytest.mark.parametrize("trigger", ["time", "a new state"])
def test_tables_that_the_kernel_refused_are_tried_again(node, trigger):
    node.router.forwarder.fault = "no nft"
    assert node.order(5180, NEW) == (5180, OLD, "failed")
    assert node.follower.running().failure == "forwarding"
    node.router.forwarder.fault = ""
    assert node.wait(1)[2] == "failed"
    assert (node.wait(4) if trigger == "time" else node.order(5180, NEW)) == (5180, NEW, "applied")


def test_routes_that_were_removed_are_put_back_in_time_and_after_a_retune(node):
    node.router.forwarder.tables = None
    assert node.wait(29)[1] is None
    assert node.wait(1)[1] == OLD
    node.router.forwarder.tables = None
    assert node.order(5200, OLD)[1] == OLD


def test_a_radio_that_refuses_fails_at_once_and_is_tried_again_by_the_next_state(node):
    node.radio.refuses.add(5200)
    assert node.order(5200, OLD)[2] == "failed"
    assert node.follower.running().failure == "retune-refused"
    node.radio.refuses.clear()
    assert node.wait(1)[2] == "failed"
    assert node.order(5200, OLD) == (5200, OLD, "applied")


def test_a_radio_that_does_not_move_fails_after_the_timeout(node):
    node.radio.ignores.add(5200)
    node.order(5200, OLD)
    assert node.wait(14)[2] == "waiting"
    assert node.wait(1)[2] == "failed"
    assert node.follower.running().failure == "wrong-channel"
    assert node.order(5180, OLD) == (5180, OLD, "applied")


def test_a_restarted_agent_can_still_go_back_and_then_stays_back(node):
    node.order(5200, NEW, retune_after_s=1.0)
    node.wait(1)
    node.start(node.follower.snapshot())
    assert node.wait(0) == (5200, NEW, "applied")
    assert node.go_back() == (5180, OLD, "abandoned")
    node.start(node.follower.snapshot())
    assert node.wait(5) == (5180, OLD, "abandoned")


def test_the_way_back_is_where_the_radio_was_and_not_where_it_was_told_to_be(node):
    node.radio.refuses.add(5200)
    node.order(5200, OLD)
    node.radio.refuses.clear()
    node.order(5220, NEW)
    assert node.go_back() == (5180, OLD, "abandoned")


def test_a_radio_counts_as_away_until_it_is_back_from_a_visit(node):
    node.tuner.visit = Tuning(node.radio.mac, 5220)
    assert node.wait(1) == (5220, OLD, "applied")
    node.tuner.visit = None
    node.tuner.enforce(node.now)
    assert node.tuner.is_away(node.radio.mac)
    assert node.wait(0) == (5180, OLD, "applied")
    assert not node.tuner.is_away(node.radio.mac)


def test_every_change_is_marked_for_saving(node):
    follower = node.follower
    for change in (
        lambda: node.order(5200, NEW, retune_after_s=1.0),
        lambda: node.wait(1),
        lambda: follower.on_directory(replace(DIRECTORY, version=2)),
        node.go_back,
    ):
        follower.unsaved = False
        node.wait(0)
        assert not follower.unsaved
        change()
        assert follower.unsaved


@pytest.mark.parametrize("restarts", [False, True])
def test_a_repeated_order_or_a_restart_during_the_timer_keeps_the_way_back(node, restarts):
    node.order(5200, NEW, retune_after_s=1.0)
    if restarts:
        node.start(node.follower.snapshot())
    else:
        node.order(5200, NEW, retune_after_s=1.0)
    node.wait(1.0)
    assert node.go_back() == (5180, OLD, "abandoned")
