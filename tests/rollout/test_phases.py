from dataclasses import replace

import pytest

from meshloom_schemas.wire import Running
from tests.support.scripted_mesh import ScriptedRollouts, mac


def test_relays_come_first_then_channels_then_sources(rig):
    target = rig.begin("acd", 40)
    assert (rig.relays(), rig.first_hop("a"), rig.ordered_mhz()) == ("abc", "b", {5180})
    assert [each.mhz for each in rig.outbox.states["c"].staged] == [5200]
    assert rig.answer("abc") == "prepare"
    assert rig.answer("d") == "switch"
    assert (rig.first_hop("a"), rig.ordered_mhz()) == ("b", {5200})
    assert {state.retune_after_s for state in rig.outbox.states.values()} == {1.0}
    assert rig.answer() == "steer"
    assert (rig.relays(), rig.first_hop("a")) == ("abc", "c")
    assert rig.driver.running is rig.first
    assert rig.answer() == "drain"
    assert rig.driver.running.layout is target.layout
    assert rig.driver.channels == target.layout.radios
    assert rig.outcome(target) == ("committed", "")
    assert rig.driver.take_events() == ["committed", "ended"]


def test_a_node_that_says_applied_on_the_wrong_channel_is_not_believed(rig):
    rig.begin("acd", 40)
    rig.reach("steer")
    rig.answer("abd")
    state = rig.outbox.states["c"]
    rig.running["c"], rig.mhz["c"] = Running(state.epoch, state.version, state.digest, "applied"), 5220
    rig.report("c")
    assert rig.wait(0) == "steer"
    assert rig.answer("c") == "drain"


def test_old_routes_drain_for_the_retune_time(rig):
    rig.begin("acd")
    rig.reach("drain")
    assert rig.wait(0.75) == "drain"
    assert rig.relays() == "abc"
    assert rig.wait(0.25) == "idle"


def test_a_rollout_that_begins_while_routes_drain_keeps_them():
    rig = ScriptedRollouts("abd", "acd", "aed", path="abd")
    rig.begin("acd")
    rig.reach("drain")
    rig.begin("aed")
    assert rig.relays() == "abce"


@pytest.mark.parametrize("phase", ["prepare", "switch", "steer"])
@pytest.mark.parametrize("status", ["failed", "abandoned"])
def test_a_node_that_fails_a_phase_rolls_the_plan_back(rig, phase, status):
    target = rig.begin("acd", 40)
    rig.reach(phase)
    assert rig.answer("c", status, error="no luck") == "restore"
    assert (rig.first_hop("a"), rig.ordered_mhz()) == ("b", {5180})
    assert rig.outbox.states["a"].retune_after_s == (0.0 if phase == "prepare" else 1.0)
    assert rig.outcome(target) == ("rolled_back", "node c: no luck")
    assert rig.answer() == "drain"
    assert rig.driver.running is rig.first
    assert rig.driver.take_events() == ["rolled_back", "ended"]


@pytest.mark.parametrize("phase", ["prepare", "switch", "steer"])
def test_a_phase_that_is_not_confirmed_in_time_rolls_the_plan_back(rig, phase):
    target = rig.begin("acd", 40)
    rig.reach(phase)
    rig.answer("bcd")
    assert rig.wait(20) == phase
    assert rig.wait(0.5) == "restore"
    assert rig.outcome(target) == ("rolled_back", "node a did not confirm in time")
    assert rig.wait(20.5) == "idle"


def test_a_rollback_does_not_wait_for_a_node_that_fails_it(rig):
    rig.begin("acd", 40)
    rig.reach("steer")
    rig.answer("c", "failed")
    assert rig.answer("c", "failed") == "restore"
    assert rig.answer("abd") == "drain"


def test_a_node_that_failed_is_asked_to_try_the_same_state_again(rig):
    rig.begin("acd")
    before = {node: state.version for node, state in rig.outbox.states.items()}
    rig.answer("d", "failed")
    assert [node for node, state in rig.outbox.states.items() if state.version > before[node]] == ["d"]


def test_a_claim_to_have_applied_a_channel_counts_only_with_the_read_back(rig):
    rig.begin("acd", 40)
    rig.reach("switch")
    rig.answer("abc")
    rig.running["d"] = replace(rig.running["a"], digest=rig.outbox.states["d"].digest)
    rig.report("d")
    assert rig.wait(0) == "switch"


