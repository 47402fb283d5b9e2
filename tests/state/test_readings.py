"""What the controller makes of a node's reports: their order, claims, rates and traffic."""

import pytest

from meshloom_controller.state.boots import Boots
from meshloom_controller.state.smoothing import Peak, Smoothed
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.wire import Port, Report, Traffic
from tests.support.scripted_mesh import ScriptedMesh, mac


def report(boot, sequence, board="a"):
    return Report(boot, sequence, 5.0, (Port(mac(board), "mesh0"),))


def test_late_and_repeated_reports_are_dropped():
    boots = Boots(report("first", 5), ())
    arrivals = [("first", 5), ("first", 4), ("first", 6), ("second", 1), ("first", 6), ("first", 7)]
    admitted = [boots.admit(report(*each), 0, is_online=True) for each in arrivals]
    assert admitted == [False, False, True, True, False, False]
    assert boots.duplicate(0) is None
    assert boots.admit(report("first", 8), 0, is_online=False)


def test_a_replaced_agent_that_keeps_reporting_is_a_duplicate_for_two_minutes():
    boots = Boots(report("first", 1), ())
    boots.admit(report("second", 1), 0, is_online=True)
    for sequence in (2, 3, 4):
        assert boots.duplicate(10) is None
        assert not boots.admit(report("first", sequence), 10, is_online=True)
    assert (boots.duplicate(129), boots.duplicate(130)) == ([mac("a")], None)


@pytest.mark.parametrize(("stored", "ignored"), [("a", "b"), ("b", "a")])
def test_of_two_routers_with_one_id_the_stored_one_is_followed(stored, ignored):
    boots = Boots(report("a", 1, "a"), [mac(stored)])
    for sequence in (2, 3, 4):
        admitted = {each: boots.admit(report(each, sequence, each), 0, is_online=True) for each in "ba"}
    assert admitted == {stored: True, ignored: False}
    assert boots.duplicate(0) == [mac(ignored)]


@pytest.mark.parametrize(
    ("prefix", "granted"),
    [
        *(("10.0.0.255/32", True), ("10.0.1.0/32", False), ("10.0.1.255/32", False), ("10.0.2.0/32", True)),
        *(("10.0.0.0/16", False), ("11.0.0.0/8", True), ("12.0.0.0/7", False), ("0.0.0.0/0", False)),
        *(
            ("127.0.0.0/32", False),
            ("127.255.255.255/32", False),
            ("128.0.0.0/32", True),
            ("1.2.3.4/8", False),
        ),
        *(("2001:db8::/32", True), ("2001:db8::/31", False)),
    ],
)
def test_a_prefix_is_granted_only_if_it_is_free_routable_and_narrow_enough(prefix, granted):
    rig = ScriptedMesh("ab")
    rig.report("a", prefixes=("10.0.1.0/24",))
    rig.report("b", prefixes=(prefix,))
    claims = rig.mesh.claims
    assert claims.by_node["b"].prefixes == ((prefix,) if granted else ())
    assert ("b" in claims.refusals) == bool(rig.said("claim_refused")) == (not granted)


def test_a_refused_prefix_is_granted_once_its_owner_may_give_it_up():
    rig = ScriptedMesh("ab")
    rig.report(prefixes=("10.0.1.0/24",))
    for seconds, owned in [(29, ()), (1, ("10.0.1.0/24",))]:
        rig.now += seconds
        rig.report("a")
        rig.report("b", prefixes=("10.0.1.0/24",))
        assert rig.mesh.claims.by_node["b"].prefixes == owned
    assert len(rig.said("claim_refused")) == 1


def test_a_prefix_inside_another_of_the_same_node_leaves_all_of_the_outer_one_taken():
    rig = ScriptedMesh("ab")
    rig.report("a", prefixes=("10.0.1.0/25", "10.0.1.0/24"))
    rig.report("b", prefixes=("10.0.1.200/32",))
    assert rig.mesh.claims.by_node["b"].prefixes == ()


def test_a_node_without_ports_or_prefixes_still_changes_the_directory():
    rig = ScriptedMesh("a")
    revision = rig.mesh.claims.revision
    assert rig.mesh.on_report("b", Report("boot", 1, 5.0, ()), rig.now)
    assert rig.mesh.claims.revision > revision


def test_a_node_cannot_set_its_own_expiry_by_an_odd_report_interval():
    rig = ScriptedMesh("ab")
    rig.report("a", interval_s=0.0)
    rig.report("b", interval_s=3600.0)
    assert [node.interval_s for node in rig.mesh.nodes.values()] == [0.2, 60]


def test_demand_ends_when_its_traffic_is_no_longer_reported():
    rig = ScriptedMesh("ab")
    for traffic, demands in [((Traffic("b", 0, 5),), 1), ((), 0)]:
        for _ in range(12):
            rig.now += 5
            rig.report("a", traffic=traffic)
        assert len(rig.mesh.demands.between("ab", [])) == demands


def settled_after(level, values):
    """Feed readings five seconds apart. Return each figure that the level moves to, by its reading."""
    return {n: level.settled for n, value in enumerate(values, 1) if level.take(value, 5.0 * n, 4.0)}


@pytest.mark.parametrize(
    ("values", "moves"),
    [([16, 25] * 20, {}), ([9, 20] * 3, {}), ([9, 9, 9], {2: 9}), ([50, 50], {2: 50}), ([12] * 12, {7: 13})],
)
def test_a_rate_follows_a_jump_at_once_a_drift_slowly_and_jitter_never(values, moves):
    assert settled_after(Smoothed.starting_at(20, 0), values) == moves


def test_readings_in_quick_succession_count_once():
    level = Smoothed.starting_at(20, 100)
    assert [level.take(5, now, 4.0) for now in (104, 105, 106, 108)] == [False, False, False, True]


@pytest.mark.parametrize(
    ("values", "moves"),
    [
        ([9, 0, 9, 0], {}),
        ([0.05] * 4, {}),
        ([0.1, 0.1], {2: 0.11}),
        ([10, 10, 12, 12, 13, 13], {2: 11, 6: 14.3}),
        ([10, 10, *[0] * 12], {2: 11, 10: 0}),
        ([10, 10, *[2] * 12], {2: 11, 10: 2.2}),
    ],
)
def test_measured_traffic_ignores_a_burst_rises_quickly_and_falls_in_one_step(values, moves):
    assert settled_after(Peak(), values) == moves


@pytest.mark.parametrize(
    ("declared", "measured", "operator", "planned"),
    [(4, 0, 0, [4]), (4, 4.4, 0, [4]), (4, 5, 0, [5.5]), (0, 4, 4, [4]), (0, 10, 4, [4, 7]), (0, 0, 0, [])],
)
def test_measured_traffic_counts_only_beyond_what_was_stated(declared, measured, operator, planned):
    rig = ScriptedMesh("ab")
    for _ in range(2):
        rig.now += 5
        rig.report("a", traffic=(Traffic("b", declared, measured), Traffic("a", 9, 9), Traffic("x", 9, 9)))
    stated = [OperatorDemand(id="d", source="a", target="b", mbps=operator)] if operator else []
    assert [demand.mbps for demand in rig.mesh.demands.between("ab", stated)] == planned
    assert rig.mesh.demands.between("a", stated) == []


def test_a_position_is_taken_only_when_it_has_moved_ten_metres():
    rig = ScriptedMesh("ab")
    for position, events in [
        ((0, 0), ["changed"]),
        ((9, 0), []),
        ((10, 0), ["changed"]),
        (None, ["changed"]),
    ]:
        rig.report("a", position=position)
        assert rig.mesh.take_events() == events
