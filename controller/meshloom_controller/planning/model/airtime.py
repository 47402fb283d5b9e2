"""The solvers' airtime account. The verifier keeps its own.

The *load* around a hop is the weighted sum of the airtime of the hops on its channel, its own included.
In the shared and exclusive models each weight is 0 or 1, and contention.py defines the others.
A cable is a medium of its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Hop, PathFlow, RadioHop
from meshloom_schemas.channels import band_of

_NO_AIRTIME = 1e-12


def capacity(network: Network, hop: Hop) -> float:
    return network.arcs[hop[0], hop[1]].capacity(hop[2])


def allowance(network: Network, hop: Hop) -> float:
    """Return the most load that the mesh may put around a hop."""
    a, b, channel = hop
    return 1.0 if channel is None else network.scenario.airtime_limit - network.foreign_airtime(a, b, channel)


def weight(network: Network, victim: Hop, source: Hop) -> float:
    """Return the load that each unit of the source's airtime puts on the victim."""
    if victim[2] is None or victim[2] != source[2]:
        return float(victim == source)
    ends = source[:2]
    if network.weighted:
        return network.weights(victim[2]).weight(victim[:2], ends)
    return float(not (network.near[victim[0]].isdisjoint(ends) and network.near[victim[1]].isdisjoint(ends)))


def hop_loads(flows: Iterable[PathFlow]) -> dict[Hop, float]:
    """Return the Mbit/s on every link and channel that carries any."""
    loads: dict[Hop, float] = defaultdict(float)
    for flow in flows:
        for hop in flow.hops:
            loads[hop] += flow.mbps
    return dict(loads)


def own_airtime(network: Network, loads: Mapping[Hop, float]) -> dict[RadioHop, float]:
    """Return each loaded wireless link's Mbit/s divided by its capacity, which must not be zero."""
    return {(a, b, c): mbps / capacity(network, (a, b, c)) for (a, b, c), mbps in loads.items() if c}


def airtime_per_mbps(network: Network, flows: Iterable[PathFlow]) -> dict[Hop, dict[int, float]]:
    """For each hop, return the airtime that 1 Mbit/s of each flow takes on it, by the flow's place."""
    shares: dict[Hop, dict[int, float]] = defaultdict(dict)
    for place, flow in enumerate(flows):
        for hop in flow.hops:
            shares[hop][place] = 1 / capacity(network, hop)
    return dict(shares)


def airtime_around(network: Network, loads: Mapping[Hop, float]) -> dict[RadioHop, float]:
    """Return what `airtime_limit` bounds: the load around each loaded link, plus foreign networks'."""
    own = own_airtime(network, loads)
    if not network.weighted:
        ledger = Ledger(network)
        ledger.book(own.items())
        return {hop: network.scenario.airtime_limit - ledger.slack(hop) for hop in own}
    # Weighing only the loaded links spares a caller that wants just these figures the whole table.
    around: dict[RadioHop, float] = {}
    for channel in {hop[2] for hop in own}:
        hops = [hop for hop in own if hop[2] == channel]
        sums = network.contention_on(channel).among([hop[:2] for hop in hops], band_of(channel)) @ [
            own[hop] for hop in hops
        ]
        around |= {
            hop: load + network.foreign_airtime(*hop) for hop, load in zip(hops, sums.tolist(), strict=True)
        }
    return around


def peak_airtime(network: Network, flows: Iterable[PathFlow]) -> float:
    return max(airtime_around(network, hop_loads(flows)).values(), default=0.0)


class HopSet:
    """A set of hops, indexed to find those that interfere with any given hop."""

    def __init__(self, network: Network, hops: Iterable[Hop] = ()) -> None:
        self._network = network
        self._at: dict[int | None, dict[int, set[Hop]]] = defaultdict(lambda: defaultdict(set))
        """By channel and node."""
        self._members: dict[int, bytearray] = defaultdict(lambda: bytearray(len(network.contention.arcs)))
        """In the contention model: by channel and link number."""
        for hop in hops:
            self.add(hop)

    def add(self, hop: Hop) -> None:
        for end in hop[:2]:
            self._at[hop[2]][end].add(hop)
        if self._network.weighted and hop[2]:
            self._members[hop[2]][self._network.contention.number[hop[:2]]] = 1

    def remove(self, hop: Hop) -> None:
        for end in hop[:2]:
            self._at[hop[2]][end].remove(hop)
        if self._network.weighted and hop[2]:
            self._members[hop[2]][self._network.contention.number[hop[:2]]] = 0

    def interferers(self, victim: Hop) -> dict[Hop, float]:
        """Return the members that put load on a hop, with their weights. A member is among its own."""
        return self._find(victim, as_victim=True)

    def victims(self, source: Hop) -> dict[Hop, float]:
        """Return the members on which a hop puts load, with the weights."""
        return self._find(source, as_victim=False)

    def _find(self, hop: Hop, *, as_victim: bool) -> dict[Hop, float]:
        a, b, channel = hop
        at = self._at[channel]
        if channel is None or not at:
            return {hop: 1.0} if hop in at.get(a, ()) else {}
        if self._network.weighted:
            table = self._network.weights(channel)
            found = table.among(
                table.by_victim if as_victim else table.by_source, (a, b), self._members[channel]
            )
            links = table.links
            return {(*links[number], channel): factor for number, factor in found}
        nodes = at.keys() & self._network.zone(a, b)
        return dict.fromkeys(set[Hop]().union(*map(at.__getitem__, nodes)), 1.0)