@pytest.mark.parametrize(
    ("phase", "after"), [("prepare", "restore"), ("switch", "switch"), ("steer", "drain")]
)
def test_a_silent_node_fails_prepare_is_waited_for_in_a_retune_and_is_skipped_in_steer(rig, phase, after):
    rig.begin("acd", 40)
    rig.reach(phase)
    rig.answer("acd")
    rig.driver.advance(set("acd"), rig.now)
    assert rig.driver.phase == after


@pytest.mark.parametrize(("dead", "after"), [("ac", "restore"), ("ab", "steer")])
def test_a_link_that_is_silent_after_a_retune_fails_the_plan_only_if_it_is_needed(rig, dead, after):
    rig.begin("acd", 40)
    rig.reach("switch")
    rig.links.remove(tuple(dead))
    assert rig.answer() == "switch"
    assert rig.wait(20.5) == after


def test_a_silent_link_that_no_route_uses_is_needed_if_it_alone_reaches_a_node():
    rig = ScriptedRollouts("abc", path="ab")
    target = rig.begin("ab", 40)
    rig.reach("switch")
    rig.links.remove(("b", "c"))
    rig.answer()
    assert rig.wait(20.5) == "restore"
    assert rig.outcome(target) == ("rolled_back", "link b - c does not work")
    assert rig.avoided() == {"c": {5200}}, "b hears a on that channel, so its radio is not to blame"


def test_a_refused_channel_is_avoided_and_the_node_is_not_blamed(rig):
    for _ in range(2):
        rig.begin("acd", 40)
        rig.answer("c", "failed", failure="channel-not-allowed", failed_port=mac("c"))
        rig.reach("drain")
    assert rig.avoided() == {"c": {5200}}
    assert not rig.mesh.quarantine.node_faults


@pytest.mark.parametrize("fault", ["forwarding", "deaf"])
def test_a_node_that_fails_two_rollouts_is_left_out(rig, fault):
    left_out = []
    for _ in range(2):
        rig.begin("acd", 40)
        rig.answer("abd")
        rig.answer("c", "failed", failure=fault) if fault == "forwarding" else rig.wait(20.5)
        rig.reach("drain")
        left_out.append(list(rig.mesh.quarantine.node_faults))
    assert left_out == [[], ["c"]]
    assert rig.avoided() == {}


@pytest.mark.parametrize(("in_band", "timer_s"), [("", 0.2), ("c", 1.0)])
def test_radios_move_sooner_while_traffic_is_down_unless_a_node_is_in_band(in_band, timer_s):
    rig = ScriptedRollouts("abd", "acd", path="abd", in_band=in_band)
    rig.cut("ab")
    rig.begin("acd", 40)
    rig.driver.preempt(rig.now)
    assert rig.driver.phase == "prepare", "the plan was made for this loss"
    rig.reach("switch")
    assert rig.outbox.states["a"].retune_after_s == timer_s


@pytest.mark.parametrize(
    ("phase", "after", "outcome"),
    [
        ("prepare", "drain", "superseded"),
        ("switch", "switch", "rolling_out"),
        ("steer", "drain", "committed"),
    ],
)
def test_a_loss_ends_a_rollout_unless_radios_are_moving(rig, phase, after, outcome):
    target = rig.begin("acd", 40)
    rig.reach(phase)
    rig.driver.preempt(rig.now)
    assert rig.driver.phase == phase
    rig.mesh.links.fail(rig.link("cd"), "", rig.now)
    rig.driver.preempt(rig.now)
    assert (rig.driver.phase, rig.outcome(target)[0]) == (after, outcome)
    assert (rig.driver.running.layout is target.layout) == (outcome == "committed")


@pytest.mark.parametrize(("phase", "relay"), [("switch", "b"), ("steer", "c")])
def test_after_a_loss_routes_drain_only_once_the_sources_have_left_them(phase, relay):
    rig = ScriptedRollouts("abd", "acd", "ae", "de", path="abd")
    rig.begin("acd", 40 if phase == "steer" else 36)
    rig.reach(phase)
    rig.cut("de")
    rig.driver.preempt(rig.now)
    assert (rig.first_hop("a"), rig.relays()) == (relay, "abc")
    assert rig.wait(5) == "drain"
    assert rig.answer() == "drain"
    assert rig.wait(1) == "idle"


@pytest.mark.parametrize(("spare", "first_hop"), [("acd", "b"), ("cd", "c")])
def test_a_broken_flow_leaves_before_the_retune_only_if_it_has_no_detour(spare, first_hop):
    rig = ScriptedRollouts("abd", spare, path="abd")
    rig.restore("ac")
    rig.cut("ab")
    rig.begin("acd", 40)
    assert rig.first_hop("a") == "b", "the relay does not have the new route yet"
    rig.reach("switch")
    assert rig.first_hop("a") == first_hop


