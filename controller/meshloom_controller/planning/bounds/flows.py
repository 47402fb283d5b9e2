"""A multicommodity flow LP that grows by paths and by limits, as each turns out to matter.

Its own value proves nothing, since it knows only some paths. The bounds come from its prices, by
Lagrangian duality, and hold for any prices at all. So stopping early or a solver's rounding cannot
make one false.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from meshloom_controller.planning.bounds.limits import Limit, Limits
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.paths import Path
from meshloom_controller.planning.lp.program import WARM_START, Program, Row, Variable

_TIE_BREAK = 1e-12
"""Charged for airtime where it has no price, so that the quickest of equally cheap paths is found."""
_NOISE = 1e-7


class FlowProgram(Program):
    def __init__(self, limits: Limits, *, serve_all: bool, only: Sequence[int] = ()) -> None:
        super().__init__(settings=WARM_START)
        self.limits, self.serve_all = limits, serve_all
        demands = limits.network.scenario.demands
        self.asked = {n: demands[n].mbps for n in only or range(len(demands)) if demands[n].mbps}
        self.unroutable: set[int] = set()
        self.prices: dict[Limit, float] = {}
        self.airtime: dict[int, float] = {}
        """By medium, in the last solution."""
        self.distance: dict[int, float] = {}
        """By demand, at most the price of its cheapest path. Zero may be assumed for the others."""
        self._rows: dict[Limit, Row] = {}
        self._rows_of: dict[int, list[Row]] = defaultdict(list)
        self._demand_rows: dict[int, Row] = {}
        self._paths: dict[int, dict[Path, Variable]] = {}
        self._uses: list[tuple[Variable, list[tuple[int, float]]]] = []
        self._users: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._margins: dict[int, float] = {}

    def route_all(self, budget: Budget) -> None:
        """Give demands their quickest paths. Any that time leaves out only weaken the bounds."""
        for demand, mbps in self.asked.items():
            if budget.spent():
                return
            found = self.limits.finder.cheapest(demand, lambda a, b: self.limits.use(a, b)[1])
            if found is None:
                self.unroutable.add(demand)
                continue
            self._demand_rows[demand] = self.require((), mbps if self.serve_all else 0, mbps)
            self._paths[demand] = {}
            self._add_path(demand, found[1])

    def add_limit(self, limit: Limit, most: float) -> Row | None:
        """Bound the airtime on the limit's media. Return the row, or None if it was already there."""
        if limit in self._rows:
            return None
        row = self._rows[limit] = self.require(most=most)
        shares: dict[int, float] = defaultdict(float)
        for medium in limit.media:
            self._rows_of[medium].append(row)
            for column, share in self._users.get(medium, ()):
                shares[column] += share
        for column, share in shares.items():
            row.SetCoefficient(self._uses[column][0], share)
        return row

    def update(self, budget: Budget) -> bool:
        """Minimise, and read the prices. Say whether that worked."""
        if not self.solve(budget):
            return False
        duals = ((limit, -row.dual_value()) for limit, row in self._rows.items())
        self.prices = {limit: price for limit, price in duals if price > _NOISE}
        self._margins = {
            demand: row.dual_value() + (not self.serve_all) for demand, row in self._demand_rows.items()
        }
        self.airtime = defaultdict(float)
        for variable, uses in self._uses:
            if mbps := variable.solution_value():
                for medium, share in uses:
                    self.airtime[medium] += mbps * share
        return True

    def suggest_prices(self, prices: dict[Limit, float]) -> None:
        """Use other prices than the LP's for the next `reprice`, which then keeps every new path."""
        self.prices = prices
        self._margins = dict.fromkeys(self._margins, math.inf)

    def reprice(self, budget: Budget) -> int:
        """Find each demand's cheapest path under the prices, and add those that pay. Return how many."""
        price: dict[int, float] = defaultdict(float)
        for limit, amount in self.prices.items():
            for medium in limit.media:
                price[medium] += amount
        use, costs = self.limits.use, dict[tuple[int, int], float]()

        def cost(a: int, b: int) -> float:
            if (a, b) not in costs:
                medium, share = use(a, b)
                costs[a, b] = price.get(medium, 0.0) * share + _TIE_BREAK * min(1.0, share)
            return costs[a, b]

        self.distance, added = {}, 0
        for demand, margin in self._margins.items():
            if (
                margin > 10 * _NOISE
                and not budget.spent()
                and (found := self.limits.finder.cheapest(demand, cost))
            ):
                self.distance[demand] = max(0.0, found[0] - _TIE_BREAK * len(self.limits.network.names))
                if found[0] < margin * (1 - 1e-4) and found[1] not in self._paths[demand]:
                    self._add_path(demand, found[1])
                    added += 1
        return added

    def _add_path(self, demand: int, path: Path) -> None:
        variable = self._paths[demand][path] = self.amount()
        uses = [self.limits.use(a, b) for a, b in pairwise(path)]
        self._demand_rows[demand].SetCoefficient(variable, 1)
        # The slight cost keeps flows on short paths, where they break fewer limits.
        thrift = 1e-6 * min(1.0, sum(share for _, share in uses))
        self.objective.SetCoefficient(variable, thrift - (not self.serve_all))
        shares: dict[int, float] = defaultdict(float)
        rows = {}
        for medium, share in uses:
            self._users[medium].append((len(self._uses), share))
            for row in self._rows_of.get(medium, ()):
                rows[id(row)] = row
                shares[id(row)] += share
        for key, share in shares.items():
            rows[key].SetCoefficient(variable, share)
        self._uses.append((variable, uses))
