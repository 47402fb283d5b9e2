"""A valid plan at once: each demand in turn takes its quickest paths, on the first channels that fit."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.model.airtime import Ledger
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool
from meshloom_controller.planning.model.solution import Hop, PathFlow, Solution, Tuning
from meshloom_controller.planning.solvers.backbone import backbone

SLIVER = 0.01
"""A flow below this share of both its demand and its slowest link is not worth the radios it takes."""

_DETOURS = 3
_SPARE_CHANNELS = 64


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


class _Draft(NamedTuple):
    """The first hops of a flow, not yet committed."""

    mbps: float
    hops: tuple[Hop, ...]
    loads: dict[Hop, float]
    """The load that each Mbit/s adds around each hop, its own included."""


class _Packer:
    def __init__(self, network: Network, tuned: Tuning, running: Tuning) -> None:
        self.network, self.running = network, running
        self.tuned = list(tuned)
        self.flows: list[PathFlow] = []
        self.in_use = {channel for channels in tuned for channel in channels}
        self.finder = PathFinder(network, channel_pool(network, _SPARE_CHANNELS, running))
        self.ledger = Ledger(network)

    def serve(self, demand: int) -> None:
        scenario, arcs = self.network.scenario, self.network.arcs
        asked = missing = scenario.demands[demand].mbps
        used: list[Path] = []
        blocked: set[tuple[int, int]] = set()
        while missing > 1e-9 and len(blocked) <= _DETOURS:
            path = self._next_path(demand, blocked, used if len(used) >= scenario.max_paths else None)
            if path is None:
                return
            least = min(missing, SLIVER * min(asked, *(arcs[link].mbps for link in pairwise(path))))
            draft = _Draft(missing, (), {})
            for link in pairwise(path):
                longer = self._best_hop(draft, *link)
                if longer is None or longer.mbps < least:
                    blocked.add(link)
                    break
                draft = longer
            else:
                self._commit(PathFlow(demand, draft.mbps, path, tuple(hop[2] for hop in draft.hops)))
                missing -= draft.mbps
                used += [] if path in used else [path]

    def _next_path(
        self, demand: int, blocked: set[tuple[int, int]], only: Sequence[Path] | None
    ) -> Path | None:
        arcs = self.network.arcs
        if only is None:
            found = self.finder.cheapest(
                demand, lambda *link: math.inf if link in blocked else 1 / arcs[link].mbps
            )
            return found[1] if found else None
        usable = (path for path in only if blocked.isdisjoint(pairwise(path)))
        return min(usable, key=lambda path: sum(1 / arcs[link].mbps for link in pairwise(path)), default=None)

    def _best_hop(self, draft: _Draft, a: int, b: int) -> _Draft | None:
        """Add a hop on the first channel that keeps the draft's rate, or else on the roomiest."""
        at_a, at_b = self.tuned[a].union(c for _, _, c in draft.hops[-1:] if c), self.tuned[b]
        kept_a, kept_b = at_a | self.running[a], at_b | self.running[b]
        fits, best = self.network.fits, None
        for channel in sorted(
            self.finder.channels(a, b),
            key=lambda c: (
                (c not in kept_a) + (c not in kept_b),
                (c not in at_a) + (c not in at_b),
                c not in self.in_use,
            ),
        ):
            if channel is None or (fits(a, at_a | {channel}) and fits(b, at_b | {channel})):
                changed = self.ledger.extend(draft.hops, draft.loads, (a, b, channel))
                mbps = min(draft.mbps, *(self.ledger.slack(hop) / load for hop, load in changed.items()))
                if best is None or mbps > best.mbps:
                    best = _Draft(mbps, (*draft.hops, (a, b, channel)), draft.loads | changed)
                if mbps >= draft.mbps:
                    break
        return best

    def _commit(self, flow: PathFlow) -> None:
        self.flows.append(flow)
        self.ledger.add(flow, flow.mbps)
        for a, b, channel in flow.hops:
            if channel is not None:
                self.in_use.add(channel)
                self.tuned[a] |= {channel}
                self.tuned[b] |= {channel}
