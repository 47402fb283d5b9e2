"""Paths, channels and radios in one CP-SAT model. It holds every rule, and suits only small meshes."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

from ortools.sat.python import cp_model

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import ConflictGraph, Link, members
from meshloom_controller.planning.graph.components import Components
from meshloom_controller.planning.solvers.exclusive.allocation import Allocation
from meshloom_controller.planning.solvers.exclusive.loading import allocate
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem
from meshloom_controller.planning.solvers.exclusive.routing import FOUND, Routing, solver_for

Switches = dict[int, cp_model.IntVar]
"""A yes or no for each channel."""


class WholeModel:
    def __init__(self, problem: ExclusiveProblem, pool: Sequence[int], *, partial: bool) -> None:
        self._problem, self._pool, self._partial = problem, pool, partial
        self._routing = Routing(problem, partial=partial)
        self._model = self._routing.model
        self._used = {channel: self._model.new_bool_var("") for channel in pool}
        self._tuned = [self._radios(node) for node in range(len(problem.network.names))]
        self._on = {link: self._link(link) for link in self._routing.links}
        if not problem.channels_differ:
            for lower, higher in pairwise(pool):
                self._model.add_implication(self._used[higher], self._used[lower])
        if problem.network.scenario.keep_connected:
            self._keep_connected()
        self.floor = 0
        """Over these paths and this pool, serving everything takes at least so many channels."""
        self.ceiling = math.inf
        """Over these paths and this pool, at most so many Mbit/s can be served."""

    def solve(self, start: Allocation, budget: Budget, seed: int) -> Iterator[Allocation]:
        """Yield the result of each stage: most served at each priority in turn, then fewest channels."""
        if not self._separate_interferers(budget.share(0.2)):
            return
        self._hint(start)
        routing = self._routing
        levels = self._problem.by_priority() if self._partial else []
        for done, level in enumerate(levels):
            served = sum(routing.served[demand] for demand in level)
            self._model.maximize(served)
            solver = solver_for(budget.share(1 / (len(levels) - done + 0.3)), seed)
            if solver.solve(self._model) not in FOUND:
                return
            rounding = sum(len(routing.taken[demand]) for demand in level)
            if len(levels) == 1:
                self.ceiling = (solver.best_objective_bound + rounding) / routing.units_per_mbps
            yield (start := self._read(solver))
            self._model.add(served >= round(solver.objective_value) - rounding)
            self._hint(start)
        self._model.minimize(sum(self._used.values()))
        solver = solver_for(budget, seed)
        if solver.solve(self._model) in FOUND:
            self.floor = 0 if self._partial else math.ceil(solver.best_objective_bound - 1e-6)
            yield self._read(solver)

    def _radios(self, node: int) -> Switches:
        problem, model = self._problem, self._model
        able = set(problem.channels(problem.addable(node, 0) & problem.mask(self._pool)))
        tuned = {channel: model.new_bool_var("") for channel in self._pool if channel in able}
        for channel, on in tuned.items():
            model.add_implication(on, self._used[channel])
        radios = problem.network.radios[node]
        if radios is not None:
            model.add(sum(tuned.values()) <= len(radios))
        if radios and any(radios):
            choices = [
                {c: model.new_bool_var("") for c in tuned if not radio or c in radio} for radio in radios
            ]
            for choice in choices:
                model.add_at_most_one(choice.values())
            for channel, on in tuned.items():
                model.add_bool_or([~on, *(choice[channel] for choice in choices if channel in choice)])
        for pair in combinations(tuned, 2) if problem.network.scenario.min_spacing_mhz else ():
            if problem.network.assign_radios(node, pair) is None:
                model.add_at_most_one(tuned[channel] for channel in pair)
        return tuned

    def _link(self, link: Link) -> Switches:
        problem, routing, model = self._problem, self._routing, self._model
        limit = problem.network.scenario.airtime_limit
        at_a, at_b = (self._tuned[end] for end in link)
        units = {c: routing.units(problem.capacity(link, c, limit), link) for c in at_a if c in at_b}
        on = {channel: model.new_bool_var("") for channel in units if units[channel]}
        for channel, switch in on.items():
            model.add_bool_and([at_a[channel], at_b[channel]]).only_enforce_if(switch)
        model.add(sum(routing.loads[link]) <= sum(units[channel] * on[channel] for channel in on))
        for need in routing.needs[link]:
            model.add(sum(on.values()) >= need)
        return on

    def _separate_interferers(self, budget: Budget) -> bool:
        """Return False if the cliques could not all be listed in time."""
        links = self._routing.links
        conflicts = ConflictGraph(self._problem.network, links)
        for clique in conflicts.maximal_cliques((1 << len(links)) - 1, budget):
            switches = [self._on[links[link]] for link in members(clique)]
            for channel, used in self._used.items():
                self._model.add_at_most_one([~used, *(on[channel] for on in switches if channel in on)])
        for tuned, touching in zip(self._tuned, conflicts.at, strict=True):
            # Implied by the cliques, but it shows the solver that each link takes a radio.
            own = [self._on[links[link]] for link in touching]
            for channel, radio in tuned.items():
                self._model.add_at_most_one([~radio, *(on[channel] for on in own if channel in on)])
        return not budget.spent()

    def _keep_connected(self) -> None:
        """One node of each island sends a unit to every other, over links whose ends share a channel."""
        network, model = self._problem.network, self._model
        size = len(network.names)
        balance: list[list[cp_model.LinearExprT]] = [[] for _ in range(size)]
        for (a, b), arc in network.arcs.items():
            if a > b:
                continue
            flow = model.new_int_var(-size, size, "")
            balance[a].append(-flow)
            balance[b].append(flow)
            if not arc.wired:
                both = [c for c in self._tuned[a] if c in self._tuned[b]]
                shared = {
                    c: model.new_bool_var("")
                    for c in both
                    if arc.capacity(c) or network.arcs[b, a].capacity(c)
                }
                for channel, joins in shared.items():
                    model.add_bool_and([self._tuned[a][channel], self._tuned[b][channel]]).only_enforce_if(
                        joins
                    )
                model.add(flow == 0).only_enforce_if([~joins for joins in shared.values()])
        islands = Components(size, network.arcs)
        for node in range(size):
            if islands.of(node) != node:
                model.add(sum(balance[node]) == 1)

    def _hint(self, start: Allocation) -> None:
        self._model.clear_hints()  # type: ignore[no-untyped-call]
        for link, on in self._on.items():
            has = set(self._problem.channels(start.channels.get(link, 0)))
            for channel, switch in on.items():
                self._model.add_hint(switch, channel in has)
        for demand, options in self._routing.taken.items():
            for path, taken in options.items():
                self._model.add_hint(taken, path in start.rates.get(demand, ()))

    def _read(self, solver: cp_model.CpSolver) -> Allocation:
        def mask(switches: Switches) -> int:
            return self._problem.mask(channel for channel, on in switches.items() if solver.value(on))

        channels = {link: mask(on) for link, on in self._on.items()}
        held = self._backbone(list(map(mask, self._tuned)))
        return allocate(self._problem, self._routing.chosen(solver), channels, held)

    def _backbone(self, tuned: list[int]) -> list[int]:
        """Of the channels that the solver tuned, keep just enough to hold the mesh together."""
        problem, network = self._problem, self._problem.network
        held = [0] * len(tuned)
        islands = Components(len(tuned), problem.cables)
        for (a, b), arc in network.arcs.items() if network.scenario.keep_connected else ():
            shared = [channel for channel in problem.channels(tuned[a] & tuned[b]) if arc.capacity(channel)]
            if shared and islands.of(a) != islands.of(b):
                islands.join(a, b)
                for end in (a, b):
                    held[end] |= problem.mask(shared[:1])
        return held
