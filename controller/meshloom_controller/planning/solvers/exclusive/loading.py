"""Load chosen paths onto links that already have their channels, by linear programming."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.graph.paths import Path
from meshloom_controller.planning.lp.program import Program
from meshloom_controller.planning.solvers.exclusive.allocation import Allocation
from meshloom_controller.planning.solvers.exclusive.problem import TINY_MBPS, ExclusiveProblem, bits


def allocate(
    problem: ExclusiveProblem,
    paths: Mapping[int, Sequence[Path]],
    channels: Mapping[Link, int],
    held: Sequence[int] = (),
) -> Allocation:
    """Serve all that these links' channels can carry, by priority, and give back those left idle."""
    allocation = Allocation(problem, held)
    for link, mask in channels.items():
        for bit in bits(mask):
            allocation.grant(link, bit)
    for demand, rates in _best_rates(allocation, paths).items():
        total = sum(rates.values())
        if total > TINY_MBPS:
            whole = problem.asked[demand] / total if total > problem.asked[demand] * (1 - 1e-7) else 1.0
            allocation.carry(demand, {path: mbps * whole for path, mbps in rates.items() if mbps > TINY_MBPS})
    for link in channels:
        allocation.trim(link)
    return allocation


def _best_rates(allocation: Allocation, paths: Mapping[int, Sequence[Path]]) -> dict[int, dict[Path, float]]:
    problem = allocation.problem
    program = Program()
    rates = {demand: {path: program.amount() for path in paths[demand]} for demand in paths}
    links = {link for options in paths.values() for path in options for link in pairwise(path)}
    room = {link: program.require(most=allocation.spare(link)) for link in sorted(links)}
    thrift = []
    for demand, options in rates.items():
        program.require(((rate, 1) for rate in options.values()), most=problem.asked[demand])
        for path, rate in options.items():
            for link in pairwise(path):
                room[link].SetCoefficient(rate, 1)
            thrift.append((rate, -sum(1 / problem.network.arcs[link].mbps for link in pairwise(path))))
    goals = [[(rate, 1.0) for d in level for rate in rates[d].values()] for level in problem.by_priority()]
    found: dict[int, dict[Path, float]] = {}
    for goal in [*goals, thrift]:
        program.maximise(goal)
        if not program.solve():
            break
        found = {
            demand: {path: rate.solution_value() for path, rate in options.items()}
            for demand, options in rates.items()
        }
        program.require(goal, least=program.objective.Value())
    return found
