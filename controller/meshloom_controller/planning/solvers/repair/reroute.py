"""Reroute some demands by column generation: airtime prices suggest a route, and the LP judges it.

A route that uses a new hop also brings that hop's airtime rule into force, which can make matters
worse. So each route is tried alone, and taken back if it does not help.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.components import needed_channels
from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.model.airtime import HopSet, Ledger, capacity
from meshloom_controller.planning.model.solution import Hop, PathFlow, Solution
from meshloom_controller.planning.solvers.repair.goal import Goal
from meshloom_controller.planning.solvers.repair.master import (
    AIRTIME_COST,
    MOVE_COST,
    Column,
    MasterProblem,
    Optimum,
)
from meshloom_controller.planning.solvers.repair.neighbourhood import surroundings
from meshloom_controller.planning.solvers.repair.router import Router
from meshloom_controller.planning.solvers.repair.tuning import leave_running

_CORRIDOR_NODES, _CORRIDOR_WIDTH = 20, 4
_CROWDING_COST = 1.0
"""Charged for each unit of airtime that a new hop would have to be cleared of."""
_MOST_AIRTIME_A_HOP = 0.25
_RETUNE_COST = 0.1
_OWED_LEEWAY = 50 * _RETUNE_COST
"""Lets a long route through nodes that hold no channel yet be found."""
_SHUN_COST = 0.15
"""Added to the new hops of a route that did not help, so that the next search finds another."""
_URGENCY = 4
"""How much more a Mbit/s that is owed counts than one that could only be moved."""
_TRIES = 3
_PROGRESS = 0.25
"""A route that wins less than this share of what is owed uses up one of the demand's tries."""
_CRUMB, _NEARLY_ALL = 0.005, 0.8
_NO_GAIN, _NO_MBPS = 1e-7, 1e-5


