"""From a scenario to a verified plan: which solver runs when, and for how long.

Solvers that need ortools or numba are imported where they are used, since each takes half a second.
"""

import math
from functools import partial

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.choosing_widths import WidthSearch
from meshloom_controller.planning.divisions import first_plannable, running_network
from meshloom_controller.planning.incumbent import Incumbent
from meshloom_controller.planning.job import Hooks, Job
from meshloom_controller.planning.model.assemble import to_solution
from meshloom_controller.planning.model.fitting import fit_rates
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import lacking, unserved_by_priority
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.protecting import protect
from meshloom_controller.planning.replanning import follow, is_provisional
from meshloom_controller.planning.solvers.exclusive.heuristic import paper_plan
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem
from meshloom_controller.planning.solvers.fair_start import fair_start, with_everyone
from meshloom_controller.planning.solvers.greedy import first_fit
from meshloom_controller.planning.solvers.repair.carry import surviving
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario

_ENDLESS = Budget(lambda: 0.0, math.inf)
_SILENT = Hooks()
_PROTECTION_SHARE = 0.06


def plan(job: Job, budget: Budget, hooks: Hooks = _SILENT) -> Plan:
    """Improve a valid plan until the budget ends or it is proved the best. Raises Unplannable."""
    if job.solver == "paper":
        return first_plannable(job.scenario, job.previous, partial(_by_the_paper, job, budget, hooks))
    solving = budget.share(1 - _PROTECTION_SHARE) if job.scenario.protect else budget
    best = Incumbent(running_network(job.scenario, job.previous), solving, job.previous, hooks)
    if (
        job.previous is not None
        and follow(best, job.previous, job.seed, hooks.kernel_ready)
        and not job.improve
    ):
        _bound_all_divisions(best, best.budget().capped(0.0 if best.network.utility.fair else 0.03))
    elif max(job.scenario.widths_mhz) > 20:
        _bound_all_divisions(best, best.budget().share(0.05))
        WidthSearch(best, job, hooks, partial(_solve, job=job, hooks=hooks)).run()
    else:
        _solve(best, job, hooks)
    if job.scenario.protect:
        best.amend(partial(_protected, best.network, job.previous, budget.share(0.7)))
    return best.final()


def quick_plan(scenario: Scenario, previous: Plan | None = None, budget: Budget = _ENDLESS) -> Plan:
    """Return what still works of the previous plan, unless a greedy plan serves more. It proves nothing."""
    return first_plannable(scenario, previous, partial(_quick_plan, previous=previous, budget=budget))


def _quick_plan(network: Network, previous: Plan | None, budget: Budget) -> Plan:
    best = Incumbent(network, budget, previous, _SILENT)
    kept = surviving(network, previous) if previous and previous.routes else None
    if kept and not any(lacking(network, kept.flows)) and best.hold(kept, "kept"):
        return best.final()
    fresh, method = _greedy(network, previous, budget)
    no_worse = kept and unserved_by_priority(network, kept.flows) <= unserved_by_priority(
        network, fresh.flows
    )
    if not (kept and no_worse and best.hold(kept, "kept")):
        best.hold(fresh, method)
    return best.final()


def _protected(
    network: Network, previous: Plan | None, budget: Budget, solution: Solution, method: str
) -> Solution:
    return protect(network, solution, previous, budget, is_fresh=method not in ("kept", "repair"))


def _by_the_paper(job: Job, budget: Budget, hooks: Hooks, stated: Network) -> Plan:
    # A plan that keeps the exclusive rule is valid under the shared one too, and that rule explains it.
    objective = "channels" if job.scenario.objective == "spread" else job.scenario.objective
    scenario = job.scenario.model_copy(
        update={"model": "exclusive", "sharing": "most", "objective": objective}
    )
    network = Network(scenario, stated.division)
    solution = paper_plan(ExclusiveProblem(network), budget.share(0.8))[1]
    if job.scenario.model == "contention":
        network = stated
        solution = Solution(tuple(fit_rates(network, solution.flows)), solution.tuned)
    best = Incumbent(network, budget, job.previous, hooks)
    best.floor = int(any(d.mbps for d in scenario.demands) and not any(link.wired for link in scenario.links))
    best.offer(solution, "paper")
    return best.final()


