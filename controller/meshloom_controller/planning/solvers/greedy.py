"""A valid plan at once: each demand in turn takes its quickest paths, on the first channels that fit."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import pairwise

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Arc, Network
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.solvers.backbone import Seating, Tuning, backbone, channel_pool

SLIVER = 0.01
"""A flow below this share of both its demand and its slowest link is not worth the radios it takes."""

_DETOURS = 3
_SPARE_CHANNELS = 64

Path = tuple[int, ...]
Hop = tuple[int, int, int | None]


def first_fit(network: Network, budget: Budget | None = None, *, running: Tuning | None = None) -> Solution:
    """Serve demands by priority, then size, until the budget ends. Prefers the `running` channels.

    For the exclusive model it serves nothing, and only keeps the mesh connected.
    """
    scenario = network.scenario
    nothing = (frozenset[int](),) * len(network.names)
    tuned = backbone(network, running=running) if scenario.keep_connected else nothing
    if scenario.model == "exclusive":
        return Solution((), tuned)
    packer = _Packer(network, tuned, running or nothing)
    demands = scenario.demands
    for demand in sorted(range(len(demands)), key=lambda d: (-demands[d].priority, -demands[d].mbps)):
        if budget and budget.spent():
            break
        packer.serve(demand)
    return Solution(tuple(packer.flows), tuple(packer.tuned))


@dataclass(frozen=True, slots=True)
class _Draft:
    """The first hops of a flow, not yet committed."""

    mbps: float
    hops: tuple[Hop, ...]
    cost: dict[Hop, float]
    """The airtime that each Mbit/s adds around each link, its own included."""
    room: dict[Hop, float]
    """The airtime left around those of its own links that carry no load yet."""


class _Packer:
    def __init__(self, network: Network, tuned: Tuning, running: Tuning) -> None:
        self.network, self.running = network, running
        self.tuned = list(tuned)
        self.flows: list[PathFlow] = []
        self.seating = Seating(network)
        self.in_use = {channel for channels in tuned for channel in channels}
        self.pool = channel_pool(network, _SPARE_CHANNELS, running)
        self.airtime: dict[Hop, float] = {}
        self.room: dict[Hop, float] = {}
        self.loaded: dict[int, dict[int, list[Hop]]] = {channel: {} for channel in self.pool}
        """By channel and node, the links that carry load."""
        self.drained = {node for node, spec in enumerate(network.scenario.nodes) if spec.drained}
        self.steps = [
            [(b, 1 / network.arcs[a, b].mbps) for b in around] for a, around in enumerate(network.neighbours)
        ]

    def serve(self, demand: int) -> None:
        scenario = self.network.scenario
        asked = missing = scenario.demands[demand].mbps
        used: list[Path] = []
        blocked: set[tuple[int, int]] = set()
        while missing > 1e-9 and len(blocked) <= _DETOURS:
            path = self._next_path(demand, blocked, used if len(used) >= scenario.max_paths else None)
            if path is None:
                return
            arcs = [self.network.arcs[hop] for hop in pairwise(path)]
            least = min(missing, SLIVER * min(asked, *(arc.mbps for arc in arcs)))
            draft = _Draft(missing, (), {}, {})
            for arc in arcs:
                longer = self._best_hop(draft, arc)
                if longer is None or longer.mbps < least:
                    blocked.add((arc.source, arc.target))
                    break
                draft = longer
            else:
                self._commit(demand, path, draft)
                missing -= draft.mbps
                used += [] if path in used else [path]

    def _next_path(
        self, demand: int, blocked: Collection[tuple[int, int]], only: Sequence[Path] | None
    ) -> Path | None:
        given = self.network.scenario.demands[demand].paths
        if only is None and given is None:
            return self._quickest(*self.network.ends[demand], blocked)
        paths = only or [tuple(self.network.index[name] for name in path) for path in given or ()]
        usable = (
            path
            for path in paths
            if self.drained.isdisjoint(path[1:-1]) and not any(hop in blocked for hop in pairwise(path))
        )
        arcs = self.network.arcs
        return min(usable, key=lambda path: sum(1 / arcs[hop].mbps for hop in pairwise(path)), default=None)

    def _quickest(self, source: int, target: int, blocked: Collection[tuple[int, int]]) -> Path | None:
        best, frontier = {source: 0.0}, [(0.0, source)]
        before: dict[int, int] = {}
        while frontier:
            cost, node = heappop(frontier)
            if node == target:
                path = [target]
                while path[-1] != source:
                    path.append(before[path[-1]])
                return tuple(reversed(path))
            if cost > best[node] or (node in self.drained and node != source):
                continue
            for other, step in self.steps[node]:
                if cost + step < best.get(other, math.inf) and (node, other) not in blocked:
                    best[other], before[other] = cost + step, node
                    heappush(frontier, (cost + step, other))
        return None

    def _best_hop(self, draft: _Draft, arc: Arc) -> _Draft | None:
        """Add a hop on the first channel that keeps the draft's rate, or else on the roomiest."""
        a, b = arc.source, arc.target
        if arc.wired:
            hop = (a, b, None)
            room = {} if hop in self.room else {hop: 1.0}
            mbps = min(draft.mbps, self.room.get(hop, 1.0) * arc.mbps)
            return _Draft(mbps, (*draft.hops, hop), draft.cost | {hop: 1 / arc.mbps}, draft.room | room)
        arriving = {channel for _, _, channel in draft.hops[-1:] if channel is not None}
        at_a, at_b, zone = self.tuned[a] | arriving, self.tuned[b], self.network.zone(a, b)
        kept_a, kept_b = at_a | self.running[a], at_b | self.running[b]
        best = None
        for channel in sorted(
            self.pool,
            key=lambda c: (
                (c not in kept_a) + (c not in kept_b),
                (c not in at_a) + (c not in at_b),
                c not in self.in_use,
            ),
        ):
            fits = self.seating.fits(a, at_a | {channel}) and self.seating.fits(b, at_b | {channel})
            if fits and arc.capacity(channel):
                longer = self._extended(draft, arc, channel, zone)
                if longer.mbps >= draft.mbps:
                    return longer
                if best is None or longer.mbps > best.mbps:
                    best = longer
        return best

    def _extended(self, draft: _Draft, arc: Arc, channel: int, zone: frozenset[int]) -> _Draft:
        hop, share = (arc.source, arc.target, channel), 1 / arc.capacity(channel)
        loaded = self.loaded[channel]
        rivals = dict.fromkeys(link for node in loaded.keys() & zone for link in loaded[node])
        own = [(a, b, c) for a, b, c in draft.hops if c == channel and (a in zone or b in zone)]
        room = dict(draft.room)
        added = {link: draft.cost.get(link, 0.0) + share for link in (*rivals, *own)}
        if hop not in self.room:
            free = self.network.scenario.airtime_limit - self.network.foreign_airtime(*hop)
            room[hop] = free - sum(self.airtime[link] for link in rivals)
            added[hop] = share + sum(1 / self.network.arcs[a, b].capacity(channel) for a, b, _ in own)
        mbps = min((room[link] if link in room else self.room[link]) / added[link] for link in added)
        return _Draft(min(mbps, draft.mbps), (*draft.hops, hop), draft.cost | added, room)

    def _commit(self, demand: int, path: Path, draft: _Draft) -> None:
        self.room |= draft.room
        for link, cost in draft.cost.items():
            self.room[link] -= cost * draft.mbps
        for hop in draft.hops:
            a, b, channel = hop
            if channel is None:
                continue
            if hop not in self.airtime:
                self.in_use.add(channel)
                for end in (a, b):
                    self.loaded[channel].setdefault(end, []).append(hop)
                    self.tuned[end] |= {channel}
            share = draft.mbps / self.network.arcs[a, b].capacity(channel)
            self.airtime[hop] = self.airtime.get(hop, 0.0) + share
        self.flows.append(PathFlow(demand, draft.mbps, path, tuple(channel for _, _, channel in draft.hops)))
