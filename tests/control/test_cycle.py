"""The planning cycle and the mode: failures pass, and urgent work waits for nothing."""

from typing import get_args

import pytest

from meshloom_controller.commands import AddDemand, Drain
from meshloom_controller.control import cycle, mode
from meshloom_controller.effects import CancelSolve, PublishDesired, Solve
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_schemas.config import OperatorDemand, TimingConfig
from tests.support.worlds import channels, converged, delivers, mesh, node_view, pin, port, said, settle


def add_demand(world, source, target, mbps, name="new"):
    world.controller.command(
        AddDemand(OperatorDemand(id=name, source=source, target=target, mbps=mbps)), world.now
    )


def fail_solves(world, error, times):
    planner, errors = world.hosts[0].planner, [error] * times

    def failing(scenario, previous):
        if errors and len(scenario.channels) > 1:
            raise errors.pop()
        return planner(scenario, previous)

    world.hosts[0].planner = failing


def diamond(*more, **options):
    return converged(mesh("abd", "acd", *more, demands=[("ad", 2)], radios=1), **options)


def cut_route(world):
    world.mesh.air.cut.add(("a", world.mesh.walks("a", "d")[0].nodes[1]))


def phase(world):
    return world.controller.view(world.now).phase


def test_every_mode_has_a_transition_for_every_condition():
    assert len(mode.TRANSITIONS) == len(mode.ANY) * len(get_args(mode.Condition))


@pytest.mark.parametrize("start", get_args(cycle.State))
def test_every_state_of_the_planning_cycle_leads_to_every_other(start):
    reached = {start}
    for _ in get_args(cycle.State):
        reached |= {after for (before, _), after in cycle.TRANSITIONS.items() if before in reached}
    assert reached == set(get_args(cycle.State))


def test_a_passing_solver_error_does_not_freeze_the_radios():
    world = converged(mesh("ab"))
    fail_solves(world, MemoryError(), 1)
    add_demand(world, "a", "b", 27)
    world.run(15)
    assert said(world, "plan_failed") == ["planning failed: out of memory"]
    assert world.controller.running.plan.served_mbps == pytest.approx(27)
    assert world.controller.view(world.now).reason == ""


def test_a_scenario_that_had_no_plan_is_tried_again_later():
    world = converged(mesh("ab"))
    fail_solves(world, Unplannable("no channels were found in time"), 1)
    add_demand(world, "a", "b", 27)
    world.run(300)
    assert world.controller.running.plan.served_mbps == pytest.approx(16)
    assert "only routes are planned" in world.controller.view(world.now).reason
    world.run(330)
    assert world.controller.running.plan.served_mbps == pytest.approx(27)
    assert world.controller.view(world.now).reason == ""


def after_seven_failures():
    world = diamond()
    fail_solves(world, MemoryError(), 7)
    add_demand(world, "d", "a", 1)
    assert world.run_until(lambda: len(said(world, "plan_failed")) == 7, 200)
    return world


def test_failures_are_retried_ever_later():
    world = after_seven_failures()
    assert "will be tried again: out of memory" in world.controller.view(world.now).reason
    assert not world.run_until(lambda: len(said(world, "plan_made")) > 1, 90)
    assert world.run_until(lambda: len(said(world, "plan_made")) > 1, 10)


@pytest.mark.parametrize("urgent", [cut_route, lambda world: add_demand(world, "b", "c", 1, "more")])
def test_urgent_work_does_not_wait_for_the_back_off(urgent):
    world = after_seven_failures()
    urgent(world)
    assert world.run_until(lambda: len(said(world, "plan_made")) > 1, 7)


def test_a_plan_that_runs_clears_the_back_off():
    world = after_seven_failures()
    world.run(120)
    fail_solves(world, MemoryError(), 1)
    add_demand(world, "b", "c", 1, "more")
    assert world.run_until(lambda: len(said(world, "plan_made")) == 3, 3)


def test_a_loss_cancels_the_solve_under_way():
    world, effects = diamond(), []
    world.hosts[0].solve_s = 30
    add_demand(world, "d", "a", 1)
    world.run(1)
    world.hosts[0].solve_s, world.before_effect = 0.5, effects.append
    cut_route(world)
    assert world.run_until(lambda: len(world.controller.running.scenario.links) == 3, 8)
    assert [type(each) for each in effects if isinstance(each, Solve | CancelSolve)] == [CancelSolve, Solve]


def test_a_stream_of_commands_cannot_keep_the_planner_from_finishing():
    world = diamond()
    world.hosts[0].solve_s = 3
    for number in range(15):
        add_demand(world, "d", "a", 0.1, f"small{number}")
        world.run(1)
    assert len(said(world, "plan_made")) > 1


def stall(world, node):
    """Let a node report, but take no new state."""
    world.mesh.routers[node].agent.on_desired = lambda *_: None


def test_a_rollback_counts_as_a_failure_and_lengthens_the_back_off():
    world = diamond()
    fail_solves(world, MemoryError(), 4)
    stall(world, "d")
    add_demand(world, "d", "a", 1)
    assert world.run_until(lambda: said(world, "rollout_rolled_back"), 100)
    solves = []
    world.before_effect = lambda effect: isinstance(effect, Solve) and solves.append(effect)
    assert not world.run_until(lambda: solves, 23)
    assert world.run_until(lambda: solves, 30)


