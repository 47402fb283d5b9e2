"""The best verified plan of a solve, and what has been proved about its scenario."""

import math
from collections.abc import Callable
from dataclasses import replace

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Hooks
from meshloom_controller.planning.model.assemble import to_plan
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import Rank, clear_gain, rank
from meshloom_controller.planning.model.solution import Solution, SolveFailed
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.protection.exposure import protection_of
from meshloom_controller.planning.shortfalls import explain
from meshloom_schemas.plan import Plan, Shortfall

_UNFINISHED = Shortfall(cause="time_limit", detail="planning had not finished")
_NOTICEABLE_SECONDS = 0.02
_REST_RATIO = 5
"""On a large mesh, solvers get this many times as long as it takes to verify what they offer."""


class Incumbent:
    def __init__(self, network: Network, budget: Budget, previous: Plan | None, hooks: Hooks) -> None:
        self.network, self._budget, self._previous, self._hooks = network, budget, previous, hooks
        """`network` has the division of the best plan."""
        self.floor = 0
        """A proved bound on the channels needed to serve everything."""
        self.ceiling = math.inf
        """A proved bound on the Mbit/s that can be served."""
        self.solution: Solution | None = None
        self._plan: Plan | None = None
        self._rank: Rank | None = None
        self._running: Rank | None = None
        self._least_cost = -math.inf
        self._waiting: tuple[Solution, str, Network] | None = None
        self._began = self._rested = budget.clock()
        self._seconds_to_verify = 0.0

    def hold(self, solution: Solution, method: str) -> bool:
        """Take the running plan, kept or repaired. From now on, a fresh one must be clearly better."""
        if taken := self._take(solution, method):
            self._running = self._rank
        return taken

    def offer(
        self, solution: Solution, method: str, network: Network | None = None, *, unbeatable: bool = False
    ) -> None:
        """Consider a fresh solution. Each that one solver offers must be better than its last."""
        network = network or self.network
        if unbeatable:
            self._least_cost = rank(network, solution).cost
        if self._waiting and self._waiting[1:] != (method, network):
            self.settle()
        self._waiting = solution, method, network
        if self._budget.clock() >= self._rested:
            self.settle()

    def settle(self) -> None:
        """Judge the last offer, if it is still waiting."""
        if self._waiting is None:
            return
        (solution, method, network), self._waiting = self._waiting, None
        began = self._budget.clock()
        ranked = rank(network, solution)
        if self._rank is not None and ranked >= self._rank:
            return
        if self._running is not None and not clear_gain(self.network, ranked, self._running):
            return
        if self._previous is not None:
            from meshloom_controller.planning.relabel import relabel

            taken = self._take(relabel(network, solution, self._previous), method, network)
        if self._previous is None or not taken:
            self._take(solution, method, network)
        self._seconds_to_verify = self._budget.clock() - began
        if self._seconds_to_verify > _NOTICEABLE_SECONDS:
            self._rested = self._budget.clock() + _REST_RATIO * self._seconds_to_verify

    def rename(self, methods: dict[str, str]) -> None:
        """Credit the plan to another method, such as one that ran and found nothing better."""
        self.settle()
        if self._plan and self._plan.method in methods:
            self._plan = self._plan.model_copy(update={"method": methods[self._plan.method]})

    def amend(self, change: Callable[[Solution, str], Solution]) -> None:
        """Change the best solution, given with its method. Call it last, since that may lower its rank."""
        self.settle()
        if self.solution and (changed := change(self.solution, self.method)) != self.solution:
            self._take(changed, self.method)

    def budget(self) -> Budget:
        """Return the time that solvers may use, which leaves enough to verify and explain their result."""
        whole = self._budget
        reserve = min(4 * self._seconds_to_verify, whole.remaining() / 3)
        return replace(whole, deadline=whole.deadline - reserve)

    @property
    def method(self) -> str:
        return (self._plan and self._plan.method) or ""

    @property
    def proved(self) -> bool:
        """Say whether the plan serves everything at the least cost possible: in channels, or peak airtime."""
        if self._plan is None or self._rank is None or self._plan.unserved:
            return False
        floor = self.floor if self.network.scenario.objective == "channels" else 0
        return self._rank.cost <= max(floor, self._least_cost)

    def final(self) -> Plan:
        self.settle()
        if self._plan is None or self.solution is None:
            raise SolveFailed("the verifier refused every plan that was found")
        if not self._plan.unserved and self.floor > self._plan.channels_used:
            self._hooks.on_refused(f"a bound of {self.floor} channels is above a plan that serves everything")
            self.floor = 0
        plan = self._plan.model_copy(update={"protection": protection_of(self.network, self.solution)})
        return self._stamped(plan, explain(self.network, self.solution))

    def _take(self, solution: Solution, method: str, network: Network | None = None) -> bool:
        network = network or self.network
        plan = to_plan(network, solution, self._previous).model_copy(update={"method": method})
        if faults := verify(network, plan).faults:
            self._hooks.on_refused(f"{method} made an invalid plan: {faults[0]}")
            return False
        self.network, self.solution, self._plan, self._rank = network, solution, plan, rank(network, solution)
        self._hooks.on_plan(self._stamped(plan, {}))
        return True

    def _stamped(self, plan: Plan, reasons: dict[str, Shortfall]) -> Plan:
        asked, served = plan.asked_mbps or 0.0, plan.served_mbps or 0.0
        return plan.model_copy(
            update={
                "lower_bound": self.floor,
                "optimal": self.proved,
                "served_upper_bound_mbps": max(served, min(asked, round(self.ceiling, 4))),
                "shortfalls": {name: reasons.get(name, _UNFINISHED) for name in plan.unserved},
                "solve_seconds": round(self._budget.clock() - self._began, 4),
            }
        )
