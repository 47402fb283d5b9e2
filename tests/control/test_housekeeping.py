"""Commands' side effects, and the work that the controller does when nothing has failed."""

import pytest

from meshloom_controller.commands import AddDemand, Drain, Forget, Pause, RefusedForNow
from meshloom_controller.effects import Solve
from meshloom_schemas.config import OperatorDemand
from tests.support.worlds import converged, mesh, pin, said


def add_demand(world, name, mbps):
    demand = OperatorDemand(id=name, source="a", target="b", mbps=mbps)
    world.controller.command(AddDemand(demand), world.now)


def test_a_demand_replaces_only_the_one_with_its_id():
    world = converged(mesh("ab", radios=1))
    for name, mbps in [("x", 1), ("y", 2), ("x", 3)]:
        add_demand(world, name, mbps)
    assert {each.id: each.mbps for each in world.controller.view(world.now).intent.demands} == {
        "x": 3,
        "y": 2,
    }


def test_a_node_is_forgotten_only_once_no_plan_has_it_and_takes_only_its_own_pins_and_drain_along():
    world = converged(mesh("abc", radios=1))
    core = world.controller
    pin(world, ("a", "mesh0", 36), ("c", "mesh0", 36))
    for command in (Drain("a"), Drain("c"), Pause()):
        core.command(command, world.now)
    world.power_off("c")
    world.run(25)
    with pytest.raises(RefusedForNow):
        core.command(Forget("c"), world.now)
    core.command(Pause(paused=False), world.now)
    world.run(10)
    core.command(Forget("c"), world.now)
    intent = core.view(world.now).intent
    assert ([each.node for each in intent.pins], intent.drained) == (["a"], ("a",))


def test_a_node_that_stays_away_is_forgotten_without_a_command():
    world = converged(mesh("abc", radios=1))
    config = world.hosts[0].config
    timing = config.timing.model_copy(update={"forget_after_s": 30})
    world.controller.reconfigure(config.model_copy(update={"timing": timing}), world.now)
    world.power_off("c")
    assert world.run_until(lambda: "node c forgotten" in said(world, "command"), 40)


@pytest.mark.parametrize(("mbps", "searches"), [(2, False), (50, True)])
def test_a_quick_plan_is_followed_by_a_full_search_only_if_it_leaves_demand_unserved(mbps, searches):
    world = converged(mesh("ab", demands=[("ab", mbps)], radios=1))
    effects = []
    world.before_effect = effects.append
    world.run(45)
    assert any(isinstance(each, Solve) and each.improve for each in effects) == searches
    assert len(said(world, "plan_made")) == 1, "a search that finds the same plan rolls nothing out"
