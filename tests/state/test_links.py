import pytest

from meshloom_controller.state import presence
from meshloom_controller.state.hold_down import HoldDown
from meshloom_controller.state.quarantine import Quarantine
from meshloom_schemas.wire import Farewell
from tests.support.scripted_mesh import ScriptedMesh, mac


@pytest.fixture
def rig():
    return ScriptedMesh("abc")


def test_a_link_is_lost_when_one_end_says_so_and_is_back_when_both_do(rig):
    rig.cut("ab", seen_by="a")
    assert not rig.link("ab").usable(rig.now)
    assert rig.link("bc").usable(rig.now)
    assert rig.mesh.take_events() == ["loss"]
    rig.report()
    assert rig.mesh.take_events() == []
    rig.links.add(("a", "b"))
    rig.report("a")
    assert not rig.link("ab").usable(rig.now)
    rig.report("b")
    assert rig.link("ab").usable(rig.now)
    assert rig.mesh.take_events() == ["changed"]
    assert rig.said("link_down") == ["link a - b (5 GHz) is down"]


def test_a_new_link_is_a_change(rig):
    rig.restore("ac")
    assert (rig.mesh.take_events(), rig.said("link_up")[-1]) == (["changed"], "link a - c (5 GHz) is up")


def test_a_link_that_fails_twice_is_held_down_for_the_period(rig):
    for _ in range(2):
        rig.cut("ab")
        rig.restore("ab")
    assert rig.said("link_held_down") == ["link a - b (5 GHz) is held down for 30 s"]
    rig.mesh.take_events()
    for seconds, usable, events in [(29.5, False, []), (0.5, True, ["changed"])]:
        rig.now += seconds
        rig.mesh.tidy(rig.now)
        assert (rig.link("ab").usable(rig.now), rig.mesh.take_events()) == (usable, events)
    assert rig.said("link_up")[-1] == "link a - b is no longer held down"


def test_a_link_whose_ends_share_no_channel_is_remembered(rig):
    rig.mhz["a"] = 5200
    rig.now += 60
    rig.report()
    assert rig.link("ab").usable(rig.now)
    assert not rig.mesh.links.works((mac("a"), mac("b")))


def test_silence_on_a_new_channel_counts_only_after_the_time_for_peering(rig):
    rig.now += 1
    rig.mhz.update(a=5200, b=5200)
    rig.cut("ab")
    for seconds, usable in [(20, True), (0.5, False)]:
        rig.now += seconds
        rig.report()
        assert rig.link("ab").usable(rig.now) == usable


@pytest.mark.parametrize("excuse", ["retune", "will"])
def test_a_retuning_radio_or_a_stopped_agent_loses_no_link(rig, excuse):
    if excuse == "retune":
        rig.mesh.expect_retune([mac("b")])
    else:
        rig.mesh.on_farewell("b", Farewell("boot"), rig.now)
    rig.cut("ab", seen_by="a")
    assert rig.link("ab").usable(rig.now)


def test_each_direction_of_a_link_has_its_senders_rate(rig):
    for _ in range(2):
        rig.now += 5
        rig.report("a", mbps=5)
        rig.report("b")
    assert {end: level.settled for end, level in rig.link("ab").mbps.items()} == {"a": 5, "b": 20}
    assert rig.mesh.take_events() == ["changed"]


def online_after(rig, seconds, reporting=""):
    rig.now += seconds
    if reporting:
        rig.report(reporting)
    rig.mesh.expire(rig.now)
    return "".join(filter(rig.mesh.is_online, "abc"))


def test_a_node_expires_after_four_missed_reports(rig):
    assert online_after(rig, 20, "ab") == "abc"
    assert online_after(rig, 0.5) == "ab"
    assert rig.mesh.take_events() == ["loss"]
    assert len(rig.mesh.running_states()) == 2
    assert online_after(rig, 1, "c") == "abc"
    assert rig.mesh.take_events() == ["changed"]


@pytest.mark.parametrize(
    ("boot", "reporting", "online"), [("boot", "", "ab"), ("boot", "b", "abc"), ("earlier", "", "abc")]
)
def test_a_will_takes_a_node_offline_sooner_unless_it_still_answers_probes(rig, boot, reporting, online):
    rig.mesh.on_farewell("c", Farewell(boot), rig.now)
    assert online_after(rig, 9, reporting) == "abc"
    assert online_after(rig, 0.5) == online


