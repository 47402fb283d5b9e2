"""Why a demand is short: the obstacle that the plan leaves on its route or on its shortest path."""

from collections import defaultdict
from itertools import pairwise
from typing import Literal

from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.model.airtime import Ledger, allowance
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool
from meshloom_controller.planning.model.ranking import channels_of, lacking
from meshloom_controller.planning.model.solution import Hop, PathFlow, Solution
from meshloom_schemas.plan import Shortfall

_FULL = 0.03
"""A link counts as full if what it could still take is worth less airtime than this."""

_COLLIDES = 1.5
"""In the contention model, only a sender that is hidden weighs this much."""
_SPARE_CHANNELS = 3


def explain(network: Network, solution: Solution) -> dict[str, Shortfall]:
    short = {demand: mbps for demand, mbps in enumerate(lacking(network, solution.flows)) if mbps}
    if not short:
        return {}
    inspector = _Inspector(network, solution)
    demands = network.scenario.demands
    return {demands[demand].id: inspector.reason(demand, mbps) for demand, mbps in short.items()}


class _Inspector:
    def __init__(self, network: Network, solution: Solution) -> None:
        self.network, self.tuned = network, solution.tuned
        self.finder = PathFinder(network, channel_pool(network, len(channels_of(solution)) + _SPARE_CHANNELS))
        self.labels = [node.label or node.id for node in network.scenario.nodes]
        self.weak = network.note_on_weak_links
        self.ledger = Ledger(network, solution.flows)
        self.flows: dict[int, list[PathFlow]] = defaultdict(list)
        for flow in solution.flows:
            self.flows[flow.demand].append(flow)

    def reason(self, demand: int, missing: float) -> Shortfall:
        shortest = self.finder.fewest_hops(demand)
        if shortest is None:
            return Shortfall(cause="no_path", detail=self._why_no_path(demand))
        flows = self.flows[demand]
        if not flows:
            return self._obstacle(shortest, missing, "on its shortest path")
        taken = {flow.nodes for flow in flows}
        if len(taken) >= self.network.scenario.max_paths and shortest not in taken:
            spare = self._obstacle(shortest, missing, "on its shortest path")
            if spare.cause == "time_limit":
                detail = f"its shortest path has room, but max_paths is {self.network.scenario.max_paths}"
                return Shortfall(cause="max_paths", detail=detail)
        main = max(flows, key=lambda flow: flow.mbps)
        return self._obstacle(main.nodes, missing, "on its route", main)

    def _why_no_path(self, demand: int) -> str:
        network = self.network
        spec = network.scenario.demands[demand]
        if spec.paths is not None:
            return "none of its given paths can be used: a relay is drained, or a link has no usable channel"
        for backward, end in enumerate(network.ends[demand]):
            if not network.neighbours[end]:
                return f"node {self.labels[end]} has no links"
            if not self.finder.adjacent(end, backward):
                lack = f"no usable channel on any of its links{self.weak}"
                lack = "no radio" if network.radios[end] == () else lack
                return f"node {self.labels[end]} has {lack}"
        barring = " without a drained relay" if self.finder.drained else ""
        source, target = (self.labels[end] for end in network.ends[demand])
        return f"no usable links lead from {source} to {target}{barring}{self.weak}"

    def _ids(self, a: int, b: int) -> tuple[str, str]:
        return self.network.names[a], self.network.names[b]

    def _obstacle(self, path: Path, missing: float, where: str, flow: PathFlow | None = None) -> Shortfall:
        """Walk a path, giving each hop its roomiest channel, and name what stops it."""
        hops: list[Hop] = []
        for place, (a, b) in enumerate(pairwise(path)):
            running = [flow.hops[place]] if flow else []
            open_hops = self._open_hops(a, b, hops)
            if not open_hops and not running:
                return self._no_shared_channel(a, b, where)
            free = [hop for hop in open_hops if not self.ledger.barred(hop, hops)] or open_hops or running
            hops.append(max(free, key=lambda hop: (self.ledger.room([hop])[0], hop in running)))
            if self._is_full(hops[-1:], missing):
                return self._full(hops[-1], hops[-1:], where)
        if self._is_full(hops, missing):
            tightest = self.ledger.room(hops)[1]
            return self._full(
                max(hops, key=lambda hop: tightest in {hop, *self.ledger.loaded.victims(hop)}), hops, where
            )
        room = min(missing, self.ledger.room(hops)[0])
        detail = f"planning ended with room for {room:.3g} Mbit/s more {where}"
        return Shortfall(cause="time_limit", detail=detail)

    def _open_hops(self, a: int, b: int, before: list[Hop]) -> list[Hop]:
        """List the link's hops that need no radio to leave its channel."""
        at_a = self.tuned[a].union(channel for _, _, channel in before[-1:] if channel)
        fits = self.network.fits
        return [
            (a, b, channel)
            for channel in self.finder.channels(a, b)
            if channel is None or (fits(a, at_a | {channel}) and fits(b, self.tuned[b] | {channel}))
        ]

    def _is_full(self, hops: list[Hop], missing: float) -> bool:
        room, tightest = self.ledger.room(hops)
        return not room or (room < missing and self.ledger.slack(tightest) < _FULL)

    def _no_shared_channel(self, a: int, b: int, where: str) -> Shortfall:
        names = self.labels
        detail = (
            f"{where}, {names[a]} and {names[b]} share no channel, and their radios are too few to add one"
        )
        return Shortfall(cause="radios", detail=detail, link=self._ids(a, b))

    def _full(self, hop: Hop, hops: list[Hop], where: str) -> Shortfall:
        a, b, channel = hop
        names, ledger = self.labels, self.ledger
        link, tightest = f"{names[a]}->{names[b]}", ledger.room(hops)[1]
        if channel is None:
            detail = f"{where}, cable {link} is full at {self.network.arcs[a, b].mbps:g} Mbit/s"
            return Shortfall(cause="capacity", detail=detail, link=self._ids(a, b))
        crowded = self._nodes_without_a_radio(a, b)
        cause: Literal["radios", "channels", "airtime"]
        if ledger.slack(tightest) >= _FULL or ledger.barred(tightest):
            cause, tightest = "radios" if crowded else "channels", hop
            detail = f"{where}, an interfering link needs channel {channel} of {link}"
        else:
            cause = "airtime"
            around = f"{names[tightest[0]]}->{names[tightest[1]]}"
            culprits = self._foreign(tightest) + self._hidden(tightest)
            detail = f"airtime around {around} on channel {channel} is full{culprits}"
            detail = f"{where}, {detail}" if tightest in hops else f"{detail}, which blocks {link} {where}"
        if crowded:
            detail += f"; no radio is free for another channel at {' or '.join(crowded)}"
        return Shortfall(cause=cause, detail=detail, link=self._ids(*tightest[:2]))

    def _foreign(self, hop: Hop) -> str:
        share = self.network.scenario.airtime_limit - allowance(self.network, hop)
        return f" (other networks take {share:.0%})" if share > 0 else ""

    def _hidden(self, hop: Hop) -> str:
        """Name the link that costs most through collisions, which an operator cannot see on the map."""
        ledger, names = self.ledger, self.labels
        weights = ledger.loaded.interferers(hop)
        hidden = [
            (factor * ledger.own[other], other) for other, factor in weights.items() if factor >= _COLLIDES
        ]
        if not hidden:
            return ""
        load, (a, b, _) = max(hidden)
        return f" (collisions with {names[a]}->{names[b]} take {load:.0%})" if load >= _FULL else ""

    def _nodes_without_a_radio(self, a: int, b: int) -> list[str]:
        """Name the ends that cannot add any of the channels that the link could otherwise have."""
        crowded = []
        for end in (a, b):
            others = [c for c in self.finder.channels(a, b) if c and c not in self.tuned[end]]
            if others and not any(self.network.fits(end, self.tuned[end] | {c}) for c in others):
                crowded.append(self.labels[end])
        return crowded
