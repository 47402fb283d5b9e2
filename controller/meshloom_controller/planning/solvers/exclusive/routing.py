"""The routing half of a CP-SAT model: what each demand puts on each link.

Rates are whole units, rounded in the solver's favour, so that every real plan is a solution and bounds
are true. Exact rates come afterwards, from a linear program.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise

from ortools.sat.python import cp_model

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.graph.paths import Path
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem

Term = cp_model.LinearExprT
FOUND = (cp_model.OPTIMAL, cp_model.FEASIBLE)

_MOST_ROAMING_STEPS = 20_000
"""Demands times directed links, past which the model takes longer to build than it could save."""


class Routing:
    def __init__(
        self, problem: ExclusiveProblem, *, partial: bool = False, roaming: Collection[int] = ()
    ) -> None:
        """Demands are served in full unless `partial`. Those that are `roaming` may take any path."""
        self.model = cp_model.CpModel()
        self._problem = problem
        asked = [problem.asked[demand] for demand in problem.demands]
        self.units_per_mbps = min(1e4 / min(asked, default=1.0), 1e11 / (sum(asked) or 1.0))
        self.served: dict[int, Term] = {}
        self.loads: dict[Link, list[Term]] = defaultdict(list)
        self.most: dict[Link, int] = defaultdict(int)
        """The most that a link could be asked to carry."""
        self.needs: dict[Link, list[Term]] = defaultdict(list)
        """Terms that are 1 if the link must have a channel."""
        self.taken: dict[int, dict[Path, cp_model.IntVar]] = {}
        self._steps: dict[int, dict[Link, cp_model.IntVar]] = {}
        self.complete = len(roaming) * len(problem.network.arcs) <= _MOST_ROAMING_STEPS
        """Whether a solution has a path for every demand. If not, it is good only for a bound."""
        for demand in problem.demands:
            if demand in roaming and not self.complete:
                self._cross_cuts(demand)
            elif demand in roaming:
                self._roam(demand)
            else:
                self._choose_paths(demand, partial)
        arcs = problem.network.arcs
        for link in [link for link in self.loads if arcs[link].wired]:
            self.model.add(sum(self.loads.pop(link)) <= self.units(arcs[link].mbps, link))
        self.links = sorted(self.loads)
        """The wireless links that any demand may use."""

    def units(self, capacity: float, link: Link) -> int:
        return min(math.ceil(capacity * self.units_per_mbps), self.most[link])

    def chosen(self, solver: cp_model.CpSolver) -> dict[int, list[Path]]:
        """Return the paths of each demand; for one that roams, only its main path."""
        paths = {
            demand: [path for path, taken in options.items() if solver.value(taken)]
            for demand, options in self.taken.items()
        }
        for demand, steps in self._steps.items():
            source, target = self._problem.network.ends[demand]
            onward = dict(link for link, step in steps.items() if solver.value(step))
            path = [source]
            while path[-1] != target:
                path.append(onward[path[-1]])
            paths[demand] = [tuple(path)]
        return paths

    def _choose_paths(self, demand: int, partial: bool) -> None:
        model, paths = self.model, self._problem.paths(demand)
        whole = math.ceil(self._problem.asked[demand] * self.units_per_mbps)
        taken = self.taken[demand] = {path: model.new_bool_var("") for path in paths}
        rates = {path: model.new_int_var(0, whole, "") for path in paths}
        main = {} if partial else {path: model.new_bool_var("") for path in paths}
        self.served[demand] = sum(rates.values())
        least = 0 if partial else whole - len(paths)
        model.add_linear_constraint(cp_model.LinearExpr.sum(list(rates.values())), least, whole)
        model.add(sum(taken.values()) <= self._problem.network.scenario.max_paths)
        over: dict[Link, list[Path]] = defaultdict(list)
        for path in paths:
            model.add(rates[path] <= whole * taken[path])
            for link in pairwise(path):
                over[link].append(path)
        for link, crossing in over.items():
            self.loads[link] += [rates[path] for path in crossing]
            self.needs[link] += [taken[path] for path in crossing]
            self.most[link] += whole
        if not partial:
            # Implied by the rest, but it makes the linear relaxation tight.
            model.add_exactly_one(main.values())
            for path in paths:
                model.add_implication(main[path], taken[path])
            for link, crossing in over.items():
                self.needs[link].append(sum(main[path] for path in crossing))

    def _roam(self, demand: int) -> None:
        """Relax a demand to one main path and a flow that may split without limit."""
        network, model = self._problem.network, self.model
        source, target = network.ends[demand]
        whole = math.floor(self._problem.asked[demand] * self.units_per_mbps)
        links = [
            (a, b)
            for a, b in network.arcs
            if a != target and b != source and (a == source or not network.scenario.nodes[a].drained)
        ]
        steps = self._steps[demand] = {link: model.new_bool_var("") for link in links}
        rates = {link: model.new_int_var(0, whole, "") for link in links}
        for node, around in enumerate(network.neighbours):
            out = [(node, other) for other in around if (node, other) in steps]
            into = [(other, node) for other in around if (other, node) in steps]
            supply = (node == source) - (node == target)
            model.add_at_most_one(steps[link] for link in out)
            model.add(sum(steps[link] for link in out) - sum(steps[link] for link in into) == supply)
            model.add(sum(rates[link] for link in out) - sum(rates[link] for link in into) == supply * whole)
        self._load(steps, rates, whole)

    def _cross_cuts(self, demand: int) -> None:
        """Relax a demand further, to the links that it cannot avoid."""
        model, cuts = self.model, self._problem.finder.cuts(demand)
        whole = math.floor(self._problem.asked[demand] * self.units_per_mbps)
        steps = {link: model.new_bool_var("") for link in sorted({link for cut in cuts for link in cut})}
        rates = {link: model.new_int_var(0, whole, "") for link in steps}
        for cut in cuts:
            model.add_bool_or(steps[link] for link in cut)
            model.add(sum(rates[link] for link in cut) >= whole)
        self._load(steps, rates, whole)

    def _load(
        self, steps: dict[Link, cp_model.IntVar], rates: dict[Link, cp_model.IntVar], whole: int
    ) -> None:
        for link, step in steps.items():
            # Rounding a flow to whole units may add one to a link.
            self.loads[link].append(rates[link] - 1)
            self.needs[link].append(step)
            self.most[link] += whole


def solver_for(budget: Budget, seed: int) -> cp_model.CpSolver:
    solver = cp_model.CpSolver()
    budget.on_native_solve(solver.stop_search)
    solver.parameters.max_time_in_seconds = budget.remaining()
    solver.parameters.num_workers = budget.threads
    solver.parameters.random_seed = seed % 2**31
    solver.parameters.catch_sigint_signal = False
    return solver
