"""The controller's small state machines, each by itself."""

import pytest

from meshloom_controller.control.cycle import PlanningCycle, Request
from meshloom_controller.control.leadership import Leadership
from meshloom_controller.control.liveness import Liveness
from meshloom_controller.control.persistence import Persistence
from meshloom_controller.effects import CancelSolve
from meshloom_controller.rollout.outbox import Outbox
from meshloom_controller.state.records import Memory
from meshloom_schemas.config import TimingConfig
from meshloom_schemas.wire import Beacon, Running
from tests.support.scripted_mesh import ScriptedMesh, ScriptedRollouts

MEMORY = Memory(controller="mine", epoch=2, version=10)


def due_at(cycle, start, *, changing=False):
    for now in range(start, 500):
        if changing:
            cycle.on_change(now)
        cycle.on_time(now)
        if cycle.state == "due":
            return now
    return None


@pytest.mark.parametrize(("changing", "due"), [(False, 103), (True, 115)])
def test_a_change_is_planned_once_the_mesh_stands_still_or_has_waited_long(changing, due):
    cycle = PlanningCycle(TimingConfig, 50)
    assert (cycle.is_quiet(79), cycle.is_quiet(80)) == (False, True)
    cycle.on_change(100)
    assert due_at(cycle, 100, changing=changing) == due
    assert not cycle.is_quiet(900)


@pytest.mark.parametrize("success", ["commit", "nothing to plan"])
def test_each_failure_doubles_the_wait_until_a_success(success):
    cycle = PlanningCycle(TimingConfig, 0)

    def wait_after_failure():
        cycle.start(Request("job", []), 100)
        cycle.on_failure(100)
        return due_at(cycle, 100) - 100

    assert [wait_after_failure() for _ in range(8)] == [0, 3, 6, 12, 24, 48, 96, 96]
    cycle.on_commit() if success == "commit" else cycle.on_done(100)
    assert [wait_after_failure() for _ in range(2)] == [0, 3]


def test_commands_restart_a_solve_three_times_and_a_loss_always():
    cycle, cancelled = PlanningCycle(TimingConfig, 0), []
    for event in [cycle.on_command] * 4 + [cycle.on_loss]:
        cycle.start(Request("job", []), 0)
        event(0)
        cancelled.append(CancelSolve() in cycle.take_effects())
    assert cancelled == [True, True, True, False, True]
    assert cycle.request is None
    cycle.on_done(0)
    assert cycle.may_restart


def test_the_store_is_written_only_for_a_change_and_a_failed_write_is_repeated_whole():
    persistence, record = Persistence(MEMORY), ScriptedRollouts("ab", path="ab").first.record

    def save(now, version=10, plans=()):
        return persistence.save((2, version), {each.summary.id: each for each in plans}, lambda: MEMORY, now)

    assert save(0) is None
    persistence.on_intent_changed()
    assert [bool(each) for each in (save(0), save(0), save(0, 11), save(0, 11))] == [True, False, True, False]
    persistence.on_saved(save(5, 11, [record]), "full", 5)
    assert (persistence.problem, save(5.5, 11)) == ("full", None)
    again = save(6, 11)
    assert again.plans == (record,)
    persistence.on_saved(again, "", 6)
    assert (persistence.problem, save(9, 11)) == ("", None)


def leader(beacon=None, *, has_led=False):
    outbox = Outbox(MEMORY)
    leadership = Leadership(outbox, "m", take_over=False)
    if has_led:
        leadership.beacon(0, due=False)
    if beacon:
        leadership.on_beacon(Beacon(*beacon, beat=1), 10, retained=False)
    return leadership, outbox


@pytest.mark.parametrize(
    ("beacon", "has_led", "objects", "waits"),
    [
        (("mine", "m", 9, 99), False, False, False),
        (("mine", "twin", 2, 10), False, False, True),
        (("mine", "twin", 2, 10), True, False, True),
        (("mine", "a-twin", 2, 10), True, False, False),
        (("mine", "twin", 2, 9), True, False, False),
        (("mine", "twin", 2, 11), True, True, False),
        (("other", "x", 1, 99), False, False, False),
        (("other", "x", 2, 10), True, True, False),
        (("another", "x", 2, 1), True, False, False),
        (("another", "x", 2, 1), False, True, True),
        (("another", "x", 3, 1), True, True, False),
    ],
)
def test_another_controllers_beacon_decides_who_leads(beacon, has_led, objects, waits):
    leadership, _ = leader(beacon, has_led=has_led)
    assert (bool(leadership.objection([], 12)), leadership.must_wait(12)) == (objects, waits)
    assert not leadership.must_wait(12.5)


@pytest.mark.parametrize(
    "foreign", [Running(2, 11, controller="mine"), Running(2, 1, controller="other"), Running(3, 1)]
)
def test_only_a_majority_of_agents_keeps_a_new_controller_from_leading(foreign):
    ours = Running(2, 10, controller="mine")
    assert leader()[0].objection([foreign, foreign, ours], 0)
    assert not leader()[0].objection([foreign, foreign, ours, Running(1, 50, controller="other")], 0)
    assert not leader(has_led=True)[0].objection([foreign], 0)


def test_taking_over_opens_one_epoch_above_all_but_the_highest_that_agents_report():
    leadership, outbox = leader(("other", "x", 4, 1))
    running = [Running(epoch) for epoch in (1, 6, 10**9)]
    assert not leadership.assume(running, 10)
    leadership.take_over()
    assert not leadership.objection(running, 10)
    assert (leadership.assume(running, 10), leadership.assume(running, 10), outbox.epoch) == (True, False, 7)


@pytest.mark.parametrize(("epoch", "now", "opens"), [(2, 10, True), (1, 10, False), (2, 13, False)])
def test_a_leader_opens_a_new_epoch_while_another_controller_sends_in_its_own(epoch, now, opens):
    assert leader(("another", "x", epoch, 1), has_led=True)[0].assume([], now) == opens


def test_a_beacon_goes_out_each_second_and_with_every_state():
    leadership, _ = leader()
    beacons = [leadership.beacon(now, due=now == 1.5) for now in (0, 0.5, 1, 1.5, 2)]
    assert [each and each.beat for each in beacons] == [1, None, 2, 3, None]


@pytest.mark.parametrize(("expected", "waited_s"), [(None, 7), ("ab", 1), ("abc", 20), ("abx", 20)])
def test_after_connecting_the_controller_waits_for_the_nodes_that_it_expects(expected, waited_s):
    rig = ScriptedMesh("abc")
    liveness = Liveness(rig.mesh)
    assert liveness.why_out_of_contact("abc", rig.now) == "no connection to the broker"
    liveness.on_broker(True, connected_at := rig.now + 1)
    while liveness.why_out_of_contact("abc", rig.now):
        rig.now += 1
        assert rig.now < connected_at + 60
        if rig.now > connected_at:
            rig.report("ab")
        liveness.update(expected, {"b"}, rig.now)
    assert (rig.now - connected_at, liveness.present) == (waited_s, {"a", "c"})
