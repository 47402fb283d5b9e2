"""What the core tells the service, and what becomes of a plan that the mesh or the mode overtakes."""

from meshloom_controller.commands import AddDemand, Pause
from meshloom_controller.control.mode_check import ModeCheck
from meshloom_controller.effects import PublishDesired, PublishShared, Solve, SolveFailure
from meshloom_schemas.config import OperatorDemand
from meshloom_testbed.faults.world import World
from tests.support.worlds import converged, mesh, said, settle


def add_demand(world, name="new"):
    world.controller.command(AddDemand(OperatorDemand(id=name, source="a", target="b", mbps=1)), world.now)


def view(world):
    return world.controller.view(world.now)


def record_effects(world):
    effects = []
    world.before_effect = effects.append
    return effects


def reconfigure(world, **changes):
    world.controller.reconfigure(world.hosts[0].config.model_copy(update=changes), world.now)


def test_the_mode_is_checked_at_most_once_in_a_step(monkeypatch):
    world, times, run = converged(mesh("abd", "acd", demands=[("ad", 2)], radios=1)), [], ModeCheck.run
    monkeypatch.setattr(ModeCheck, "run", lambda self, now: (times.append(now), run(self, now)))
    step, counts = world.controller.step, []

    def counting(now):
        times.clear()
        effects = step(now)
        counts.append(len(times))
        return effects

    monkeypatch.setattr(world.controller, "step", counting)
    world.mesh.air.cut.add(("a", world.mesh.walks("a", "d")[0].nodes[1]))
    world.run(15)
    assert len(said(world, "plan_made")) == 2
    assert max(counts) == 1


def test_a_command_is_planned_in_the_next_step():
    world = converged(mesh("ab", radios=1))
    add_demand(world)
    assert any(isinstance(each, Solve) for each in world.controller.step(world.now + 0.01))


def test_the_controller_is_changing_from_a_command_to_the_end_of_its_rollout():
    world, seen = converged(mesh("ab", radios=1)), set()
    assert not world.controller.is_changing
    add_demand(world)
    while world.controller.is_changing:
        seen.add((view(world).solving, view(world).phase == "idle"))
        world.tick()
    assert seen == {(False, True), (True, True), (False, False)}
    assert (view(world).phase, view(world).plan_id) == ("idle", 2)


def test_a_plan_that_is_due_while_paused_is_no_change():
    world = converged(mesh("ab", radios=1))
    world.controller.command(Pause(), world.now)
    add_demand(world)
    world.tick()
    assert not world.controller.is_changing


def test_a_repeated_report_is_refused():
    world, reports = converged(mesh("ab", radios=1)), []
    world.on_report = lambda *report: reports.append(report)
    assert world.run_until(lambda: reports, 10)
    assert not world.controller.on_report(*reports[0], world.now)


def test_the_answer_to_a_cancelled_solve_is_ignored():
    world = converged(mesh("ab", radios=1))
    effects = record_effects(world)
    world.hosts[0].solve_s = 3
    for name in "xy":
        add_demand(world, name)
        world.tick()
    cancelled, _ = (each for each in effects if isinstance(each, Solve))
    world.controller.on_solved(cancelled, SolveFailure("error", "too late"), world.now)
    world.run(10)
    assert (said(world, "plan_failed"), len(world.controller.running.scenario.demands)) == ([], 2)


def test_a_plan_is_dropped_if_the_broker_goes_while_it_is_made():
    world = converged(mesh("ab", radios=1))
    world.hosts[0].solve_s = 3
    add_demand(world)
    world.tick()
    world.broker.crash()
    effects = record_effects(world)
    world.run(10)
    assert len(said(world, "plan_made")) == 1
    assert not any(isinstance(each, PublishDesired | PublishShared) for each in effects)


def test_a_node_that_comes_during_a_solve_has_it_made_again():
    world = World(mesh("abcd", radios=1), off="d")
    world.hosts[0].solve_s = 8
    assert world.run_until(lambda: view(world).solving, 30)
    world.start_agent("d")
    settle(world)
    assert said(world, "plan_made") == [
        "plan 1 serves 0 of 0 Mbit/s on 1 channel, because: first plan for 4 nodes"
    ]


def test_observe_only_mode_publishes_nothing_and_its_proposal_ends_with_it():
    world = World(mesh("ab", radios=1))
    reconfigure(world, observe_only=True)
    effects = record_effects(world)
    world.run(20)
    assert (view(world).plan_id, view(world).proposed_plan_id) == (None, 1)
    assert not any(isinstance(each, PublishDesired | PublishShared) for each in effects)
    reconfigure(world, observe_only=True)
    assert view(world).proposed_plan_id == 1
    reconfigure(world, observe_only=False)
    assert view(world).proposed_plan_id is None


def test_no_node_is_called_absent_before_it_has_had_time_to_report():
    world = converged(mesh("ab", radios=1))
    add_demand(world)
    world.run(10)
    world.hosts[0].crash()
    world.power_off("b")
    world.hosts[0].start(world.token(), world.now)
    world.run(3)
    assert view(world).warnings == ()
    world.run(30)
    assert any("node b is offline" in each.text for each in view(world).warnings)


def test_a_failed_solve_is_a_warning_until_one_succeeds():
    world = converged(mesh("ab", radios=1))
    world.hosts[0].solver_failure = SolveFailure("error", "out of memory")
    add_demand(world)
    world.run(2)
    assert [each.kind for each in view(world).warnings] == ["planning"]
    world.hosts[0].solver_failure = None
    world.run(20)
    assert view(world).warnings == ()
