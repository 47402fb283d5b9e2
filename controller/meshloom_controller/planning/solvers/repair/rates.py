"""A linear program for the rates on a changing set of routes, with all other flows fixed."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from ortools.linear_solver import pywraplp

from meshloom_controller.planning.model.airtime import Hop
from meshloom_controller.planning.model.ledger import Ledger, capacity, hops_of
from meshloom_controller.planning.model.solution import PathFlow
from meshloom_controller.planning.solvers.repair.goal import Goal

AIRTIME_COST = 0.02
"""Charged for airtime, to prefer the shorter route. All costs are in Mbit/s of the lowest priority."""
MOVE_COST = 0.02
"""Charged for each Mbit/s on a new route."""

_SURPLUS_DISCOUNT = 0.1
"""Serving one demand beyond its due makes up for another's loss, but not quite."""
_NO_RATE = 1e-7
_SOLVE_MS = 1000


@dataclass(eq=False, slots=True)
class Column:
    flow: PathFlow
    """The route. Its rate here means nothing."""
    hops: list[Hop]
    variable: pywraplp.Variable


@dataclass(frozen=True, slots=True)
class Outcome:
    value: float
    rates: dict[Column, float]
    """Only those above zero."""
    prices: dict[Hop, float]
    """What more airtime around a hop would earn, where it would earn anything."""
    margin: dict[int, float]
    """For each demand, the airtime price below which another route would pay."""


class RateProgram:
    def __init__(self, goal: Goal, fixed: Ledger, demands: Collection[int]) -> None:
        self.goal, self.fixed, self.network = goal, fixed, goal.network
        self.solver = solver = pywraplp.Solver.CreateSolver("GLOP")
        # Without presolve each solve starts from the last basis.
        solver.SetSolverSpecificParametersAsString("use_preprocessing:false")
        solver.SetTimeLimit(_SOLVE_MS)
        solver.Objective().SetMaximization()
        self._rows: dict[int | None, dict[Hop, pywraplp.Constraint]] = defaultdict(dict)
        self._users: dict[int | None, dict[Hop, list[Column]]] = defaultdict(lambda: defaultdict(list))
        self._guarded: set[Hop] = set()
        self._open: set[Column] = set()
        self._demand_rows = {demand: solver.Constraint(0, 0) for demand in demands}
        self._add_demands()

    def _add_demands(self) -> None:
        """Earn on what is served, up to the total that each priority is due."""
        solver, goal, specs = self.solver, self.goal, self.network.scenario.demands
        totals: dict[int, pywraplp.Constraint] = {}
        for demand, row in self._demand_rows.items():
            due, spec = goal.due[demand], specs[demand]
            if spec.priority not in totals:
                totals[spec.priority] = solver.Constraint(-solver.infinity(), 0)
            total = totals[spec.priority]
            total.SetUb(total.ub() + due)
            for mbps, worth in ((due, 1.0), (spec.mbps - due, 1 - _SURPLUS_DISCOUNT)):
                served = solver.NumVar(0, mbps, "")
                row.SetCoefficient(served, -1)
                total.SetCoefficient(served, 1)
                solver.Objective().SetCoefficient(served, worth * goal.weight[demand])

    def add(self, flow: PathFlow, *, moved: bool) -> Column:
        """Add a route. It takes part in the solves that name it."""
        network = self.network
        column = Column(flow, hops_of(flow), self.solver.NumVar(0, 0, ""))
        self._demand_rows[flow.demand].SetCoefficient(column.variable, 1)
        for hop in column.hops:
            for guard in sorted({hop, *self.fixed.rivals(hop)}):
                if guard not in self._rows[hop[2]]:
                    self._add_row(guard)
        felt: dict[Hop, float] = defaultdict(float)
        airtime = 0.0
        for hop in column.hops:
            share = 1 / capacity(network, hop)
            airtime += share
            self._users[hop[2]][hop].append(column)
            for guard in self._interfering(hop, self._rows[hop[2]]):
                felt[guard] += share
        for guard, share in felt.items():
            self._rows[guard[2]][guard].SetCoefficient(column.variable, share)
        cost = MOVE_COST + min(0.5, AIRTIME_COST * airtime) if moved else 0.0
        self.solver.Objective().SetCoefficient(column.variable, -cost)
        return column

    def solve(self, columns: Collection[Column]) -> Outcome | None:
        """Use only these routes. The airtime rule then binds around their hops and the fixed flows'."""
        self._choose(set(columns))
        if self.solver.Solve() != pywraplp.Solver.OPTIMAL:
            return None
        rates = {column: column.variable.solution_value() for column in columns}
        prices = {
            hop: price
            for rows in self._rows.values()
            for hop, row in rows.items()
            if (price := row.dual_value()) > _NO_RATE
        }
        return Outcome(
            self.solver.Objective().Value(),
            {column: rate for column, rate in rates.items() if rate > _NO_RATE},
            prices,
            {demand: -row.dual_value() for demand, row in self._demand_rows.items()},
        )

    def _choose(self, columns: set[Column]) -> None:
        infinity = self.solver.infinity()
        for column in columns ^ self._open:
            column.variable.SetUb(infinity if column in columns else 0)
        guarded = {hop for column in columns for hop in column.hops if hop not in self.fixed.own}
        for hop in guarded ^ self._guarded:
            self._rows[hop[2]][hop].SetUb(max(0.0, self.fixed.slack(hop)) if hop in guarded else infinity)
        self._open, self._guarded = columns, guarded

    def _add_row(self, guard: Hop) -> None:
        infinity = self.solver.infinity()
        most = max(0.0, self.fixed.slack(guard)) if guard in self.fixed.own else infinity
        row = self._rows[guard[2]][guard] = self.solver.Constraint(-infinity, most)
        felt: dict[Column, float] = defaultdict(float)
        users = self._users[guard[2]]
        for hop in self._interfering(guard, users):
            share = 1 / capacity(self.network, hop)
            for column in users[hop]:
                felt[column] += share
        for column, share in felt.items():
            row.SetCoefficient(column.variable, share)

    def _interfering(self, hop: Hop, others: Collection[Hop]) -> list[Hop]:
        if hop[2] is None:
            return [hop] if hop in others else []
        zone = self.network.zone(hop[0], hop[1])
        return [other for other in others if other[0] in zone or other[1] in zone]
