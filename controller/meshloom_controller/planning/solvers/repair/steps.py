"""The steps of a repair, from the cheapest to the widest. Each runs only while something is still owed."""

from collections import defaultdict
from collections.abc import Callable, Collection
from functools import cached_property

from meshloom_controller.planning.bounds import served_ceiling
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.paths import PathFinder
from meshloom_controller.planning.lp.sharing import share_rates
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool
from meshloom_controller.planning.model.ranking import channels_of, lacking
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.shortfalls import explain
from meshloom_controller.planning.solvers.repair.carry import carry_over
from meshloom_controller.planning.solvers.repair.goal import Goal, due_mbps, is_fair_enough
from meshloom_controller.planning.solvers.repair.least_change import least_change
from meshloom_controller.planning.solvers.repair.neighbourhood import Area, Width, nearest_demands, open_up
from meshloom_controller.planning.solvers.repair.reroute import Rerouter
from meshloom_controller.planning.solvers.repair.tuning import leave_running, reconnect
from meshloom_schemas.plan import Plan

_WIDTHS = (Width(4, 2, 0, 0.03), Width(8, 3, 12, 0.15), Width(16, 4, 30, 0.5))
_FRUITLESS_WIDTHS = 2
_NEIGHBOURS = 40
_BATCH = 40
_CEILING_SECONDS = 0.1
_SPARE_CHANNELS = 8


def run(
    network: Network, previous: Plan, budget: Budget, seed: int, kernel_ready: Callable[[], bool]
) -> Solution | None:
    job = _Repair(network, previous, budget, seed)
    if network.utility.fair and job.hurt and kernel_ready() and job.reconnect() and job.search():
        job.top_up(previous)
        return job.shared()
    job.reroute(0, retuning=[False])
    if not job.reconnect():
        return None
    if not job.shares_out_well():
        job.reroute(_NEIGHBOURS, retuning=[False, True])
    if not job.shares_out_well():
        job.widen()
    if job.goal.retunes(job.solution.tuned) > 1 and not any(job.goal.deficit(job.solution.flows)):
        job.solve(_WIDTHS[0])
    job.top_up(previous)
    return job.shared()


