"""Choose paths in CP-SAT under one bound for each clique of interfering links, then colour the links.

Links in a clique need channels of their own, so the heaviest clique bounds the channels from below.
Colouring nearly always reaches that bound, which proves the plan optimal.
"""

import math
import random
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from ortools.sat.python import cp_model

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import ConflictGraph, Link, members
from meshloom_controller.planning.graph.paths import Path
from meshloom_controller.planning.solvers.exclusive.allocation import Allocation
from meshloom_controller.planning.solvers.exclusive.colouring import greedy, tabu
from meshloom_controller.planning.solvers.exclusive.cuts import broken_cut
from meshloom_controller.planning.solvers.exclusive.loading import allocate
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem
from meshloom_controller.planning.solvers.exclusive.routing import FOUND, Routing, solver_for

_LISTED_AT_ONCE = 400
_ADDED_AT_ONCE = 40
_TABU_STEPS_A_VERTEX = 15
_MOST_VERTICES = 5000
_MOST_LINKS_TO_CUT = 400
_CUT_SECONDS = 1.0


@dataclass(frozen=True, slots=True)
class Choice:
    paths: dict[int, list[Path]]
    counts: list[int]
    """How many channels each link needs."""
    clique: int
    """The most channels that any clique was found to need."""


class Relaxation:
    def __init__(
        self, problem: ExclusiveProblem, budget: Budget, chance: random.Random, roaming: Collection[int] = ()
    ) -> None:
        self._problem, self._chance = problem, chance
        self._routing = Routing(problem, roaming=roaming)
        self.complete = self._routing.complete
        self._conflicts = ConflictGraph(problem.network, self._routing.links)
        self._counts = [self._channels_needed(link) for link in self._routing.links]
        self._channels = self._routing.model.new_int_var(0, 10**7, "")
        self.bound = 0
        """No plan over this relaxation's paths serves everything on fewer channels."""
        for radios, links in zip(problem.network.radios, self._conflicts.at, strict=True):
            if radios is not None and links:
                self._routing.model.add(sum(self._counts[link] for link in links) <= len(radios))
        every_link = (1 << len(self._counts)) - 1
        cliques = list(
            islice(self._conflicts.maximal_cliques(every_link, budget.share(0.1)), _LISTED_AT_ONCE)
        )
        # Where there are many, they are added only as solutions break them.
        self._add(cliques if len(cliques) < _LISTED_AT_ONCE else cliques[::10])

    def fewest(self, budget: Budget) -> Choice | None:
        """Make the heaviest clique as light as possible, and raise `bound` to what that proves."""
        self._routing.model.minimize(self._channels)
        return self._solve(budget, at_most=None)

    def sparsest(self, at_most: int, budget: Budget) -> Choice | None:
        """Find paths that are easy to colour: few links, with few conflicts. Each call differs by noise."""
        weights = [
            round(self._conflicts.of(link).bit_count() * self._chance.uniform(7, 13)) + 1
            for link in range(len(self._counts))
        ]
        self._routing.model.minimize(cp_model.LinearExpr.weighted_sum(self._counts, weights))
        return self._solve(budget, at_most)

    def colour(self, choice: Choice, budget: Budget) -> Allocation | None:
        """Give the links channels, which must all be alike. None if the scenario has too few."""
        owners = np.repeat(np.arange(len(choice.counts)), choice.counts)
        if len(owners) > _MOST_VERTICES:
            return None
        width = len(choice.counts) // 8 + 1
        rows = b"".join((self._conflicts.of(n) | 1 << n).to_bytes(width, "little") for n in owners.tolist())
        packed = np.frombuffer(rows, np.uint8).reshape(len(owners), width)
        adjacent = np.unpackbits(packed, axis=1, bitorder="little")[:, owners].astype(np.bool_)
        np.fill_diagonal(adjacent, False)
        colours = greedy(adjacent)
        while (count := int(colours.max(initial=-1)) + 1) > max(choice.clique, 1):
            fewer = tabu(
                adjacent, colours, count - 1, _TABU_STEPS_A_VERTEX * len(owners), budget, self._chance
            )
            if fewer is None:
                break
            colours = fewer
        if count > self.bound:
            classes = [sum(1 << link for link in owners[colours == each].tolist()) for each in range(count)]
            self._learn(choice, classes, budget.capped(_CUT_SECONDS))
        if count > len(self._problem.pool):
            return None
        channels: dict[Link, int] = {}
        for owner, colour in zip(owners.tolist(), colours.tolist(), strict=True):
            link = self._routing.links[owner]
            channels[link] = channels.get(link, 0) | 1 << colour
        return allocate(self._problem, choice.paths, channels)

    def _learn(self, choice: Choice, classes: list[int], budget: Budget) -> None:
        """Rule out this choice and its like, if it can be shown to need more channels than `bound`."""
        if choice.clique <= self.bound and len(self._counts) <= _MOST_LINKS_TO_CUT:
            cut = broken_cut(self._conflicts, choice.counts, classes, self.bound, budget)
            if cut is not None:
                weights, most = cut
                total = cp_model.LinearExpr.weighted_sum(self._counts, weights)
                self._routing.model.add(total <= most * self._channels)

    def _channels_needed(self, link: Link) -> cp_model.IntVar:
        problem, routing = self._problem, self._routing
        limit = problem.network.scenario.airtime_limit
        best = limit * problem.network.arcs[link].mbps
        if problem.network.scenario.channels is not None and problem.channels_differ:
            able = problem.channels(problem.addable(link[0], 0) & problem.addable(link[1], 0))
            best = max((problem.capacity(link, channel, limit) for channel in able), default=0.0)
        units = routing.units(best, link)
        count = routing.model.new_int_var(0, math.ceil(routing.most[link] / units) if units else 0, "")
        routing.model.add(sum(routing.loads[link]) <= units * count)
        for need in routing.needs[link]:
            routing.model.add(count >= need)
        return count

    def _add(self, cliques: Iterable[int]) -> None:
        for clique in cliques:
            self._routing.model.add(sum(self._counts[link] for link in members(clique)) <= self._channels)

    def _solve(self, budget: Budget, at_most: int | None) -> Choice | None:
        self._channels.with_domain(
            cp_model.Domain(self.bound, 10**7) if at_most is None else cp_model.Domain(at_most, at_most)
        )
        choice = None
        while not budget.spent():
            solver = solver_for(budget, self._chance.getrandbits(31))
            solver.parameters.num_workers = 1
            solver.parameters.linearization_level = 2
            solver.parameters.relative_gap_limit = 0.0 if at_most is None else 0.01
            status = solver.solve(self._routing.model)
            if status == cp_model.INFEASIBLE and at_most is not None:
                self.bound = at_most + 1
            if status not in FOUND:
                break
            if at_most is None:
                self.bound = max(self.bound, math.ceil(solver.best_objective_bound - 1e-6))
            counts = [solver.value(count) for count in self._counts]
            in_use = sum(1 << link for link, count in enumerate(counts) if count)
            weights = {
                clique: sum(counts[link] for link in members(clique))
                for clique in self._conflicts.maximal_cliques(in_use, budget.share(0.25))
            }
            found = Choice(self._routing.chosen(solver), counts, max(weights.values(), default=0))
            choice = found if choice is None or found.clique <= choice.clique else choice
            broken = [clique for clique, weight in weights.items() if weight > solver.value(self._channels)]
            if not broken:
                break
            worst = sorted(broken, key=weights.__getitem__, reverse=True)
            spread = worst[:: len(worst) // _ADDED_AT_ONCE + 1]
            self._add({self._conflicts.widened(clique) for clique in spread})
        return choice
