"""Turns one `Solve` into the planner's runs, and their answers into a layout."""

from collections.abc import Callable
from dataclasses import replace

from meshloom_controller.control.solves.derived import as_asked, for_expected, pinned
from meshloom_controller.control.solves.gain import net_gain
from meshloom_controller.control.solves.restating import restated, with_spread
from meshloom_controller.effects import NoGain, Review, Solve
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.solution import SolveFailed, Unplannable
from meshloom_controller.planning.replanning import was_overloaded
from meshloom_controller.rollout.layout import Layout, lay_out
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario

Planner = Callable[[Scenario, Plan | None, float], Plan]
"""Plans a scenario from a previous plan, within so many seconds."""

BRIEF_S, BRIEF_S_PER_NODE = 2.0, 0.015
"""The time for routes alone, or for expected traffic. Neither gains from a longer search."""
PROTECTION_SHARE = 0.1


def run_solve(job: Solve, planner: Planner, clock: Callable[[], float]) -> Layout | NoGain:
    """Raises what the planner raises."""
    if job.review:
        return _review(job, job.review, planner, clock)
    try:
        scenario, plan = _for_real_traffic(job, planner)
    except Unplannable:
        if not job.keep_channels:
            raise
        scenario, plan = _for_real_traffic(replace(job, keep_channels=False), planner)
    if job.expected and not was_overloaded(plan):
        plan = _spread(job, scenario, plan, planner, clock)
    return lay_out(scenario, plan, job.wiring)


def _for_real_traffic(job: Solve, planner: Planner) -> tuple[Scenario, Plan]:
    asked, previous, seconds = as_asked(job), job.previous, job.time_limit_s
    if job.keep_channels and previous:
        asked, previous = pinned(asked, previous, job.wiring)
        seconds = _brief_s(job)
    return restated(job, planner(asked, previous, seconds), is_derived=asked is not job.scenario)


def _spread(job: Solve, scenario: Scenario, plan: Plan, planner: Planner, clock: Callable[[], float]) -> Plan:
    """Give the radios that no route uses their channels for the expected traffic."""
    start = plan if plan.routes or job.previous is None else job.previous
    try:
        spread = planner(for_expected(scenario, plan, job.expected), _radios_of(start), _brief_s(job))
    except (Unplannable, SolveFailed):
        return plan
    return with_spread(scenario, plan, spread, Budget(clock, clock() + PROTECTION_SHARE * _brief_s(job)))


def _review(job: Solve, review: Review, planner: Planner, clock: Callable[[], float]) -> Layout | NoGain:
    running = review.running.plan
    if job.expected:
        found = [(job.scenario, _spread(job, job.scenario, running, planner, clock))]
    else:
        # A repair moves few radios, and so pays sooner than a fresh plan that gains a little more.
        repair = replace(job, previous=running, time_limit_s=_brief_s(job))
        fresh = replace(job, previous=_radios_of(running))
        found = [_for_real_traffic(each, planner) for each in (repair, fresh)]
    layouts = [lay_out(scenario, plan, job.wiring) for scenario, plan in found]
    gain, best = max(((net_gain(job, review, each), each) for each in layouts), key=lambda each: each[0])
    return best if gain > 0 else NoGain(layouts[-1].plan.method)


def _radios_of(plan: Plan) -> Plan:
    """As a previous plan, this has the planner start afresh, and then move as few radios as it can."""
    return plan.model_copy(update={"routes": ()})


def _brief_s(job: Solve) -> float:
    return min(job.time_limit_s, BRIEF_S + BRIEF_S_PER_NODE * len(job.scenario.nodes))
