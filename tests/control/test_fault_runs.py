import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest

from meshloom_agent.logic.follower import Follower
from meshloom_agent.logic.search import Search
from meshloom_controller.commands import AddDemand
from meshloom_controller.control.persistence import Persistence
from meshloom_controller.effects import Event
from meshloom_controller.rollout import machine
from meshloom_controller.rollout.orders import Change
from meshloom_controller.state.mesh import Mesh
from meshloom_schemas.config import OperatorDemand
from meshloom_testbed.faults import fault_run
from meshloom_testbed.faults.fault_run import RULES, run_seed
from meshloom_testbed.faults.rule_set import RuleSet
from meshloom_testbed.faults.rules.local_repair import REPAIRED_LOCALLY
from meshloom_testbed.faults.rules.packets import Packets
from meshloom_testbed.faults.rules.rule import Violation
from meshloom_testbed.faults.short_runs import HEALS, by_mesh, run_short
from meshloom_testbed.faults.snapshot import Snapshot
from meshloom_testbed.simulated.forwarding import SimulatedForwarder
from tests.support.worlds import converged, delivers, mesh, pin, said

SEEDS = range(120)


def explain(outcome):
    return "\n".join([f"seed {outcome.seed}: {outcome.violation}", *outcome.log[-60:]])


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_a_fault_run_breaks_no_rule(seed):
    outcome = run_seed(seed)
    assert outcome.violation is None, explain(outcome)


@pytest.mark.slow
def test_many_fault_runs_break_no_rule_and_judge_each_often():
    faults, events, judged = Counter(), Counter(), Counter()
    for seed in SEEDS[6:]:
        outcome = run_seed(seed)
        assert outcome.violation is None, explain(outcome)
        faults, events, judged = faults + outcome.faults, events + outcome.events, judged + outcome.judged
    steps = ["started", "switch", "steer", "committed", "rolled_back"]
    assert all(faults[f"faults at the step: {step}"] for step in steps)
    assert events["plan made by the repair solver"]
    assert {rule: judged[rule] for rule in RULES if judged[rule] < (5 if "tables" in rule else 20)} == {}
    assert judged["a node that a retune cut off is back on its channels"] >= 0.7 * events["agent went back"]


def test_a_seed_replays_exactly_in_another_process():
    code = "from meshloom_testbed.faults.fault_run import run_seed; print([run_seed(s).log for s in (3, 4)])"
    hashing = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    other = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": hashing}
    )
    assert other.decode().strip() == str([run_seed(seed).log for seed in (3, 4)])
    assert b"FAULT" in other


def test_a_loop_that_only_a_packet_in_flight_meets_is_caught():
    """The source leaves the route a b c d just as c starts to send it back to b."""
    world = converged(mesh("abcd", demands=[("ad", 1)], radios=1))
    rule = Packets(world, Counter())
    rule.check()
    a, _, c, _ = (router.forwarder for router in world.mesh.routers.values())
    back = c.next_hop(a.tables.number, c.tables.active_tree)
    a.tables = replace(a.tables, flows=())
    wrong = replace(c.tables, relays=tuple(replace(relay, hop=back) for relay in c.tables.relays))
    c.apply(wrong, world.broker.directory, {})
    assert delivers(world, "a", "d")
    with pytest.raises(Violation, match="a packet loops: a b c b"):
        rule.check()


def drain_does_not_wait(patch):
    result = machine.Rollout.result
    patch(
        machine.Rollout,
        "result",
        lambda self, *rest: "done" if self.phase == "drain" else result(self, *rest),
    )


def a_failed_steer_commits(patch):
    result = machine.Rollout.result

    def broken(self, *rest):
        found = result(self, *rest)
        return "done" if (self.phase, found) == ("steer", "failed") else found

    patch(machine.Rollout, "result", broken)


def a_revert_keeps_the_new_tables(patch):
    go_back = Follower.go_back

    def broken(self):
        self.way_back = replace(self.way_back, tables=None)
        go_back(self)

    patch(Follower, "go_back", broken)


def an_agent_does_not_go_back(patch):
    patch(Follower, "go_back", lambda self: self.abandon_for(()))


def an_agent_does_not_search(patch):
    patch(Search, "step", lambda *_: None)