class Rerouter:
    def __init__(
        self,
        finder: PathFinder,
        goal: Goal,
        solution: Solution,
        cores: Mapping[int, Collection[int]],
        budget: Budget,
    ) -> None:
        """`cores` names the demands that may move, each with the nodes around which to look."""
        self.finder, self.goal, self.network, self.cores = finder, goal, goal.network, cores
        self.fixed = [flow for flow in solution.flows if flow.demand not in cores]
        self.ledger = Ledger(self.network, solution.flows)
        self.program = MasterProblem(goal, Ledger(self.network, self.fixed), cores)
        self.open = [self.program.add(flow, moved=False) for flow in solution.flows if flow.demand in cores]
        self.best = Optimum(-math.inf, {column: column.flow.mbps for column in self.open}, {}, {})
        self.needed = needed_channels(self.network, solution)
        self.served = self._totals()
        self.shunned: dict[Hop, float] = defaultdict(float)
        self._corridors: dict[int, set[int]] = {}
        self._try(None, 0.0, budget)

    def run(self, budget: Budget, *, may_retune: bool) -> Solution:
        """Try routes until the demands have their due, none helps, or time is up."""
        failures = dict.fromkeys(self.cores, 0)
        self.shunned.clear()
        while not budget.spent() and (wants := self._wants()):
            hopeful = [demand for demand in wants if failures[demand] < (_TRIES if self._owed(demand) else 1)]
            if not hopeful:
                break
            demand = max(hopeful, key=lambda demand: wants[demand] / (1 + failures[demand]))
            flow = self._suggest(demand, may_retune)
            if flow is None:
                failures[demand] = _TRIES
                continue
            column = self.program.add(flow, moved=True)
            worthwhile = _PROGRESS * (self._owed(demand) or max(map(self._owed, self.cores)) / 4)
            gain = self._try(column, self._least_gain(column), budget)
            failures[demand] += gain < worthwhile
            if gain <= _NO_GAIN:
                for hop in column.hops:
                    self.shunned[hop] += 0.0 if hop in self.ledger.own else _SHUN_COST
        flows = (*self.fixed, *(replace(column.flow, mbps=rate) for column, rate in self.best.rates.items()))
        return Solution(flows, leave_running(self.finder, self.needed, self.goal.running))

    def _totals(self) -> dict[int, float]:
        served = dict.fromkeys(self.cores, 0.0)
        for column, rate in self.best.rates.items():
            served[column.flow.demand] += rate
        return served

    def _owed(self, demand: int) -> float:
        gap = self.goal.due[demand] - self.served[demand]
        return gap if gap > _NO_MBPS else 0.0

    def _wants(self) -> dict[int, float]:
        """Estimate what a better route could win for each demand. Empty once all have their due."""
        if not any(map(self._owed, self.cores)):
            return {}
        # Once the total is made up, nobody else is disturbed for the sake of those still owed.
        made_up = sum(self.goal.due[demand] - mbps for demand, mbps in self.served.items()) <= _NO_MBPS
        return {
            demand: margin * (self.served[demand] + _URGENCY * self._owed(demand))
            for demand, margin in self.best.margin.items()
            if margin > 2 * MOVE_COST and (self._owed(demand) or not made_up)
        }

    def _suggest(self, demand: int, may_retune: bool) -> PathFlow | None:
        if demand not in self._corridors:
            core = self.cores[demand]
            self._corridors[demand] = surroundings(
                self.network, core, _CORRIDOR_NODES + _CORRIDOR_WIDTH * len(core)
            )
        margin, owed = self.best.margin[demand], self._owed(demand)
        scale = min(margin, 1.0)
        cost = self._pricing(owed or self.served[demand] / 2, scale)
        # The surcharges are guesses, so a demand that is owed may try a route that looks too dear.
        cutoff = (margin - MOVE_COST - 1e-4) * (2 if owed else 1) + (
            _OWED_LEEWAY if owed and may_retune else 0
        )
        router = Router(self.finder, self.goal.running, self.needed, may_retune)
        return router.cheapest(demand, self._corridors[demand], cost, _RETUNE_COST * scale, cutoff)

    def _pricing(self, mbps: float, scale: float) -> Callable[[Hop], float]:
        """Charge the LP's prices, and on a hop that it does not know, a surcharge for crowding."""
        network, ledger, prices = self.network, self.ledger, self.best.prices
        priced = HopSet(network, prices)

        def cost(hop: Hop) -> float:
            share = 1 / capacity(network, hop)
            price = sum(prices[other] * factor for other, factor in priced.victims(hop).items())
            total = share * price + min(AIRTIME_COST * share, 0.01)
            if hop in ledger.own:
                return total
            if ledger.barred(hop):
                return math.inf
            crowding = max(0.0, min(_MOST_AIRTIME_A_HOP, mbps * share) - ledger.slack(hop))
            return total + scale * (_CROWDING_COST * crowding + self.shunned.get(hop, 0.0))

        return cost

    def _least_gain(self, column: Column) -> float:
        """Return what a route must win to be worth its retunes. Less will do if it completes the repair."""
        demand = column.flow.demand
        radios = {(end, hop[2]) for hop in column.hops for end in hop[:2] if hop[2]}
        retunes = sum(c not in self.goal.running[end] and c not in self.needed[end] for end, c in radios)
        rest = max(sum(map(self._owed, self.cores)), _CRUMB * retunes * self.goal.due[demand])
        return min(self.goal.retune_price([demand], retunes), _NEARLY_ALL * rest)

    def _try(self, column: Column | None, least_gain: float, budget: Budget) -> float:
        """Solve with one more route, and keep the outcome if it gains enough. Return the gain kept."""
        columns = [*self.open, column] if column else self.open
        while True:
            outcome = self.program.solve(columns, budget)
            if outcome is None:
                return 0.0
            unwanted = self._hindering(outcome, columns) or self._too_many_paths(outcome)
            if not unwanted:
                break
            columns = [each for each in columns if each not in unwanted]
        gain = outcome.value - self.best.value
        if gain < least_gain - _NO_GAIN:
            return 0.0
        self._adopt(outcome, columns)
        return gain

    def _hindering(self, outcome: Optimum, columns: list[Column]) -> set[Column]:
        """Return the unused routes whose hops' airtime rules hold the others back."""
        loaded = {hop for column in outcome.rates for hop in column.hops}
        idle = outcome.prices.keys() - loaded - self.program.fixed.own.keys()
        return {column for column in columns if not idle.isdisjoint(column.hops)} if idle else set()

    def _too_many_paths(self, outcome: Optimum) -> set[Column]:
        paths: dict[int, dict[Path, float]] = defaultdict(lambda: defaultdict(float))
        for column, rate in outcome.rates.items():
            paths[column.flow.demand][column.flow.nodes] += rate
        least = {
            (demand, min(rates, key=rates.__getitem__))
            for demand, rates in paths.items()
            if len(rates) > self.network.scenario.max_paths
        }
        return {column for column in outcome.rates if (column.flow.demand, column.flow.nodes) in least}

    def _adopt(self, outcome: Optimum, columns: list[Column]) -> None:
        for column in {**self.best.rates, **outcome.rates}:
            change = outcome.rates.get(column, 0.0) - self.best.rates.get(column, 0.0)
            if abs(change) > 1e-12:
                self.ledger.add(column.flow, change)
        for column in outcome.rates.keys() - self.best.rates.keys():
            for a, b, channel in column.hops:
                if channel is not None:
                    self.needed[a] |= {channel}
                    self.needed[b] |= {channel}
        self.best = outcome
        self.served = self._totals()
        # Unused routes stay while they are free to keep, because they shape the prices.
        self.open = [column for column in columns if column in outcome.rates or self._can_wait(column)]

    def _can_wait(self, column: Column) -> bool:
        if self.network.scenario.model == "exclusive":
            return all(hop in self.ledger.own for hop in column.hops)
        return all(c is None or (c in self.needed[a] and c in self.needed[b]) for a, b, c in column.hops)
