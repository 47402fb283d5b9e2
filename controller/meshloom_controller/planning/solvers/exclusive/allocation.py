"""The channels and rates given out so far: E_c and E_d in the paper. It is valid at every step."""

import copy
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Self

from meshloom_controller.planning.graph.cliques import Link
from meshloom_controller.planning.graph.paths import Path
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.solvers.exclusive.problem import (
    TINY_MBPS,
    ExclusiveProblem,
    Rates,
    bits,
    link_loads,
)

Grant = tuple[Link, int]
"""A link and the bit of a channel that it gains."""


class Allocation:
    def __init__(
        self, problem: ExclusiveProblem, held: Sequence[int] = (), limit: float | None = None
    ) -> None:
        nodes = len(problem.network.names)
        self.problem = problem
        self.held = held or [0] * nodes
        """For each node, the channels that it keeps in order to stay connected."""
        self.limit = limit or problem.network.scenario.airtime_limit
        self.allowed = problem.all_channels
        self.rates: dict[int, Rates] = {}
        self.channels: dict[Link, int] = {}
        self.load: dict[Link, float] = {}
        self._capacity: dict[Link, float] = {}
        self._busy = [0] * nodes
        """For each node, the channels of its own links."""
        self._heard = [0] * nodes
        """For each node, the channels of links with an end near it."""
        self._reserved = _union(self.held)
        self._users: dict[int, int] = {}
        self.used = self._reserved

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.rates, twin.channels, twin.load = self.rates.copy(), self.channels.copy(), self.load.copy()
        twin._capacity, twin._users = self._capacity.copy(), self._users.copy()
        twin._busy, twin._heard = self._busy.copy(), self._heard.copy()
        return twin

    def emptied(self) -> "Allocation":
        empty = Allocation(self.problem, self.held, self.limit)
        empty.allowed = self.allowed
        return empty

    def lacks(self, demand: int) -> float:
        missing = self.problem.asked[demand] - sum(self.rates.get(demand, {}).values())
        return missing if missing > TINY_MBPS else 0.0

    def spare(self, link: Link) -> float:
        arc = self.problem.network.arcs[link]
        return (arc.mbps if arc.wired else self._capacity.get(link, 0.0)) - self.load.get(link, 0.0)

    def free(self, link: Link) -> int:
        """Return the channels that no interfering link has, and that both ends could hold."""
        a, b = link
        quiet = self.allowed & ~(self._heard[a] | self._heard[b])
        return quiet and quiet & self._addable(a, 0) & self._addable(b, 0)

    def grants_for(self, loads: Mapping[Link, float], avoid: int = 0) -> list[Grant] | None:
        """Return the channels that these further loads need, or None if they do not fit.

        As in the paper: first a link's spare capacity, then a channel in use out of range, then a new one.
        """
        grants: list[Grant] = []
        used = self.used
        for link, mbps in loads.items():
            missing = mbps - self.spare(link)
            while missing > TINY_MBPS:
                bit, capacity = self._pick(link, grants, used & ~avoid)
                if not bit:
                    return None
                grants.append((link, bit))
                used |= bit
                missing -= capacity
        return grants

    def grant(self, link: Link, bit: int) -> None:
        self.channels[link] = self.channels.get(link, 0) | bit
        self._capacity[link] = self._capacity.get(link, 0.0) + self._capacity_on(link, bit)
        self._users[bit] = self._users.get(bit, 0) + 1
        self.used |= bit
        for end in link:
            self._busy[end] |= bit
        for node in self.problem.network.zone(*link):
            self._heard[node] |= bit

    def carry(self, demand: int, rates: Rates) -> None:
        """Add flows to links that have room for them."""
        before = self.rates.get(demand, {})
        self.rates[demand] = before | {path: before.get(path, 0.0) + mbps for path, mbps in rates.items()}
        for link, mbps in link_loads(rates.items()).items():
            self.load[link] = self.load.get(link, 0.0) + mbps

    def fill(self, demand: int, path: Path, avoid: int = 0) -> None:
        """Serve as much more of a demand as one path can take."""
        taken = self.rates.get(demand, {})
        if path not in taken and len(taken) >= self.problem.network.scenario.max_paths:
            return
        sliver = dict.fromkeys(pairwise(path), 4 * TINY_MBPS)
        while self.lacks(demand) and (grants := self.grants_for(sliver, avoid)) is not None:
            for link, bit in grants:
                self.grant(link, bit)
            self.carry(demand, {path: min(self.lacks(demand), *map(self.spare, sliver))})

    def drop(self, demand: int) -> None:
        """Take a demand out, and free the channels that its links no longer need."""
        for link, mbps in link_loads(self.rates.pop(demand, {}).items()).items():
            self.load[link] -= mbps
            self.trim(link)

    def trim(self, link: Link) -> None:
        for bit in reversed(list(bits(self.channels.get(link, 0)))):
            if self.spare(link) + TINY_MBPS >= self._capacity_on(link, bit):
                self._revoke(link, bit)

    def solution(self) -> Solution:
        """Spread each path's rate over its links' channels, loading those of one link evenly."""
        room: dict[Link, list[tuple[int | None, float]]] = {}
        for link, mask in self.channels.items():
            share = self.load.get(link, 0.0) / self._capacity[link]
            room[link] = [
                (c, share * self.problem.capacity(link, c, self.limit)) for c in self.problem.channels(mask)
            ]
        flows = [
            flow
            for demand, rates in self.rates.items()
            for path, mbps in rates.items()
            for flow in _split(demand, path, mbps, room)
        ]
        tuned = (held | busy for held, busy in zip(self.held, self._busy, strict=True))
        return Solution(tuple(flows), tuple(frozenset(self.problem.channels(mask)) for mask in tuned))

    def _pick(self, link: Link, grants: Sequence[Grant], preferred: int) -> tuple[int, float]:
        free = 0 if link in self.problem.cables else self.free(link)
        a, b = link
        near_a, near_b = self.problem.network.near[a], self.problem.network.near[b]
        at_a = at_b = 0
        for other, bit in grants:
            if not (near_a.isdisjoint(other) and near_b.isdisjoint(other)):
                free &= ~bit
                at_a |= bit if a in other else 0
                at_b |= bit if b in other else 0
        if at_a or at_b:
            free &= self._addable(a, at_a) & self._addable(b, at_b)
        for group in (free & self.held[a] & self.held[b], free & preferred, free):
            for bit in bits(group):
                if (capacity := self._capacity_on(link, bit)) > 8 * TINY_MBPS:
                    return bit, capacity
        return 0, 0.0

    def _addable(self, node: int, also: int) -> int:
        return self.problem.addable(node, self.held[node] | self._busy[node] | also)

    def _capacity_on(self, link: Link, bit: int) -> float:
        return self.problem.capacity(link, self.problem.pool[bit.bit_length() - 1], self.limit)

    def _revoke(self, link: Link, bit: int) -> None:
        self.channels[link] &= ~bit
        self._capacity[link] -= self._capacity_on(link, bit)
        if not self.channels[link]:
            del self.channels[link], self._capacity[link]
        self._users[bit] -= 1
        if not self._users[bit]:
            self.used &= ~bit | self._reserved
        for end in link:
            self._busy[end] &= ~bit
        near = self.problem.network.near
        others = {node for node, busy in enumerate(self._busy) if busy & bit}
        for node in self.problem.network.zone(*link):
            if near[node].isdisjoint(others):
                self._heard[node] &= ~bit


def _union(masks: Sequence[int]) -> int:
    union = 0
    for mask in masks:
        union |= mask
    return union


def _split(
    demand: int, path: Path, mbps: float, room: dict[Link, list[tuple[int | None, float]]]
) -> list[PathFlow]:
    """Cut a path's rate wherever one of its links runs out of a channel."""
    queues = [room.get(link, [(None, 0.0)]) for link in pairwise(path)]
    flows = []
    while mbps > TINY_MBPS:
        # A link's last channel takes whatever is left, rounding errors included.
        rate = min([mbps, *(queue[-1][1] for queue in queues if len(queue) > 1)])
        flows.append(PathFlow(demand, rate, path, tuple(queue[-1][0] for queue in queues)))
        mbps -= rate
        for queue in queues:
            channel, left = queue.pop()
            if left - rate > TINY_MBPS or not queue:
                queue.append((channel, left - rate))
    return flows