class _Repair:
    def __init__(self, network: Network, previous: Plan, budget: Budget, seed: int) -> None:
        self.network, self.seed, self._whole_budget = network, seed, budget
        self.budget = budget.share(0.8) if network.utility.fair else budget
        self._shared: tuple[Solution, Solution] | None = None
        self.solution = carry_over(network, previous)
        self.finder = PathFinder(network, self._channel_pool())
        self.goal = Goal(network, self.solution.tuned, due_mbps(network, previous))
        self.cores: dict[int, set[int]] = defaultdict(set)
        """For each demand, the nodes around which to look for routes."""
        numbers = {demand.id: number for number, demand in enumerate(network.scenario.demands)}
        for route in previous.routes:
            if route.demand in numbers:
                known = filter(network.index.__contains__, route.nodes)
                self.cores[numbers[route.demand]].update(map(network.index.__getitem__, known))
        self._last_area: Area | None = None
        self.hurt = self._routable(self.goal.owed(self.solution.flows))

    def _channel_pool(self) -> list[int]:
        network, in_use = self.network, channels_of(self.solution)
        pool = in_use.union(channel_pool(network, len(in_use) + _SPARE_CHANNELS))
        return sorted(pool, key=lambda channel: (channel not in in_use, channel))

    def _routable(self, demands: Collection[int]) -> list[int]:
        """Keep the demands that have a path, most urgent first. The others are due nothing."""
        routable = []
        for demand in demands:
            if path := self.finder.fewest_hops(demand):
                self.cores[demand].update(path)
                routable.append(demand)
            else:
                self.goal.due[demand] = 0.0
        return sorted(routable, key=lambda demand: (-self.goal.weight[demand], -self.goal.due[demand]))

    def _owed(self) -> list[int]:
        owed = self.goal.owed(self.solution.flows)
        return sorted(owed, key=lambda demand: (-self.goal.weight[demand], -owed[demand]))

    def _offer(self, solution: Solution | None) -> bool:
        if solution is None or not self.goal.prefers(solution, self.solution):
            return False
        self.solution = solution
        return True

    def search(self) -> bool:
        """In full air, one new route changes the rates of many. The priced search weighs that quickest."""
        from meshloom_controller.planning.solvers.anneal.mending import mend

        found = mend(self.network, self.solution, self.hurt, self.budget.share(0.7), self.seed)
        if found is None:
            return False
        found = Solution(found.flows, leave_running(self.finder, found.tuned, self.goal.running))
        if not is_fair_enough(self.network, self.goal.due, found.flows):
            return False
        self.solution, self._shared = found, (found, found)
        return True

    def shared(self) -> Solution:
        """Return the solution, under fair sharing with all rates solved again."""
        solution = self.solution
        if not self.network.utility.fair or not any(lacking(self.network, solution.flows)):
            return solution
        if self._shared is None or self._shared[0] is not solution:
            flows = share_rates(self.network, solution.flows, self._whole_budget)
            self._shared = solution, Solution(tuple(flows), solution.tuned)
        return self._shared[1]

    def shares_out_well(self) -> bool:
        """In full air no repair restores every rate, so a fair one ends once the loss is spread thin."""
        return self.network.utility.fair and is_fair_enough(self.network, self.goal.due, self.shared().flows)

    def reconnect(self) -> bool:
        joined = reconnect(self.finder, self.solution, self.goal.running, self.budget.share(0.3))
        if joined is not None and joined is not self.solution:
            self.solution = joined
            self.hurt = (
                self._routable(self.goal.owed(joined.flows)) if self.network.utility.fair else self.hurt
            )
            self.reroute(0, retuning=[False])
        return joined is not None

    def reroute(self, neighbours: int, retuning: list[bool]) -> None:
        """Move the owed demands and this many others, in batches, so that each LP stays small."""
        owed, budget = self._owed(), self.budget.share(0.8 if True in retuning else 0.3)
        for start in range(0, len(owed), _BATCH):
            if budget.spent() or not any(self.goal.deficit(self.solution.flows)):
                return
            batch = owed[start : start + _BATCH]
            core = set[int]().union(*(self.cores[demand] for demand in batch))
            if neighbours:
                batch += nearest_demands(self.network, self.solution.flows, core, neighbours)
            rerouter = Rerouter(
                self.finder, self.goal, self.solution, {d: self.cores[d] for d in batch}, budget
            )
            for may_retune in retuning:
                if any(self.goal.deficit(self.solution.flows)):
                    turn = budget if may_retune == retuning[-1] else budget.share(0.6)
                    self._offer(rerouter.run(turn, may_retune=may_retune))

    def widen(self) -> None:
        """Give CP-SAT ever larger neighbourhoods, while enough is owed and could still be served."""
        failures = 0
        for width in _WIDTHS:
            if self.goal.is_met_closely(self.solution.flows, widened=width is not _WIDTHS[0]):
                return
            if failures == _FRUITLESS_WIDTHS or self._at_ceiling():
                return
            if self.solve(width):
                self.reroute(_NEIGHBOURS, retuning=[False, True])
            else:
                failures += 1

    @cached_property
    def _ceiling(self) -> float:
        return served_ceiling(self.network, self.budget.share(0.2).capped(_CEILING_SECONDS))

    def _at_ceiling(self) -> bool:
        flows = self.solution.flows
        if any(self.goal.deficit(flows)[:-1]):
            return False
        price = self.goal.retune_price(self.goal.owed(flows))
        return sum(flow.mbps for flow in flows) + price >= self._ceiling

    def solve(self, width: Width) -> bool:
        """Free a neighbourhood and hand it to CP-SAT. Say whether that helped."""
        if self.budget.spent():
            return False
        changed = [n for n, channels in enumerate(self.solution.tuned) if channels != self.goal.running[n]]
        area = open_up(self.finder, self.solution, self._owed() or self.hurt, changed, width)
        if area == self._last_area:
            return False
        self._last_area = area
        return self._offer(
            least_change(self.finder, self.goal, self.solution, area, width.effort, self.budget, self.seed)
        )

    def top_up(self, previous: Plan) -> None:
        """Turn to demands that were short before, but only those whose obstacle has gone or is outranked."""
        network, flows = self.network, self.solution.flows
        # Under fair sharing most demands are short, and the new rates give them any air that has come free.
        revivable = any(reason.cause == "no_path" for reason in previous.shortfalls.values())
        if (
            self.budget.spent()
            or not previous.unserved
            or (network.utility.fair and self.hurt and not revivable)
        ):
            return
        specs, reasons = network.scenario.demands, explain(network, self.solution)
        lowest = min((specs[flow.demand].priority for flow in flows), default=0)
        revived, unblocked, outranking = [], [], []
        for demand, spec in enumerate(specs):
            now, before = reasons.get(spec.id), previous.shortfalls.get(spec.id)
            if now is None or now.cause == "no_path" or spec.id not in previous.unserved:
                continue
            if before and before.cause == "no_path":
                revived.append(demand)
            elif spec.priority > lowest:
                outranking.append(demand)
            elif now.cause == "time_limit" and not (before and before.cause == "time_limit"):
                unblocked.append(demand)
        self._raise_dues(revived, _NEIGHBOURS, [False, True])
        self._raise_dues(outranking, _NEIGHBOURS, [False])
        self._raise_dues(unblocked, 0, [False] if self.hurt else [False, True])

    def _raise_dues(self, demands: list[int], neighbours: int, retuning: list[bool]) -> None:
        if not demands:
            return
        specs, missing = self.network.scenario.demands, lacking(self.network, self.solution.flows)
        self.goal.due = [spec.mbps - mbps for spec, mbps in zip(specs, missing, strict=True)]
        for demand in self._routable(demands):
            self.goal.due[demand] = specs[demand].mbps
        self.reroute(neighbours, retuning)
