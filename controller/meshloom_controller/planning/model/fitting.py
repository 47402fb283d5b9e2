"""Bring the rates of given routes within the rules, changing as little as possible."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from meshloom_controller.planning.model.airtime import Ledger, airtime_per_mbps
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import lacking
from meshloom_controller.planning.model.solution import PathFlow

ROUNDING = 1e-4
"""Airtime that rounded rates may be off by. The verifier allows ten times as much."""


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
