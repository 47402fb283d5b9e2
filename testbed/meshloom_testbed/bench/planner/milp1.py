"""MILP1 of Jang and Lee (section 4.3), equations 1 to 6, in SCIP.

Two favours are done to it. Links on no given path are left out, and C holds only as many channels as the
paper's heuristic needs.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from ortools.linear_solver import pywraplp

from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.lp.program import Variable
from meshloom_controller.planning.model.airtime import HopSet
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.exclusive.loading import allocate
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem


def milp1(network: Network, channels: int, seconds: float) -> tuple[Solution | None, bool]:
    """Return the best solution found in these CPU seconds, and whether it is proved optimal."""
    problem, solver = ExclusiveProblem(network), pywraplp.Solver.CreateSolver("SCIP")
    endless = solver.infinity()

    def require(least: float, terms: Iterable[tuple[Variable, float]], most: float) -> None:
        row = solver.Constraint(least, most)
        for variable, factor in terms:
            row.SetCoefficient(variable, factor)

    r = {k: {path: solver.NumVar(0, endless, "") for path in problem.paths(k)} for k in problem.demands}
    flows_on: dict[Link, list[Variable]] = defaultdict(list)
    for k, rates in r.items():
        require(problem.asked[k], ((rate, 1) for rate in rates.values()), endless)  # (2)
        for path, rate in rates.items():
            f = {link: solver.NumVar(0, endless, "") for link in pairwise(path)}
            for arriving, leaving in pairwise([rate, *f.values(), rate]):
                require(0, [(leaving, 1), (arriving, -1)], 0)  # (3)
            for link, flow in f.items():
                flows_on[link].append(flow)
    w = [solver.BoolVar("") for _ in range(channels)]
    x = {link: [solver.BoolVar("") for _ in w] for link in flows_on}
    for link, flows in flows_on.items():
        capacity = network.arcs[link].mbps * network.scenario.airtime_limit
        require(-endless, [*((flow, 1) for flow in flows), *((on, -capacity) for on in x[link])], 0)  # (4)
        for on, used in zip(x[link], w, strict=True):
            require(-endless, [(on, 1), (used, -1)], 0)  # (5)
    hops = HopSet(network, ((*link, 0) for link in x))
    for link in x:
        for other in sorted(hop[:2] for hop in hops.interferers((*link, 0)) if hop[:2] > link):
            for here, there in zip(x[link], x[other], strict=True):
                require(-endless, [(here, 1), (there, 1)], 1)  # (6)
    solver.Minimize(solver.Sum(w))  # (1)
    solver.SetSolverSpecificParametersAsString(
        f"timing/clocktype = 1\nlimits/time = {seconds}\nmisc/catchctrlc = FALSE\n"
    )
    status = solver.Solve()
    if status not in (solver.OPTIMAL, solver.FEASIBLE):
        return None, False
    paths = {
        k: [path for path, rate in rates.items() if rate.solution_value() > 1e-7] for k, rates in r.items()
    }
    given = {
        link: sum(1 << c for c, on in enumerate(ons) if on.solution_value() > 0.5) for link, ons in x.items()
    }
    return allocate(problem, paths, given).solution(), status == solver.OPTIMAL