def test_the_fourth_plan_in_a_row_is_not_dropped_for_a_loss():
    rig = ScriptedRollouts("abd", "acd", "aed", "afd", "agd", "ahd", path="abd")
    phases = []
    for spare in "efgh":
        rig.begin("acd")
        rig.cut(f"a{spare}")
        rig.driver.preempt(rig.now)
        phases.append(rig.driver.phase)
    assert phases == ["drain", "drain", "drain", "prepare"]


def test_a_loss_commits_a_plan_that_is_being_steered_however_many_were_dropped_before():
    rig = ScriptedRollouts("abd", "acd", "aed", "afd", "agd", "ahd", path="abd")
    for spare in "efgh":
        target = rig.begin("acd", 40)
        if spare == "h":
            rig.reach("steer")
        rig.cut(f"a{spare}")
        rig.driver.preempt(rig.now)
    assert rig.driver.running.layout is target.layout


@pytest.mark.parametrize(("broken", "outcome"), [(False, "rolling_out"), (True, "superseded")])
def test_an_interrupted_rollout_is_taken_up_if_it_still_fits(rig, broken, outcome):
    target = rig.history.add(rig.layout("acd"), ["a test"], None)
    interrupted = rig.history.set_outcome(target.record, "rolling_out")
    if broken:
        rig.cut("ac")
    rig.driver.take_charge(interrupted, set("abcd"), rig.now)
    assert (rig.driver.phase, rig.outcome(target)[0]) == ("idle" if broken else "prepare", outcome)


def test_a_new_controller_leaves_radios_where_it_finds_them(rig):
    rig.mhz["c"] = 5220
    rig.report("c")
    rig.mesh.forget("d")
    rig.driver.take_charge(None, set("abc"), rig.now)
    assert [rig.driver.channels[node][0].mhz for node in "abcd"] == [5180, 5180, 5220, 5180]


def test_a_failure_that_a_node_reported_for_an_earlier_state_is_not_held_against_it(rig):
    rig.begin("acd", 40)
    rig.answer("c", "failed", failure="channel-not-allowed")
    rig.answer("c", "failed", failure="channel-not-allowed")
    rig.answer("abd")
    rig.begin("acd", 44)
    rig.answer("abd")
    assert rig.wait(20.5) == "restore"
    assert rig.avoided() == {"c": {5200}}
    assert not rig.mesh.quarantine.node_faults


def test_a_link_that_stays_silent_after_a_retune_is_not_held_against_its_nodes(rig):
    rig.mesh.leave_out("c", "an earlier fault, which is tolerated", rig.now)
    rig.begin("acd", 40)
    rig.reach("switch")
    rig.answer("abd")
    assert rig.wait(20.5) == "restore"
    assert rig.avoided() == {"c": {5200}}
    assert not rig.mesh.quarantine.node_faults


def test_a_loss_changes_nothing_once_the_routes_drain(rig):
    rig.begin("acd")
    rig.reach("drain")
    rig.cut("cd")
    rig.driver.preempt(rig.now)
    assert (rig.driver.phase, rig.said("rollout_superseded")) == ("drain", [])


def test_a_channel_that_cut_a_node_off_is_avoided(rig):
    rig.begin("acd", 40)
    rig.reach("switch")
    rig.answer("abd")
    assert rig.answer("c", "abandoned") == "restore"
    assert rig.avoided() == {"c": {5200}}


def test_only_a_loss_marks_a_plan_as_superseded(rig):
    target = rig.begin("acd")
    rig.reach("drain")
    assert rig.wait(1) == "idle"
    assert rig.outcome(target) == ("committed", "")


def test_a_node_holds_no_more_trees_than_the_wire_allows_and_keeps_those_in_use():
    rig = ScriptedRollouts("abd", "acd", "bc", "ad", "ae", "be", "ce", "de", path="abd")
    in_use = [rig.first.layout.tables["a"].active_tree]
    for spare in ("bc", "ad", "be", "ce"):
        rig.cut(spare)
        in_use.append(rig.begin("abd").layout.tables["a"].active_tree)
        held = [tree.label for tree in rig.outbox.states["a"].tables.trees]
        assert len(held) <= 8
        assert set(in_use) <= set(held)
        rig.reach("drain")
    assert len(held) > len(in_use), "detour trees fill the room that is left"
