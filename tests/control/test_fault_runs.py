import os
import subprocess
import sys
from collections import Counter

import pytest

from meshloom_agent.logic.follower import Follower
from meshloom_agent.logic.search import Search
from meshloom_controller.rollout.orders import Change
from meshloom_testbed.faults.fault_run import run_seed


def violations(seeds):
    return (outcome for seed in seeds if (outcome := run_seed(seed)).violation)


def explain(outcome):
    return "\n".join([f"seed {outcome.seed}: {outcome.violation}", *outcome.log[-60:]])


def test_a_few_fault_runs_leave_no_loop_and_no_stranded_node():
    assert not list(map(explain, violations(range(12))))


@pytest.mark.slow
def test_hundreds_of_fault_runs_strike_at_every_step_and_strand_no_node():
    counts = Counter()
    for seed in range(12, 312):
        outcome = run_seed(seed)
        assert outcome.violation is None, explain(outcome)
        counts += outcome.counts
    steps = ["rollout_started", "switch", "steer", "rollout_committed", "rollout_rolled_back"]
    assert all(counts[f"struck at {step}"] for step in steps)


def test_a_seed_replays_exactly_in_another_process():
    code = (
        "from meshloom_testbed.faults.fault_run import run_seed; print([run_seed(s).log for s in (2, 3, 5)])"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": hashing})
        for hashing in "12"
    ]
    assert runs[0] == runs[1]
    assert b"FAULT" in runs[0]


def first_violation():
    return next(violations(range(300))).violation


@pytest.mark.slow
def test_a_rollback_that_leaves_the_radios_where_they_are_is_caught(monkeypatch):
    order = Change.order

    def broken(self, node, phase, *rest):
        return order(self, node, "steer" if phase == "restore" else phase, *rest)

    monkeypatch.setattr(Change, "order", broken)
    assert "the rollback leaves a radio" in first_violation()


@pytest.mark.slow
def test_an_agent_that_does_not_go_back_is_caught(monkeypatch):
    monkeypatch.setattr(Follower, "go_back", lambda self: self.abandon_for({}))
    assert "did not go back" in first_violation()


@pytest.mark.slow
def test_an_agent_that_does_not_search_is_caught(monkeypatch):
    monkeypatch.setattr(Search, "step", lambda *_: None)
    assert first_violation().endswith(("is stranded", "no_route"))
