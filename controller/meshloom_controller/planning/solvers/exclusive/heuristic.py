"""The algorithm of Jang and Lee, section 5: multipath selection, then channel rearrangement.

The paper leaves two things open. A demand is split evenly over a subset of its paths, and of two
choices that need equally many channels, the one that occupies fewer links wins.
"""

from collections.abc import Iterator
from itertools import chain, combinations, islice
from typing import NamedTuple

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.airtime import HopSet
from meshloom_controller.planning.model.ranking import rank
from meshloom_controller.planning.model.solution import Solution, Unplannable
from meshloom_controller.planning.solvers.backbone import backbone
from meshloom_controller.planning.solvers.exclusive.allocation import Allocation, Grant
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem, Rates, link_loads

_MOST_SUBSETS = 63


class _Candidate(NamedTuple):
    cost: tuple[int, int]
    demand: int
    rates: Rates
    grants: list[Grant]


def paper_plan(problem: ExclusiveProblem, budget: Budget) -> tuple[Allocation, Solution]:
    """Run the algorithm. Under `keep_connected`, a second run reserves radios for a backbone first."""
    network = problem.network
    connect = network.scenario.keep_connected
    starts = [Allocation(problem)]
    if connect:
        starts.append(Allocation(problem, [problem.mask(channels) for channels in backbone(network)]))
    results = []
    for done, start in enumerate(starts):
        allocation = rearranged(select_paths(start, budget.share(1 / (len(starts) - done))))
        if solution := connected(allocation):
            results.append((allocation, solution))
    return min(results, key=lambda result: rank(network, result[1]))


def select_paths(allocation: Allocation, budget: Budget) -> Allocation:
    """Section 5.1: again and again, serve the demand whose best subset of paths needs fewest channels."""
    thorough = budget.share(0.5)
    for waiting in allocation.problem.by_priority():
        crowded_out = []
        while waiting and not budget.spent():
            # Comparing all demands takes quadratic time, so when time runs short they go in turn.
            choices = {waiting[0]: _best_choice(allocation, waiting[0])}
            for demand in waiting[1:]:
                if thorough.spent():
                    break
                choices[demand] = _best_choice(allocation, demand)
            for demand in [demand for demand, choice in choices.items() if choice is None]:
                waiting.remove(demand)
                crowded_out.append(demand)
            if best := min(filter(None, choices.values()), key=lambda choice: choice.cost, default=None):
                waiting.remove(best.demand)
                for link, bit in best.grants:
                    allocation.grant(link, bit)
                allocation.carry(best.demand, best.rates)
        for demand in crowded_out:
            for path in () if budget.spent() else allocation.problem.paths(demand):
                allocation.fill(demand, path)
    return allocation


def rearranged(allocation: Allocation) -> Allocation:
    """Section 5.2: colour the links afresh, after Welsh and Powell. Kept only if it fits and is no worse."""
    network = allocation.problem.network
    hops = HopSet(network, ((a, b, 0) for a, b in allocation.channels))
    crowd = {
        (a, b): sum(allocation.channels[other[:2]].bit_count() for other in hops.interferers((a, b, 0)))
        for a, b in allocation.channels
    }
    fresh = allocation.emptied()
    for link in sorted(crowd, key=crowd.__getitem__, reverse=True):
        grants = fresh.grants_for({link: allocation.load[link]})
        if grants is None:
            return allocation
        for _, bit in grants:
            fresh.grant(link, bit)
    for demand, rates in allocation.rates.items():
        fresh.carry(demand, rates)
    return fresh if fresh.used.bit_count() <= allocation.used.bit_count() else allocation


def connected(allocation: Allocation) -> Solution | None:
    """Return the solution, with idle radios tuned as `keep_connected` needs. None if they are too few."""
    network, solution = allocation.problem.network, allocation.solution()
    if not network.scenario.keep_connected:
        return solution
    try:
        return Solution(solution.flows, backbone(network, held=solution.tuned))
    except Unplannable:
        return None


def _best_choice(allocation: Allocation, demand: int) -> _Candidate | None:
    choices = []
    for rates in _even_splits(allocation.problem, demand):
        grants = allocation.grants_for(link_loads(rates.items()))
        if grants is not None:
            new_channels = {bit for _, bit in grants if not bit & allocation.used}
            choices.append(_Candidate((len(new_channels), len(grants)), demand, rates, grants))
    return min(choices, key=lambda choice: choice.cost, default=None)


def _even_splits(problem: ExclusiveProblem, demand: int) -> Iterator[Rates]:
    sizes = range(1, problem.network.scenario.max_paths + 1)
    subsets = chain.from_iterable(combinations(problem.paths(demand), size) for size in sizes)
    for subset in islice(subsets, _MOST_SUBSETS):
        yield dict.fromkeys(subset, problem.asked[demand] / len(subset))