def ordering(patch, phase, instead):
    order = Change.order
    patch(
        Change,
        "order",
        lambda self, node, at, *rest: order(self, node, instead if at == phase else at, *rest),
    )


def a_rollback_leaves_the_radios(patch):
    ordering(patch, "restore", "steer")


def sources_are_steered_first(patch):
    ordering(patch, "prepare", "steer")


def a_detour_is_left_again(patch):
    """Any label whose hop is down is swapped for another tree's, also one that is a detour's already."""

    def label_after(self, destination, label):
        labels = [tree.label for tree in self.tables.trees] if self.tables else []
        usable = (each for each in (label, *labels) if self.next_hop(destination, each) not in self.down)
        return next(usable, label)

    patch(SimulatedForwarder, "label_after", label_after)


def routers_take_no_detour(patch):
    patch(SimulatedForwarder, "set_down", lambda *_: None)


def a_failed_write_goes_unnoticed(patch):
    patch(Persistence, "on_saved", lambda *_: None)


def nodes_never_expire(patch):
    patch(Mesh, "expire", lambda *_: None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "complaint"),
    [
        (drain_does_not_wait, "lost its route in flight"),
        (a_revert_keeps_the_new_tables, "but not to its tables"),
        (an_agent_does_not_go_back, "did not go back"),
        (an_agent_does_not_search, "is stranded"),
        (a_rollback_leaves_the_radios, "the rollback leaves a radio"),
        (sources_are_steered_first, "was sent before its route was there"),
        (a_detour_is_left_again, "a packet loops"),
        (routers_take_no_detour, "no way around"),
        (a_failed_write_goes_unnoticed, "which is not stored"),
        (nodes_never_expire, "is shown as online"),
    ],
)
def test_the_fault_runs_catch_a_bug(monkeypatch, bug, complaint):
    """The tests above show that these seeds break no rule without the bug."""
    bug(monkeypatch.setattr)
    monkeypatch.setattr(fault_run, "PATIENCE_S", 300)
    assert any(complaint in (run_seed(seed).violation or "") for seed in SEEDS)


def test_a_commit_after_a_failed_steer_is_caught(monkeypatch):
    """Too few seeds make a source fail just as it is steered, so this does it on purpose."""

    def run():
        world = converged(mesh("abc"))

        def refuse_routes_at_the_steer(effect):
            if isinstance(effect, Event) and effect.text.endswith(": steer"):
                world.mesh.routers["a"].forwarder.fault = "the kernel refuses the routes"

        RuleSet(world, refuse_routes_at_the_steer)
        pin(world, ("a", "mesh0", 48), ("a", "mesh1", 48))
        world.controller.command(
            AddDemand(OperatorDemand(id="new", source="a", target="c", mbps=1)), world.now
        )
        return world.run_until(lambda: said(world, "rollout_rolled_back"), 40)

    assert run()
    a_failed_steer_commits(monkeypatch.setattr)
    with pytest.raises(Violation, match="has not confirmed"):
        run()


def test_short_runs_break_no_rule_and_a_seed_replays_alone():
    together = run_short(range(40))
    assert [explain(each) for each in together if each.violation] == []
    judged = sum((each.judged for each in together), Counter())
    assert min(judged[HEALS], judged[REPAIRED_LOCALLY]) >= 5
    assert run_short(range(13, 14)) == together[13:14]
    assert by_mesh(range(150, 401)) == [range(150, 200), range(200, 400), range(400, 401)]


def test_a_copy_of_a_world_goes_on_as_the_original_does_and_leaves_it_alone():
    world = converged(mesh("abca", demands=[("ab", 3)]), in_band="bc")
    snapshot = Snapshot(world)
    worlds = [snapshot.copy(), world, snapshot.copy()]
    for each in worlds:
        each.mesh.air.cut.add(("a", "b"))
        each.run(20)
    assert worlds[0].log == worlds[1].log == worlds[2].log
    assert said(world, "link_down")


@pytest.mark.parametrize(
    ("bug", "complaint"),
    [(routers_take_no_detour, "no way around"), (a_detour_is_left_again, "a packet loops")],
)
def test_the_short_runs_catch_a_bug(monkeypatch, bug, complaint):
    bug(monkeypatch.setattr)
    assert any(complaint in (each.violation or "") for each in run_short(range(16)))
