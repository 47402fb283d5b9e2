"""The master problem of column generation: rates on a changing set of routes, with other flows fixed."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.lp.program import WARM_START, Program, Row, Variable
from meshloom_controller.planning.model.airtime import HopSet, Ledger, capacity
from meshloom_controller.planning.model.solution import Hop, PathFlow
from meshloom_controller.planning.solvers.repair.goal import Goal

AIRTIME_COST = 0.02
"""Charged for airtime, to prefer the shorter route. All costs are in Mbit/s of the lowest priority."""
MOVE_COST = 0.02
"""Charged for each Mbit/s on a new route."""

_NO_RATE = 1e-7


@dataclass(eq=False, slots=True)
class Column:
    flow: PathFlow
    """The route. Its rate here means nothing."""
    hops: list[Hop]
    variable: Variable


@dataclass(frozen=True, slots=True)
class Optimum:
    value: float
    rates: dict[Column, float]
    """Only those above zero."""
    prices: dict[Hop, float]
    """What more airtime around a hop would earn, where it would earn anything."""
    margin: dict[int, float]
    """For each demand, the airtime price below which another route would pay."""


class MasterProblem:
    def __init__(self, goal: Goal, fixed: Ledger, demands: Collection[int]) -> None:
        self.goal, self.fixed, self.network = goal, fixed, goal.network
        self.program = Program(settings=WARM_START)
        self.program.maximise()
        self._rows: dict[Hop, Row] = {}
        self._users: dict[Hop, list[Column]] = defaultdict(list)
        self._with_rows, self._with_users = HopSet(self.network), HopSet(self.network)
        self._guarded: set[Hop] = set()
        self._open: set[Column] = set()
        self._demand_rows = {demand: self.program.require((), 0, 0) for demand in demands}
        self._add_demands()

    def _add_demands(self) -> None:
        """Earn on what is served, up to the total that each priority is due."""
        program, goal, specs = self.program, self.goal, self.network.scenario.demands
        totals: dict[int, Row] = {}
        for demand, row in self._demand_rows.items():
            due, spec = goal.due[demand], specs[demand]
            if spec.priority not in totals:
                totals[spec.priority] = program.require(most=0)
            total = totals[spec.priority]
            total.SetUb(total.ub() + due)
            for mbps, worth in goal.tiers(demand, surplus=True):
                served = program.amount(mbps)
                row.SetCoefficient(served, -1)
                total.SetCoefficient(served, 1)
                program.objective.SetCoefficient(served, worth * goal.weight[demand])

    def add(self, flow: PathFlow, *, moved: bool) -> Column:
        """Add a route. It takes part in the solves that name it."""
        network = self.network
        column = Column(flow, flow.hops, self.program.amount(0.0))
        self._demand_rows[flow.demand].SetCoefficient(column.variable, 1)
        for hop in column.hops:
            for guard in sorted({hop, *self.fixed.loaded.victims(hop)}):
                if guard not in self._rows:
                    self._add_row(guard)
        felt: dict[Hop, float] = defaultdict(float)
        airtime = 0.0
        for hop in column.hops:
            share = 1 / capacity(network, hop)
            airtime += share
            self._users[hop].append(column)
            self._with_users.add(hop)
            for guard, factor in self._with_rows.victims(hop).items():
                felt[guard] += factor * share
        for guard, share in felt.items():
            self._rows[guard].SetCoefficient(column.variable, share)
        cost = MOVE_COST + min(0.5, AIRTIME_COST * airtime) if moved else 0.0
        self.program.objective.SetCoefficient(column.variable, -cost)
        return column

    def solve(self, columns: Collection[Column], budget: Budget) -> Optimum | None:
        """Use only these routes. The airtime rule then binds around their hops and the fixed flows'."""
        self._choose(set(columns))
        if not self.program.solve(budget):
            return None
        rates = {column: column.variable.solution_value() for column in columns}
        prices = {hop: price for hop, row in self._rows.items() if (price := row.dual_value()) > _NO_RATE}
        return Optimum(
            self.program.objective.Value(),
            {column: rate for column, rate in rates.items() if rate > _NO_RATE},
            prices,
            {demand: -row.dual_value() for demand, row in self._demand_rows.items()},
        )

    def _choose(self, columns: set[Column]) -> None:
        for column in columns ^ self._open:
            column.variable.SetUb(math.inf if column in columns else 0)
        guarded = {hop for column in columns for hop in column.hops if hop not in self.fixed.own}
        for hop in guarded ^ self._guarded:
            self._rows[hop].SetUb(max(0.0, self.fixed.slack(hop)) if hop in guarded else math.inf)
        self._open, self._guarded = columns, guarded

    def _add_row(self, guard: Hop) -> None:
        felt: dict[Column, float] = defaultdict(float)
        for hop, factor in self._with_users.interferers(guard).items():
            for column in self._users[hop]:
                felt[column] += factor / capacity(self.network, hop)
        most = max(0.0, self.fixed.slack(guard)) if guard in self.fixed.own else math.inf
        self._rows[guard] = self.program.require(((c.variable, load) for c, load in felt.items()), most=most)
        self._with_rows.add(guard)