def test_a_plan_for_a_radio_that_has_gone_during_the_solve_is_made_again():
    world = converged(mesh("ab", radios={"a": 2, "b": 1}))
    pin(world, ("a", "mesh1", 48))
    settle(world)
    world.hosts[0].solve_s = 8
    add_demand(world, "a", "b", 1)
    world.run(0.5)
    radios = world.mesh.routers["a"].radios
    radios.read = lambda read=radios.read: [each for each in read() if each.name != "mesh1"]
    plans = len(said(world, "plan_made"))
    assert world.run_until(lambda: len(said(world, "plan_made")) > plans, 30)
    newest = world.hosts[0].plans[max(world.hosts[0].plans)]
    assert len(newest.plan.radios["a"]) == 1


def test_a_loss_ends_a_rollout_that_waits_for_a_slow_node():
    world = diamond("de")
    add_demand(world, "e", "a", 1)
    stall(world, "e")
    assert world.run_until(lambda: phase(world) == "prepare", 5)
    world.run(1)
    cut_route(world)
    assert world.run_until(lambda: said(world, "rollout_superseded"), 5)
    assert world.hosts[0].plans[2].summary.note == "a link was lost during its rollout"
    assert world.run_until(lambda: delivers(world, "a", "d"), 2)


def test_a_loss_during_a_slow_retune_elsewhere_is_routed_around_at_once():
    world = converged(mesh("abd", "acd", "de", demands=[("ad", 2)], radios={"a": 1, "b": 1, "c": 1, "e": 1}))
    pin(world, ("d", "mesh0", 36))
    settle(world)
    before = channels(world)
    port(world, "e", "mesh0").fakes.add(5220)
    pin(world, ("e", "mesh0", 44))
    assert world.run_until(lambda: phase(world) == "switch", 5)
    world.run(2)
    cut_route(world)
    assert world.run_until(lambda: delivers(world, "a", "d"), 5)
    assert phase(world) in ("switch", "restore")
    assert world.run_until(lambda: channels(world) == before, 30)


def test_a_rollout_that_begins_early_keeps_the_routes_that_are_still_draining():
    world = diamond("de", "df", "ef")
    slow = world.hosts[0].config.model_copy(update={"timing": TimingConfig(retune_after_s=5)})
    world.controller.reconfigure(slow, world.now)
    old = {relay.label for relay in world.broker.desired["a"].tables.relays}
    world.controller.command(Drain(world.mesh.walks("a", "d")[0].nodes[1]), world.now)
    assert world.run_until(lambda: phase(world) == "drain", 10)
    add_demand(world, "e", "f", 1)
    assert world.run_until(lambda: phase(world) == "prepare", 1)
    assert old < {relay.label for relay in world.broker.desired["a"].tables.relays}


def test_with_a_full_store_the_controller_holds_sends_nothing_and_still_sees_the_mesh():
    world, effects = diamond(), []
    world.hosts[0].store_problem = "the disk is full"
    add_demand(world, "d", "a", 1)
    world.run(2)
    world.before_effect = effects.append
    world.power_off("c")
    world.run(30)
    view = world.controller.view(world.now)
    assert (view.mode, view.reason) == ("holding", "the disk is full")
    assert (node_view(world, "c").online, node_view(world, "c").in_sync) == (False, False)
    assert not any(isinstance(effect, PublishDesired) for effect in effects)
    world.hosts[0].store_problem = ""
    settle(world)
    assert world.hosts[0].memory.intent.demands
    assert not said(world, "rollout_rolled_back")


@pytest.mark.parametrize("step", ["prepare", "switch", "steer"])
def test_a_rollout_goes_on_when_the_store_recovers(step):
    world = diamond()
    pin(world, ("a", "mesh0", 44))
    assert world.run_until(lambda: phase(world) == step, 10)
    world.hosts[0].store_problem = "the disk is full"
    world.run(60)
    world.hosts[0].store_problem = ""
    settle(world)
    assert channels(world)["d"] == [5220]
    assert [record.summary.outcome for record in world.hosts[0].plans.values()] == ["committed"] * 2


def test_a_link_that_was_cut_while_the_controller_was_down_is_seen_with_the_first_reports():
    world = diamond()
    world.run(30)
    world.hosts[0].crash()
    cut_route(world)
    world.run(30)
    world.hosts[0].start(world.token(), world.now)
    assert world.run_until(lambda: said(world, "link_down"), 7)


def test_a_plan_that_waits_for_a_rollout_is_made_again_for_a_command():
    world = diamond("aed", "df")
    stall(world, "f")
    cut_route(world)
    assert world.run_until(lambda: phase(world) == "prepare", 7)
    world.run(2)
    world.controller.command(Drain("e"), world.now)
    assert world.run_until(lambda: len(said(world, "plan_made")) > 1, 60)
    assert "node e is drained" in world.hosts[0].plans[2].summary.causes
