"""A fair plan at once: each demand gets a quick path on quiet channels, then all rates rise together."""

import math
from contextlib import suppress
from itertools import groupby, pairwise

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.model.airtime import Ledger, capacity, weight
from meshloom_controller.planning.model.fitting import NO_ROOM, fill_evenly
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import busy_channels, channel_pool
from meshloom_controller.planning.model.solution import Hop, PathFlow, Solution, Tuning, Unplannable
from meshloom_controller.planning.solvers.backbone import backbone

_DETOURS = 8
_SPARE_CHANNELS = 12
_RETUNE_COST = 0.1
"""The share by which a channel must be quieter, for each radio that has to be tuned to it."""


def fair_start(network: Network, budget: Budget | None = None, *, running: Tuning | None = None) -> Solution:
    """Serve each priority in turn. Prefers the `running` channels, and hurries once the budget has ended."""
    nothing = (frozenset[int](),) * len(network.names)
    router = _Router(network, nothing, running or nothing)
    routed = _route_all(router, budget)
    if not network.scenario.keep_connected:
        return routed
    wanted = {number for number, demand in enumerate(network.scenario.demands) if demand.mbps}
    # A backbone that comes first takes a radio of every node, and puts half of all hops on its channel.
    if not any(map(router.finder.fewest_hops, wanted - {flow.demand for flow in routed.flows})):
        with suppress(Unplannable):
            return Solution(routed.flows, backbone(network, running=running, held=routed.tuned, quick=True))
    return _route_all(_Router(network, backbone(network, running=running), running or nothing), budget)


def _route_all(router: "_Router", budget: Budget | None) -> Solution:
    network, held = router.network, tuple(router.tuned)
    demands, flows = network.scenario.demands, list[PathFlow]()
    waiting = (number for number, demand in enumerate(demands) if demand.mbps)
    order = sorted(waiting, key=lambda number: (-demands[number].priority, -demands[number].mbps))
    for _, level in groupby(order, lambda number: demands[number].priority):
        routes = [router.route(demand, hurry=bool(budget and budget.spent())) for demand in level]
        for flow in fill_evenly(router.granted, [flow for flow in routes if flow]):
            router.granted.add(flow, flow.mbps)
            flows.append(flow)
    busy = busy_channels(network, flows)
    return Solution(tuple(flows), tuple(one | other for one, other in zip(held, busy, strict=True)))


def with_everyone(network: Network, solution: Solution, budget: Budget) -> Solution:
    """Give a route to each demand that a search, short of time, left without one, if there is room."""
    from meshloom_controller.planning.lp.sharing import share_rates  # The greedy start loads no solver.

    demands, flows = network.scenario.demands, list(solution.flows)
    routed = {flow.demand for flow in flows}
    waiting = [number for number, demand in enumerate(demands) if demand.mbps and number not in routed]
    tuned = solution.tuned
    for level in sorted({demands[number].priority for number in waiting}, reverse=True):
        higher = [flow for flow in flows if demands[flow.demand].priority > level]
        router = _Router(network, tuned, tuned)
        router.granted, router.expected = Ledger(network, higher), Ledger(network, flows)
        routes = (
            router.route(each, hurry=budget.spent()) for each in waiting if demands[each].priority == level
        )
        if fresh := [flow for flow in routes if flow]:
            others = [flow for flow in flows if demands[flow.demand].priority <= level]
            flows = [*higher, *share_rates(network, [*others, *fresh], budget, fixed=higher)]
            tuned = tuple(
                one | other for one, other in zip(tuned, busy_channels(network, flows), strict=True)
            )
    return Solution(tuple(flows), tuned)


class _Router:
    def __init__(self, network: Network, held: Tuning, running: Tuning) -> None:
        self.network, self.tuned, self.running = network, list(held), running
        self.finder = PathFinder(network, channel_pool(network, _SPARE_CHANNELS, running))
        self.granted = Ledger(network)
        """The flows of higher priorities, at their final rates."""
        self.expected = Ledger(network)
        """Every route so far at a typical rate, whether or not that fits."""

    def route(self, demand: int, *, hurry: bool) -> PathFlow | None:
        network, blocked = self.network, set[tuple[int, int]]()
        mbps = min(network.scenario.demands[demand].mbps, network.utility.typical_mbps)

        def airtime(a: int, b: int) -> float:
            return math.inf if (a, b) in blocked or self._cannot_meet(a, b) else 1 / network.arcs[a, b].mbps

        while len(blocked) <= _DETOURS and (found := self.finder.cheapest(demand, airtime)):
            path = found[1]
            hops = self._hops(path, mbps, hurry)
            if len(hops) < len(path) - 1:
                blocked.add((path[len(hops)], path[len(hops) + 1]))
                continue
            flow = PathFlow(demand, mbps, path, tuple(channel for _, _, channel in hops))
            self.expected.add(flow, mbps)
            for a, b, channel in hops:
                for end in (a, b):
                    self.tuned[end] |= {channel} if channel else set()
            return flow
        return None

    def _cannot_meet(self, a: int, b: int) -> bool:
        """Say whether all radios at both ends of a wireless link are already on different channels."""
        for end in a, b:
            radios = self.network.radios[end]
            if radios is None or len(self.tuned[end]) < len(radios):
                return False
        return self.tuned[a].isdisjoint(self.tuned[b]) and not self.network.arcs[a, b].wired

    def _hops(self, path: Path, mbps: float, hurry: bool) -> list[Hop]:
        """Give each link its quietest channel, as far as the first link that has none."""
        hops: list[Hop] = []
        for a, b in pairwise(path):
            at_a, at_b = self.tuned[a].union(c for _, _, c in hops[-1:] if c), self.tuned[b]
            offers = []
            for channel in self.finder.channels(a, b):
                hop = (a, b, channel)
                fits = not channel or all(
                    map(self.network.fits, (a, b), (at_a | {channel}, at_b | {channel}))
                )
                if fits and self.granted.has_room(PathFlow(0, 0.0, (a, b), (channel,)), NO_ROOM):
                    retunes = (channel not in at_a | self.running[a]) + (
                        channel not in at_b | self.running[b]
                    )
                    load = 1.0 if hurry else self._load(hops, hop, mbps)
                    offers.append((load * (1 + _RETUNE_COST * retunes), hop))
            if not offers:
                break
            hops.append(min(offers)[1])
        return hops

    def _load(self, earlier: list[Hop], hop: Hop, mbps: float) -> float:
        network = self.network
        own = sum(weight(network, hop, each) / capacity(network, each) for each in (*earlier, hop))
        return network.scenario.airtime_limit - self.expected.slack(hop) + own * mbps
