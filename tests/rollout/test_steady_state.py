from dataclasses import replace

import pytest

from meshloom_controller.control.overview import link_views, node_views
from meshloom_controller.control.requests import replan
from meshloom_controller.control.stored_plans import broken_rule
from meshloom_controller.rollout.channel_scan import links_to_retry
from meshloom_controller.rollout.layout import lay_out
from meshloom_controller.rollout.steady_state import SteadyState
from meshloom_controller.state.records import Intent
from meshloom_schemas.wire import Tuning
from tests.support.scripted_mesh import ScriptedRollouts, mac


@pytest.fixture
def rig():
    rig = ScriptedRollouts("abd", "acd", path="abd")
    rig.steady = SteadyState(rig.mesh, rig.outbox, rig.driver)
    keep(rig)
    rig.answer()
    return rig


def keep(rig, seconds=0):
    rig.now += seconds
    return rig.steady.keep(set(rig.mhz), Intent(), rig.now, may_scan=True)


def problems(rig):
    views = node_views(rig.mesh, rig.driver, rig.outbox, Intent(), rig.now)
    assert all(view.in_sync == (not view.problem) for view in views)
    return {view.id: view.problem for view in views if view.problem}


def test_planned_nodes_get_their_tables_and_a_new_one_is_left_as_it_is(rig):
    rig.mhz["e"], rig.running["e"] = 5200, rig.running["a"]
    rig.report("e")
    keep(rig)
    assert rig.outbox.states["a"].tables == rig.first.layout.tables["a"]
    assert (rig.outbox.states["e"].tables, rig.outbox.states["e"].radios) == (None, ())
    assert problems(rig) == {"e": "it has no part in a plan yet"}


@pytest.mark.parametrize(
    ("status", "mhz", "drifts", "problem"),
    [
        ("applied", 5180, False, None),
        ("waiting", 5200, False, "it has not applied its latest state yet"),
        ("abandoned", 5180, True, "it lost contact and left its planned channels"),
        ("applied", 5200, True, "a radio is not on its planned channel"),
    ],
)
def test_a_node_that_stays_off_the_plan_is_shown_and_calls_for_one_rollout(rig, status, mhz, drifts, problem):
    rig.answer("c", status)
    rig.mhz["c"] = mhz
    rig.report("c")
    assert [keep(rig, seconds) for seconds in (0, 2.5, 0.5, 1)] == [False, False, drifts, False]
    assert rig.steady.drifted == (["c"] if drifts else [])
    assert problems(rig) == ({"c": problem} if problem else {})


def test_links_are_shown_as_up_down_held_down_or_remembered(rig):
    rig.cut("ab")
    rig.cut("ac")
    rig.restore("ac")
    rig.cut("ac")
    rig.mhz["b"] = 5200
    rig.report()
    assert [view.state for view in link_views(rig.mesh, rig.now)] == ["down", "held_down", "remembered", "up"]


def test_the_planner_is_asked_only_for_a_cause_and_starts_from_the_running_plan(rig):
    def request(layout, drifted=()):
        running = rig.driver.running
        return replan(
            rig.mesh, layout.scenario, layout.wiring, running, running, None, list(drifted), rig.now
        )

    assert request(rig.first.layout) is None
    assert request(rig.first.layout, "c").causes == ["node c is off the plan"]
    rig.cut("cd")
    job = request(rig.layout("abd")).job
    assert (job.previous.routes, job.previous.radios) == (
        rig.first.layout.plan.routes,
        dict.fromkeys("abcd", (36,)),
    )
    assert job.time_limit_s == rig.mesh.config.planning.time_limit_s


def test_the_history_says_which_radios_and_routes_a_plan_changes(rig):
    changes = rig.history.add(rig.layout("acd", 40), ["a test"], rig.first.record).record.summary.changes
    retunes = [f"radio {node} mesh0: channel 36 -> 40" for node in "abcd"]
    assert changes == (*retunes, "demand d: a -40- c -40- d (2 Mbit/s)")
    assert rig.history.add(rig.layout("abd"), ["a test"], rig.first.record).record.summary.changes == ()


def test_an_earlier_plan_may_not_relay_through_a_drained_node_or_move_to_a_failed_channel(rig):
    def why(channel, drained=""):
        return broken_rule(rig.layout("abd", channel), rig.mesh, Intent(drained=tuple(drained)), rig.now)

    assert why(40, "acd") is None
    assert "through node b" in why(36, "b")
    layout = rig.layout("abd", 40)
    rig.mesh.avoid_channel("c", Tuning(mac("c"), 5200), "changed", rig.now)
    assert "where it has just failed" in broken_rule(layout, rig.mesh, Intent(), rig.now)


def test_a_split_flow_has_weights_in_the_planned_ratio_and_the_heaviest_path_first(rig):
    one, other = rig.first.layout, rig.layout("acd")
    routes = (one.plan.routes[0], other.plan.routes[0].model_copy(update={"mbps": 6}))
    layout = lay_out(one.scenario, one.plan.model_copy(update={"routes": routes}), one.wiring)
    paths = layout.tables["a"].flows[0].paths
    assert [(path.hops[0].to, path.weight) for path in paths] == [(mac("c"), 75), (mac("b"), 25)]


def test_a_detour_or_changed_ports_are_a_cause_to_plan_again(rig):
    layout = rig.first.layout

    def causes(held, wiring=layout.wiring):
        return replan(rig.mesh, layout.scenario, wiring, held, held, None, [], rig.now).causes

    assert causes(replace(rig.first, is_detour=True)) == ["what the detour avoided works again"]
    srv6 = layout.wiring.model_copy(update={"mode": "srv6"})
    assert causes(rig.first, srv6) == ["ports or forwarding settings changed"]


def test_a_lost_link_between_islands_that_nobody_can_see_is_tried_again_after_the_hold_down():
    rig = ScriptedRollouts("abc", path="ab")
    rig.cut("bc")
    layout = rig.layout("ab")
    assert links_to_retry(layout, rig.mesh, (), rig.now + 30) == [], "its ends share a channel, and can see"
    rig.mhz["c"] = 5200
    rig.report()
    assert links_to_retry(layout, rig.mesh, (), rig.now + 29) == []
    assert links_to_retry(layout, rig.mesh, "c", rig.now + 30) == []
    assert links_to_retry(layout, rig.mesh, (), rig.now + 30) == [rig.link("bc")]