def _greedy(network: Network, previous: Plan | None, budget: Budget) -> tuple[Solution, str]:
    if network.scenario.model == "exclusive":
        return paper_plan(ExclusiveProblem(network), budget)[1], "paper"
    running = to_solution(network, previous).tuned if previous else None
    fair = network.utility.fair
    if not fair or network.scenario.objective == "channels":
        packed = first_fit(network, budget, running=running)
        if not fair or not any(lacking(network, packed.flows)):
            return packed, "first_fit"
    return fair_start(network, budget, running=running), "first_fit"


def _solve(best: Incumbent, job: Job, hooks: Hooks) -> None:
    if job.scenario.model == "exclusive":
        _solve_exclusive(best, job.seed)
    else:
        _solve_shared(best, job, hooks)


def _solve_exclusive(best: Incumbent, seed: int) -> None:
    from meshloom_controller.planning.solvers.exclusive.exact import ExclusiveSolver

    solver = ExclusiveSolver(best, seed)
    _find_bounds(best, best.budget().share(0.05).capped(0.1))
    solver.improve(best.budget())


def _solve_shared(best: Incumbent, job: Job, hooks: Hooks) -> None:
    start, method = _greedy(best.network, job.previous, best.budget().share(0.3))
    best.offer(start, method)
    best.settle()
    # Under fair sharing the bounds only inform, and seldom end the search.
    _find_bounds(best, best.budget().share(0.05 if best.network.utility.fair else 0.1))
    if best.proved or _solved_whole(best) or not any(demand.mbps for demand in job.scenario.demands):
        return
    if best.budget().spent() or not hooks.kernel_ready():
        if job.previous and is_provisional(job.previous):
            best.rename({"kept": "first_fit", "repair": "first_fit"})  # The search is still owed.
        return
    from meshloom_controller.planning.solvers.anneal import search

    found = search(
        best.network,
        best.budget(),
        seed=job.seed,
        start=best.solution or start,
        channel_floor=best.floor,
        served_ceiling=best.ceiling,
        on_improved=partial(best.offer, method="search"),
    )
    best.offer(
        with_everyone(best.network, found, best.budget()) if best.network.utility.fair else found, "search"
    )
    best.rename({"first_fit": "search"})


def _solved_whole(best: Incumbent) -> bool:
    """Solve a tiny mesh exactly. Return whether that leaves nothing to search for."""
    from meshloom_controller.planning.bounds import prove

    proof = prove(best.network, best.budget().share(0.2))
    best.floor, best.ceiling = max(best.floor, proof.channel_floor), min(best.ceiling, proof.served_ceiling)
    if proof.solution is None:
        return False
    best.offer(proof.solution, "exact", unbeatable=proof.optimal)
    if proof.optimal:
        best.rename({"first_fit": "exact"})
    return proof.optimal


def _bound_all_divisions(best: Incumbent, budget: Budget) -> None:
    network = best.network
    if max(network.stated.widths_mhz) > 20:
        # Who takes turns with whom depends on the width, so the contention model gets only trivial bounds.
        network, budget = network.at_best(), budget.share(0 if network.weighted else 1)
    _find_bounds(best, budget, network)


def _find_bounds(best: Incumbent, budget: Budget, network: Network | None = None) -> None:
    from meshloom_controller.planning.bounds import channel_floor, served_ceiling

    network = network or best.network
    share = 0.5 if network.scenario.objective != "spread" else 0.2
    best.floor = max(best.floor, channel_floor(network, budget.share(share)))
    if best.solution is None or any(lacking(network, best.solution.flows)):
        best.ceiling = min(best.ceiling, served_ceiling(network, budget))
