"""The detour that the controller lays out after a loss, alone or within a rollout."""

import pytest

from meshloom_controller.rollout.detours import Detours
from meshloom_controller.rollout.layout import lay_out
from tests.support.scripted_mesh import ScriptedRollouts


def detour_for(rig, detours, present="abcd"):
    detours.check()
    assert detours.is_due
    job = detours.request(set(present), rig.now)
    assert not detours.is_due
    return job and lay_out(job.scenario, job.plan, job.wiring)


def test_a_detour_leaves_out_the_lost_link_and_is_asked_for_once(rig):
    detours = Detours(rig.mesh, rig.driver)
    assert detour_for(rig, detours) is None
    rig.cut("ab")
    layout = detour_for(rig, detours)
    assert {pair.nodes for pair in layout.port_pairs.values()} == {("a", "c"), ("b", "d"), ("c", "d")}
    assert layout.plan.routes == ()
    detours.on_layout(layout, set("abcd"), rig.now)
    assert rig.driver.is_detouring
    assert detour_for(rig, detours) is None
    rig.reach("drain")
    assert rig.driver.running.is_detour
    assert rig.driver.take_events() == ["ended"]


def test_a_detour_leaves_out_an_absent_node_and_keeps_the_other_routes(rig):
    layout = detour_for(rig, Detours(rig.mesh, rig.driver), present="abd")
    assert (set(layout.tables), layout.plan.routes) == (set("abd"), rig.first.layout.plan.routes)


@pytest.mark.parametrize("meanwhile", ["second loss", "paused"])
def test_a_detour_that_is_out_of_date_is_laid_out_again(rig, meanwhile):
    detours = Detours(rig.mesh, rig.driver)
    rig.cut("ab")
    layout = detour_for(rig, detours)
    if meanwhile == "second loss":
        rig.cut("bd")
    detours.on_layout(layout, None if meanwhile == "paused" else set("abcd"), rig.now)
    assert rig.driver.phase == "idle"
    assert detours.is_due
    assert detours.request(set("abcd"), rig.now)


def test_only_one_detour_is_laid_out_at_a_time(rig):
    detours = Detours(rig.mesh, rig.driver)
    rig.cut("ab")
    layout = detour_for(rig, detours)
    detours.check()
    assert not detours.is_due
    detours.on_layout(layout, set("abcd"), rig.now)
    assert detours.is_due


def test_there_is_no_detour_around_the_only_link():
    rig = ScriptedRollouts("abc", path="abc")
    rig.cut("ab")
    assert detour_for(rig, Detours(rig.mesh, rig.driver), present="abc") is None


def test_a_detour_during_a_retune_goes_into_its_orders_and_outlasts_a_rollback(rig):
    detours = Detours(rig.mesh, rig.driver)
    rig.begin("acd", 40)
    rig.reach("switch")
    rig.mesh.links.fail(rig.link("ab"), "", rig.now)
    layout = detour_for(rig, detours, present="a")
    detours.on_layout(layout, {"a"}, rig.now)
    assert (rig.driver.phase, rig.ordered_mhz()) == ("switch", {5200})
    tree = layout.tables["a"].active_tree
    assert tree in {each.label for each in rig.outbox.states["c"].tables.all_trees}
    rig.answer("abd", "waiting")
    assert rig.outbox.states["a"].tables.active_tree != tree, "one relay does not have the detour yet"
    assert rig.answer("c", "waiting") == "switch"
    assert rig.outbox.states["a"].tables.active_tree == tree
    assert rig.answer("c", "failed") == "restore"
    assert rig.driver.running.layout is layout
    assert rig.outbox.states["a"].tables.active_tree == tree


def test_a_detour_during_a_rollout_avoids_a_node_that_gets_no_orders(rig):
    detours = Detours(rig.mesh, rig.driver)
    without_b = detour_for(rig, Detours(rig.mesh, rig.driver), present="acd")
    rig.driver.begin(rig.history.add(without_b, ["a test"], None), rig.now)
    assert set(detour_for(rig, detours).tables) == set("acd")


def test_a_detour_that_a_rollout_ended_without_using_gets_a_rollout_of_its_own(rig):
    detours = Detours(rig.mesh, rig.driver)
    rig.begin("acd", 40)
    rig.cut("ab")
    detours.on_layout(detour_for(rig, detours), set("abcd"), rig.now)
    assert rig.wait(20.5) == "restore"
    assert rig.wait(20.5) == "idle"
    assert not rig.driver.running.is_detour
    detours.on_layout(detour_for(rig, detours), set("abcd"), rig.now)
    assert rig.driver.is_detouring