def test_a_node_that_says_nothing_of_losing_its_only_link_is_absent_at_once(rig):
    rig.now += 1
    rig.cut("bc", seen_by="b")
    assert presence.awaits_other_end(rig.mesh, rig.now + 0.5)
    assert not presence.awaits_other_end(rig.mesh, rig.now + 1)
    assert presence.present(rig.mesh) == {"a", "b"}
    rig.report("c")
    assert not presence.awaits_other_end(rig.mesh, rig.now)
    assert presence.present(rig.mesh) == {"a", "b", "c"}


@pytest.mark.parametrize(
    ("talking", "cut", "unreachable"),
    [("ab", "", False), ("a", "", True), ("a", "ab", False), ("", "", True)],
)
def test_the_mesh_is_out_of_reach_if_most_nodes_are_silent_but_still_heard(talking, cut, unreachable):
    rig = ScriptedMesh("abcd")
    rig.now += 10
    rig.links.discard(tuple(cut))
    if talking:
        rig.report(talking)
    assert presence.is_unreachable(rig.mesh, "abcd", rig.now) == unreachable


def test_what_has_been_gone_for_a_day_is_forgotten(rig):
    rig.cut("bc")
    rig.now += 86_400
    rig.report("ab")
    assert (rig.mesh.tidy(rig.now), bool(rig.link("bc"))) == ([], True)
    assert (rig.mesh.tidy(rig.now + 1), rig.link("bc")) == (["c"], None)
    rig.mesh.forget("b")
    assert not list(rig.mesh.links)
    assert set(rig.mesh.nodes) == set(rig.mesh.claims.by_node) == {"a", "c"}


def test_a_hold_down_doubles_up_to_a_limit_and_is_forgiven():
    hold_down = HoldDown()
    seconds = [hold_down.count_failure(10, 0, tolerated=1) for _ in range(10)]
    assert seconds == [0, 10, 20, 40, 80, 160, 320, 640, 1280, 1280]
    assert (hold_down.holds(1279), hold_down.holds(1280)) == (True, False)
    assert not hold_down.is_forgiven(10, 1380)
    assert hold_down.count_failure(10, 1381) == 10


def test_a_radio_that_fails_on_two_channels_is_frozen_until_one_is_free_again():
    quarantine = Quarantine()
    assert quarantine.avoid_channel("radio", 5200, 30, 0) == 600
    assert not quarantine.is_frozen("radio", 100)
    quarantine.avoid_channel("radio", 5220, 30, 100)
    quarantine.expire(30, 100)
    assert (quarantine.is_frozen("radio", 599), quarantine.expire(30, 599)) == (True, False)
    assert (quarantine.avoided("radio", 600), quarantine.expire(30, 600)) == ({5220}, True)
    quarantine.expire(30, 6600)
    assert quarantine.avoid_channel("radio", 5220, 30, 6600) == 1200


def test_a_restart_shortens_the_time_for_which_a_node_is_left_out(rig):
    for _ in range(4):
        rig.mesh.leave_out("c", "it fails", rig.now)
    rig.report("c", boot="second")
    for seconds, present in [(29.5, {"a", "b"}), (30, {"a", "b", "c"})]:
        rig.mesh.quarantine.expire(30, rig.now + seconds)
        assert presence.present(rig.mesh) == present


def test_a_channel_that_has_not_failed_for_long_is_avoided_only_briefly_again():
    quarantine = Quarantine()
    quarantine.avoid_channel("radio", 5200, 30, 0)
    assert quarantine.avoid_channel("radio", 5200, 30, 6601) == 600


def test_a_pair_of_ports_stops_counting_as_broken_when_one_leaves_the_channel(rig):
    ports = (mac("a"), mac("b"))
    rig.cut("ab")
    assert rig.mesh.links.broken_since(ports) == rig.now
    rig.mhz["a"] = 5200
    rig.report("a")
    assert rig.mesh.links.broken_since(ports) is None
