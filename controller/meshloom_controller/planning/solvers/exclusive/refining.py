"""Serve more by ruin and recreate: drop a few demands around one that is short, and put them back."""

import itertools
import math
import random
from collections.abc import Iterator

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.solvers.exclusive.allocation import Allocation
from meshloom_controller.planning.solvers.exclusive.problem import TINY_MBPS, bits

_PATIENCE = 150
"""Rounds without a gain, for each demand, before the search gives up."""
_MOST_DROPPED = 5
_TEMPERATURE = 0.1
"""The loss that a round may usually cause, as a share of the mean demand."""


class Refiner:
    def __init__(self, start: Allocation, chance: random.Random) -> None:
        problem = start.problem
        self._start, self._chance = start, chance
        self._levels = problem.by_priority()

    def gains(self, budget: Budget) -> Iterator[Allocation]:
        """Yield each allocation that serves more than the last."""
        current = best = self._start
        problem = current.problem
        tolerance = _TEMPERATURE * sum(problem.asked) / max(1, len(problem.demands))
        hopeless: set[int] = set()
        idle = 0
        while idle < _PATIENCE * len(problem.demands) and not budget.spent():
            short = [demand for demand in problem.demands if current.lacks(demand) and demand not in hopeless]
            if not short:
                return
            target = self._chance.choice(short)
            if (path := problem.finder.fewest_hops(target)) is None:
                hopeless.add(target)
                continue
            trial = self._round(current, target, problem.network.near[self._chance.choice(path)], short)
            idle += 1
            if self._loss(current, trial) <= tolerance * self._chance.expovariate(1):
                current = trial
                if self._loss(best, trial) < 0:
                    best, idle = trial, 0
                    yield best

    def _round(self, current: Allocation, target: int, area: frozenset[int], short: list[int]) -> Allocation:
        problem, chance = current.problem, self._chance
        crossing = [
            d for d, rates in current.rates.items() if any(not area.isdisjoint(path) for path in rates)
        ]
        nearby = [demand for demand in short if not area.isdisjoint(problem.network.ends[demand])]
        moved = {target}
        for group in (crossing, nearby):
            moved.update(chance.sample(group, min(len(group), chance.randint(1, _MOST_DROPPED))))
        trial = current.copy()
        for demand in moved:
            trial.drop(demand)
        demands = problem.network.scenario.demands
        for demand in sorted(
            moved, key=lambda d: (-demands[d].priority, chance.random() / (1 + 3 * (d == target)))
        ):
            self._insert(trial, demand)
        return trial

    def _insert(self, allocation: Allocation, demand: int) -> None:
        chance, tried = self._chance, set[tuple[int, ...]]()
        avoid = chance.getrandbits(allocation.used.bit_length()) if chance.random() < 0.5 else 0

        def cost(a: int, b: int) -> float:
            if allocation.spare((a, b)) > 8 * TINY_MBPS:
                return 0.3 * chance.random()
            if (a, b) in allocation.problem.cables or not allocation.free((a, b)):
                return math.inf
            return 1 + chance.random() + allocation.lacks(demand) / allocation.problem.network.arcs[a, b].mbps

        while allocation.lacks(demand) and len(tried) <= allocation.problem.network.scenario.max_paths:
            found = allocation.problem.finder.cheapest(demand, cost)
            if found is None or found[1] in tried:
                return
            tried.add(found[1])
            allocation.fill(demand, found[1], avoid)

    def _loss(self, before: Allocation, after: Allocation) -> float:
        """Return how much less is served at the highest priority where there is a difference."""
        for level in self._levels:
            loss = sum(map(after.lacks, level)) - sum(map(before.lacks, level))
            if abs(loss) > 1e-7:
                return loss
        return 0.0


def without_a_channel(allocation: Allocation) -> Allocation | None:
    """Take away the least used channel and the demands on it. None if every channel is reserved."""
    reserved = {bit for held in set(allocation.held) for bit in bits(held)}
    users = {
        bit: {link for link, mask in allocation.channels.items() if mask & bit}
        for bit in bits(allocation.used)
    }
    victim = min(users.keys() - reserved, key=lambda bit: (len(users[bit]), -bit), default=None)
    if victim is None:
        return None
    smaller = allocation.copy()
    smaller.allowed = allocation.used & ~victim
    for demand, rates in allocation.rates.items():
        if any(link in users[victim] for path in rates for link in itertools.pairwise(path)):
            smaller.drop(demand)
    return smaller
