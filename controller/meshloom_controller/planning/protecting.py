"""The planner's last stage: tune more links, so that loaded links and relays get a way around them.

Routes stay as they are. A link is tuned by giving a spare radio its neighbour's channel, which costs nothing,
or by moving a whole cell of radios to that channel, which makes more links share its airtime.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.fitting import fit_rates
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import channels_of, cost_of, lacking
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.protection.exposure import Exposure, is_tuned
from meshloom_controller.planning.protection.shortcuts import Shortcut, shortcuts
from meshloom_controller.planning.solvers.repair.carry import surviving, usable_part
from meshloom_schemas.channels import band_of
from meshloom_schemas.plan import Plan

STEP_SHARES = (0.1, 0.35, 1.0)
"""Of the allowed cost, the most that one move may take in each round. So cheap moves come first."""
_NOISE = 1e-6


def protect(
    network: Network, solution: Solution, previous: Plan | None, budget: Budget, *, is_fresh: bool
) -> Solution:
    """Return the solution with more of its traffic protected, within the scenario's `protection_cost`.

    One that is not fresh follows the running plan, and must not be held up. It moves no busy radio for
    protection, and no radio at all unless it retunes some anyway.
    """
    search = _Search(network, solution, budget)
    if previous and not is_fresh:
        running = usable_part(network, previous).tuned
        search.keep_spare_channels(running)
        if all(now <= before for now, before in zip(search.solution.tuned, running, strict=True)):
            return search.solution
    search.use_spare_radios()
    for share in STEP_SHARES if is_fresh else ():
        search.merge_cells(share * network.scenario.protection_cost)
    # A later solve could win back what protection cost, and would then undo it at each change.
    if previous and (kept := surviving(network, previous)) and _is_safer(network, kept, search.solution):
        return kept
    return search.solution


def loss(network: Network, before: Solution, after: Solution) -> float:
    """Return the share of throughput that is given up: of rates if the mesh is full, and else of headroom."""
    if any(lacking(network, before.flows)):
        served, left = _served(network, before.flows), _served(network, after.flows)
        starves = {flow.demand for flow in before.flows} - {flow.demand for flow in after.flows}
        return 1.0 if starves else max((1 - left[level] / mbps for level, mbps in served.items()), default=0)
    if any(lacking(network, after.flows)):
        return 1.0
    cost = cost_of(network, after)
    return 1 - cost_of(network, before) / cost if cost else 0.0


def _served(network: Network, flows: tuple[PathFlow, ...]) -> dict[int, float]:
    by_priority: dict[int, float] = defaultdict(float)
    for flow in flows:
        by_priority[network.scenario.demands[flow.demand].priority] += flow.mbps
    return by_priority


def _is_safer(network: Network, kept: Solution, new: Solution) -> bool:
    is_cheap = loss(network, new, kept) <= min(network.scenario.protection_cost, 1 - _NOISE)
    share_left = sum(flow.mbps for flow in kept.flows) / (sum(flow.mbps for flow in new.flows) or 1)
    return is_cheap and Exposure(network, kept).total < 0.9 * share_left * Exposure(network, new).total


class _Search:
    def __init__(self, network: Network, solution: Solution, budget: Budget) -> None:
        self._network = network
        self._start = self.solution = solution
        self._budget = budget
        self._spent = 0.0

    def keep_spare_channels(self, running: tuple[frozenset[int], ...]) -> None:
        """Give back the running channels that a repair dropped because no route needs them."""
        tuned = list(self.solution.tuned)
        for node, channels in enumerate(running):
            for channel in sorted(channels - tuned[node]):
                if self._network.fits(node, tuned[node] | {channel}):
                    tuned[node] |= {channel}
        # On a channel that all its neighbours have left, a radio protects nothing, and is free for another.
        for node, needed in enumerate(self.solution.tuned):
            heard = frozenset[int]().union(*(tuned[other] for other in self._network.neighbours[node]))
            tuned[node] &= needed | heard
        self.solution = replace(self.solution, tuned=tuple(tuned))

    def use_spare_radios(self) -> None:
        network, in_use = self._network, sorted(channels_of(self.solution))
        while not self._budget.spent() and (exposure := Exposure(network, self.solution)).total:
            tuned, merged = list(self.solution.tuned), set[int]()
            for shortcut in shortcuts(network, exposure):
                a, b = shortcut.ends
                # A shortcut through blocks that have just been merged may have nothing left to gain.
                if not merged.isdisjoint(shortcut.blocks) or is_tuned(network, tuned, a, b):
                    continue
                for channel in sorted(in_use, key=lambda each: each not in tuned[a] | tuned[b]):
                    if self._carries(a, b, channel) and all(
                        network.fits(n, tuned[n] | {channel}) for n in (a, b)
                    ):
                        tuned[a] |= {channel}
                        tuned[b] |= {channel}
                        merged |= shortcut.blocks
                        break
            if tuple(tuned) == self.solution.tuned:
                return
            self.solution = replace(self.solution, tuned=tuple(tuned))

    def merge_cells(self, most_for_one: float) -> None:
        network, tried = self._network, set[tuple[frozenset[int], int, int]]()
        while not self._budget.spent():
            most = min(self._spent + most_for_one, network.scenario.protection_cost, 1 - 2 * _NOISE) + _NOISE
            for shortcut in shortcuts(network, Exposure(network, self.solution)):
                costed = [(loss(network, self._start, each), each) for each in self._merges(shortcut, tried)]
                cost, merged = min(costed, key=lambda each: each[0], default=(1.0, self.solution))
                if cost <= most:
                    self._spent, self.solution = max(cost, 0.0), merged
                    # A node that had both channels now has a radio to spare.
                    self.use_spare_radios()
                    break
            else:
                return

    def _merges(self, shortcut: Shortcut, tried: set[tuple[frozenset[int], int, int]]) -> Iterator[Solution]:
        """Yield each way to move one end's cell to a channel of the other end."""
        network, tuned, kinds = self._network, self.solution.tuned, self._network.channel_kinds
        for a, b in (shortcut.ends, shortcut.ends[::-1]) if shortcut.gain else ():
            for old, new in ((old, new) for old in sorted(tuned[a]) for new in sorted(tuned[b])):
                alike = band_of(old) == band_of(new) and kinds.get(old) == kinds.get(new)
                if self._budget.spent() or not alike or not self._carries(a, b, new):
                    continue
                cell = self._cell(a, old)
                moved = [each - {old} | {new} if node in cell else each for node, each in enumerate(tuned)]
                if (cell, old, new) not in tried and all(network.fits(node, moved[node]) for node in cell):
                    tried.add((cell, old, new))
                    flows = [_retuned(flow, cell, old, new) for flow in self.solution.flows]
                    yield Solution(tuple(fit_rates(network, flows)), tuple(moved))

    def _cell(self, node: int, channel: int) -> frozenset[int]:
        """Return the nodes that links on this channel join to a node. They can only move together."""
        cell, reached = {node}, [node]
        for here in reached:
            for other in self._network.neighbours[here]:
                if other not in cell and channel in self.solution.tuned[other]:
                    cell.add(other)
                    reached.append(other)
        return frozenset(cell)

    def _carries(self, a: int, b: int, channel: int) -> bool:
        return bool(self._network.arcs[a, b].capacity(channel) and self._network.arcs[b, a].capacity(channel))


def _retuned(flow: PathFlow, cell: frozenset[int], old: int, new: int) -> PathFlow:
    return replace(
        flow, channels=tuple(new if each == old and a in cell else each for a, _, each in flow.hops)
    )
