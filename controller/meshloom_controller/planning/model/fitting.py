"""Bring the rates of given routes within the rules, changing as little as possible."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from heapq import heappop, heappush

from meshloom_controller.planning.model.airtime import Ledger, airtime_per_mbps
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import lacking
from meshloom_controller.planning.model.solution import Hop, PathFlow

ROUNDING = 1e-4
"""Airtime that rounded rates may be off by. The verifier allows ten times as much."""
NO_ROOM = 1e-3
"""A new flow needs more slack than this. Rates that fill the air leave a little, from rounding."""
LEAST_SPLIT = 0.1
"""A route with less than this share of its demand's rate is a sliver: not worth its hops, or reordering."""


def fit_rates(network: Network, flows: Sequence[PathFlow]) -> list[PathFlow]:
    """Slow flows that overdraw a demand or airtime, then let short demands fill the room on their routes."""
    demands = network.scenario.demands
    flows = sorted(
        _within_demands(network, flows), key=lambda flow: (-demands[flow.demand].priority, flow.demand)
    )
    ledger = Ledger(network, flows)
    rates = [flow.mbps for flow in flows]
    own = airtime_per_mbps(network, flows)
    for hop in [hop for hop in ledger.own if ledger.slack(hop) < -ROUNDING or ledger.barred(hop)]:
        loads: dict[int, float] = defaultdict(float)
        for other, factor in ledger.loaded.interferers(hop).items():
            for place, share in own[other].items():
                loads[place] += factor * share
        if network.utility.fair:
            _slow_evenly(ledger, hop, flows, rates, loads)
        # Within a priority, the flow that frees most airtime for each Mbit/s gives way first.
        for place in sorted(loads, key=lambda place: (demands[flows[place].demand].priority, -loads[place])):
            if hop in ledger.own and (ledger.barred(hop) or ledger.slack(hop) < -1e-9):
                cut = (
                    rates[place]
                    if ledger.barred(hop)
                    else min(rates[place], -ledger.slack(hop) / loads[place])
                )
                ledger.add(flows[place], -cut)
                rates[place] -= cut
    missing = lacking(network, (replace(flow, mbps=rate) for flow, rate in zip(flows, rates, strict=True)))
    for place, flow in enumerate(flows):
        if missing[flow.demand] > 0:
            room, tightest = ledger.room(flow.hops)
            if room >= missing[flow.demand] or (room and ledger.slack(tightest) > ROUNDING):
                more = min(room, missing[flow.demand])
                ledger.add(flow, more)
                rates[place] += more
                missing[flow.demand] -= more
    return [replace(flow, mbps=rate) for flow, rate in zip(flows, rates, strict=True) if rate > 1e-9]


def _slow_evenly(
    ledger: Ledger, hop: Hop, flows: Sequence[PathFlow], rates: list[float], loads: Mapping[int, float]
) -> None:
    """Clear a hop's overload by cutting the lowest priority's flows by one factor, then the next one's."""
    priority = {place: ledger.network.scenario.demands[flows[place].demand].priority for place in loads}
    for level in sorted(set(priority.values())):
        places = [place for place in loads if priority[place] == level]
        load = sum(rates[place] * loads[place] for place in places)
        if load and hop in ledger.own and (share := min(1.0, -ledger.slack(hop) / load)) > 0:
            for place in places:
                ledger.add(flows[place], -share * rates[place])
                rates[place] *= 1 - share


def fill_evenly(ledger: Ledger, flows: Sequence[PathFlow]) -> list[PathFlow]:
    """Raise new flows, one for each demand, in step with their floors, each until it is served or blocked."""
    network, loads = ledger.network, ledger.loads_of(flows)
    pace = [network.utility.floors[flow.demand] for flow in flows]
    room = {hop: max(0.0, ledger.slack(hop)) for hop in loads}
    rising = {hop: {place: load * pace[place] for place, load in row.items()} for hop, row in loads.items()}
    rows_of: list[list[Hop]] = [[] for _ in flows]
    for hop, row in loads.items():
        for place in row:
            rows_of[place].append(hop)
    # Each entry is a level at which a flow is served, or the earliest at which a hop's air can be full.
    queue: list[tuple[float, int, Hop | None]] = [(0.0, number, hop) for number, hop in enumerate(loads)]
    for place, flow in enumerate(flows):
        heappush(queue, (network.scenario.demands[flow.demand].mbps / pace[place], ~place, None))
    rates: dict[int, float] = {}
    while len(rates) < len(flows):
        level, number, full = heappop(queue)
        if full and rising[full] and (later := room[full] / sum(rising[full].values())) > level * (1 + 1e-12):
            heappush(queue, (later, number, full))
            continue
        for place in list(rising[full]) if full else {~number} - rates.keys():
            rates[place] = level * pace[place]
            for hop in rows_of[place]:
                room[hop] -= level * rising[hop].pop(place)
    return [replace(flow, mbps=rates[place]) for place, flow in enumerate(flows) if rates[place] > 0]


def scaled_to_fit(
    ledger: Ledger, flows: Sequence[PathFlow], loads: Mapping[Hop, Mapping[int, float]]
) -> list[PathFlow]:
    """Slow each new flow by the worst overload that it adds to. `loads` is `ledger.loads_of(flows)`."""
    factors = [1.0] * len(flows)
    for hop, row in loads.items():
        if (load := sum(flows[place].mbps * each for place, each in row.items())) > ledger.slack(hop):
            for place in row if load else ():
                factors[place] = min(factors[place], ledger.slack(hop) / load)
    slowed = (replace(flow, mbps=flow.mbps * factor) for flow, factor in zip(flows, factors, strict=True))
    return _within_demands(ledger.network, (flow for flow in slowed if flow.mbps > 0))


def slivers(network: Network, flows: Sequence[PathFlow]) -> set[int]:
    """Return the places of the flows that carry nothing, and of each demand's smallest if it is a sliver."""
    by_demand: dict[int, list[tuple[float, int]]] = defaultdict(list)
    found = set()
    for place, flow in enumerate(flows):
        if flow.mbps > 1e-6 * min(network.scenario.demands[flow.demand].mbps, network.utility.typical_mbps):
            by_demand[flow.demand].append((flow.mbps, place))
        else:
            found.add(place)
    for rates in by_demand.values():
        # A demand many times the size of a link needs many routes, each of them small.
        if min(rates)[0] < LEAST_SPLIT * min(sum(mbps for mbps, _ in rates), 2 * max(rates)[0]):
            found.add(min(rates)[1])
    return found


def _within_demands(network: Network, flows: Iterable[PathFlow]) -> list[PathFlow]:
    """Keep each demand's `max_paths` busiest paths, scaled to what it now asks, in the same proportions."""
    by_path: dict[int, dict[tuple[int, ...], list[PathFlow]]] = defaultdict(lambda: defaultdict(list))
    for flow in flows:
        by_path[flow.demand][flow.nodes].append(flow)
    scaled = []
    for demand, paths in by_path.items():
        busiest = sorted(paths.values(), key=lambda group: -sum(flow.mbps for flow in group))
        kept = [flow for group in busiest[: network.scenario.max_paths] for flow in group]
        factor = network.scenario.demands[demand].mbps / sum(flow.mbps for flow in kept)
        factor = 1.0 if factor > 1 - 1e-5 else factor
        scaled += [replace(flow, mbps=flow.mbps * factor) for flow in kept if factor]
    return scaled
