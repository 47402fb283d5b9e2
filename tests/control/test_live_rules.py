"""The live defaults, and the signals that the contention model needs."""

import pytest

from meshloom_controller.effects import Solve
from meshloom_schemas.config import ControllerConfig, PlanningConfig
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.faults.world import World
from tests.support.worlds import mesh, said, settle

LEVELS = {
    ("a", "b"): -60,
    ("b", "a"): -63,
    ("b", "c"): -70,
    ("c", "b"): -70,
    ("a", "c"): -88,
    ("c", "a"): -88,
}


def heard_mesh(**planning):
    signals = [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in LEVELS.items()]
    scenario = Scenario.model_validate(mesh("abc", demands=[("ac", 3)]).to_data() | {"signals": signals})
    return settle(World(scenario, config=ControllerConfig(planning=PlanningConfig(**planning))))


def levels(world):
    return {(each.source, each.target): each.dbm for each in world.controller.running.scenario.signals or ()}


@pytest.mark.parametrize(
    ("stated", "rules"),
    [
        ({}, ("contention", "fair", "spread")),
        ({"objective": "channels"}, ("contention", "fair", "channels")),
        ({"defaults": "classic"}, ("shared", "most", "channels")),
        ({"defaults": "classic", "sharing": "fair"}, ("shared", "fair", "channels")),
    ],
)
def test_a_config_keeps_each_rule_that_it_states(stated, rules):
    config = PlanningConfig(**stated)
    assert (config.model, config.sharing, config.objective) == rules


def test_the_planner_is_given_the_level_of_all_that_is_heard_linked_or_not():
    world = heard_mesh()
    assert levels(world) == LEVELS
    assert world.controller.running.scenario.interference.heard is None


def test_the_shared_model_is_told_only_who_hears_whom():
    world = heard_mesh(defaults="classic")
    assert (levels(world), world.controller.running.scenario.interference.heard) == ({}, (("a", "c"),))


def test_levels_outlast_a_restart_and_only_a_lasting_change_is_planned_for():
    world = heard_mesh()
    plan, heard_at_b = world.controller.running, world.mesh.air.dbm["b"]
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    for noise in (3, -3) * 10:
        heard_at_b["a"] = -60 + noise
        world.run(5)
    assert world.controller.running == plan
    heard_at_b["a"] = -72
    world.run(30)
    assert world.controller.running.summary.causes == ("node b hears a at -72 dBm, not -60",)


def test_an_upgraded_controller_plans_afresh_and_needs_one_rollout():
    world, effects = heard_mesh(defaults="classic"), []
    rollouts, world.before_effect = len(said(world, "rollout_started")), effects.append
    world.hosts[0].crash()
    world.hosts[0].config = ControllerConfig()
    world.hosts[0].start(world.token(), world.now)
    world.run(120)
    assert world.controller.running.scenario.model == "contention"
    assert len(said(world, "rollout_started")) == rollouts + 1
    (job,) = (each for each in effects if isinstance(each, Solve) and not each.review)
    assert (job.previous.routes, job.wait_for_kernel) == ((), True)