class Ledger:
    """The load around every hop, for a changing set of flows. Sums are made only when asked for."""

    def __init__(self, network: Network, flows: Iterable[PathFlow] = ()) -> None:
        self.network = network
        self.own: dict[Hop, float] = {}
        """The airtime of each hop that carries traffic."""
        self.loaded = HopSet(network)
        self._slack: dict[Hop, float] = {}
        """Of loaded hops, kept up to date once known."""
        self._idle_slack: dict[int | None, dict[Hop, float]] = defaultdict(dict)
        """Of other hops, forgotten when their channel changes."""
        for flow in flows:
            self.add(flow, flow.mbps)

    def add(self, flow: PathFlow, mbps: float) -> None:
        """Book more traffic along a flow's hops, or less if `mbps` is negative."""
        self.book((hop, mbps / capacity(self.network, hop)) for hop in flow.hops)

    def book(self, airtimes: Iterable[tuple[Hop, float]]) -> None:
        for hop, airtime in airtimes:
            if hop not in self.own:
                self.loaded.add(hop)
            self.own[hop] = self.own.get(hop, 0.0) + airtime
            self._idle_slack.pop(hop[2], None)
            for victim, factor in self.loaded.victims(hop).items() if self._slack else ():
                if victim in self._slack:
                    self._slack[victim] -= factor * airtime
            if airtime <= 0 and self.own[hop] < _NO_AIRTIME:
                del self.own[hop]
                self._slack.pop(hop, None)
                self.loaded.remove(hop)

    def slack(self, hop: Hop) -> float:
        """Return the load that may still be added around a hop. Around an idle one it may be negative."""
        known = self._slack if hop in self.own else self._idle_slack[hop[2]]
        if hop not in known:
            load = sum(factor * self.own[other] for other, factor in self.loaded.interferers(hop).items())
            known[hop] = allowance(self.network, hop) - load
        return known[hop]

    def barred(self, hop: Hop, earlier: Sequence[Hop] = ()) -> bool:
        """Say whether the exclusive model keeps a hop off its channel, after these hops of its path."""
        return self.network.scenario.model == "exclusive" and (
            bool(self.loaded.interferers(hop).keys() - {hop})
            or any(weight(self.network, hop, other) for other in earlier)
        )

    def has_room(self, flow: PathFlow, least: float) -> bool:
        """Say whether there is this much slack around a flow's hops and all that they put load on."""
        return all(self.slack(each) > least for hop in flow.hops for each in (hop, *self.loaded.victims(hop)))

    def loads_of(self, flows: Sequence[PathFlow]) -> dict[Hop, dict[int, float]]:
        """For each hop that more flows would affect, return the load that 1 Mbit/s of each adds, by place."""
        own = airtime_per_mbps(self.network, flows)
        fresh = HopSet(self.network, own)
        affected = dict.fromkeys([*own, *(victim for hop in own for victim in self.loaded.victims(hop))])
        result = {}
        for hop in affected:
            loads = result[hop] = dict[int, float]()
            for other, factor in fresh.interferers(hop).items():
                for place, share in own[other].items():
                    loads[place] = loads.get(place, 0.0) + factor * share
        return result

    def extend(self, path: Sequence[Hop], loads: Mapping[Hop, float], hop: Hop) -> dict[Hop, float]:
        """Given the `loads` that 1 Mbit/s along a path adds, return those that one more hop changes."""
        network, share = self.network, 1 / capacity(self.network, hop)
        alike = [other for other in path if other[2] == hop[2]]
        felt = self.loaded.victims(hop) | {other: weight(network, other, hop) for other in alike}
        changed = {other: loads.get(other, 0.0) + share * factor for other, factor in felt.items() if factor}
        if hop not in self.own:
            changed[hop] = sum(weight(network, hop, each) / capacity(network, each) for each in (*alike, hop))
        return changed

    def room(self, hops: Sequence[Hop]) -> tuple[float, Hop]:
        """Return the Mbit/s that can be added along these hops, and the hop whose airtime then runs out."""
        loads: dict[Hop, float] = {}
        for place, hop in enumerate(hops):
            if self.barred(hop, hops[:place]):
                return 0.0, hop
            loads |= self.extend(hops[:place], loads, hop)
        tightest = min(loads, key=lambda hop: self.slack(hop) / loads[hop])
        return max(0.0, self.slack(tightest) / loads[tightest]), tightest
