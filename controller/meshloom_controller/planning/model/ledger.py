"""Airtime accounts for a changing set of flows. Sums are made on demand, so local questions stay cheap."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from meshloom_controller.planning.model.airtime import Hop
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import PathFlow

_NO_AIRTIME = 1e-12


def hops_of(flow: PathFlow) -> list[Hop]:
    return [(a, b, channel) for (a, b), channel in zip(pairwise(flow.nodes), flow.channels, strict=True)]


def capacity(network: Network, hop: Hop) -> float:
    return network.arcs[hop[0], hop[1]].capacity(hop[2])


def allowance(network: Network, hop: Hop) -> float:
    """Return the airtime that the mesh may use around a hop. A cable counts as a medium of its own."""
    a, b, channel = hop
    if channel is None:
        return 1.0
    scenario = network.scenario
    noisy = scenario.nodes[a].foreign_airtime or scenario.nodes[b].foreign_airtime
    return (
        scenario.airtime_limit - network.foreign_airtime(a, b, channel) if noisy else scenario.airtime_limit
    )


def interfere(network: Network, one: Hop, other: Hop) -> bool:
    if one[2] is None or one[2] != other[2]:
        return one == other
    ends = other[:2]
    return not (network.near[one[0]].isdisjoint(ends) and network.near[one[1]].isdisjoint(ends))


class Ledger:
    def __init__(self, network: Network, flows: Iterable[PathFlow] = ()) -> None:
        self.network = network
        self.own: dict[Hop, float] = {}
        """The airtime of each hop that carries load."""
        self._touching: dict[int, dict[int, set[Hop]]] = defaultdict(dict)
        self._heard: dict[int, dict[int, set[Hop]]] = defaultdict(dict)
        self._slack: dict[int | None, dict[Hop, float]] = defaultdict(dict)
        for flow in flows:
            self.add(flow, flow.mbps)

    def add(self, flow: PathFlow, mbps: float) -> None:
        """Book more load along a flow's hops, or less if `mbps` is negative."""
        for hop in hops_of(flow):
            was_loaded = hop in self.own
            self.own[hop] = self.own.get(hop, 0.0) + mbps / capacity(self.network, hop)
            if mbps <= 0 and self.own[hop] < _NO_AIRTIME:
                del self.own[hop]
            a, b, channel = hop
            self._slack.pop(channel, None)
            if channel is not None and was_loaded != (hop in self.own):
                self._heard.pop(channel, None)
                for end in (a, b):
                    self._touching[channel].setdefault(end, set()).symmetric_difference_update((hop,))

    def rivals(self, hop: Hop) -> set[Hop]:
        """Return the loaded hops that interfere with this one, itself included if it is loaded."""
        a, b, channel = hop
        if channel is None:
            return {hop} if hop in self.own else set()
        return self._heard_at(a, channel) | self._heard_at(b, channel)

    def slack(self, hop: Hop) -> float:
        """Return the airtime left around a hop. It may be negative around one that carries nothing."""
        known = self._slack[hop[2]]
        if hop not in known:
            known[hop] = allowance(self.network, hop) - sum(map(self.own.__getitem__, self.rivals(hop)))
        return known[hop]

    def barred(self, hop: Hop) -> bool:
        """Say whether the exclusive model keeps a hop off its channel."""
        return self.network.scenario.model == "exclusive" and bool(self.rivals(hop) - {hop})

    def room(self, hops: list[Hop]) -> tuple[float, Hop]:
        """Return the Mbit/s that can be added along these hops, and the hop whose airtime then runs out."""
        network = self.network
        fresh = [hop for hop in hops if hop not in self.own]
        cost: dict[Hop, float] = defaultdict(float)
        for hop in hops:
            felt = self.rivals(hop).union(other for other in fresh if interfere(network, hop, other))
            if network.scenario.model == "exclusive" and len(felt) > 1:
                return 0.0, hop
            share = 1 / capacity(network, hop)
            for rival in felt:
                cost[rival] += share
        tightest = min(cost, key=lambda hop: self.slack(hop) / cost[hop])
        return max(0.0, self.slack(tightest) / cost[tightest]), tightest

    def _heard_at(self, node: int, channel: int) -> set[Hop]:
        heard = self._heard[channel]
        if node not in heard:
            touching = self._touching[channel]
            ends = filter(touching.__contains__, self.network.near[node])
            heard[node] = set[Hop]().union(*map(touching.__getitem__, ends))
        return heard[node]
