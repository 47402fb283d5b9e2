"""The previous plan, carried over to a changed scenario without giving any radio a new channel."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from meshloom_controller.planning.model.airtime import Hop
from meshloom_controller.planning.model.assemble import to_solution
from meshloom_controller.planning.model.ledger import Ledger, capacity, hops_of
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import lacking
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.solvers.backbone import Islands, Seating, Tuning
from meshloom_schemas.plan import Plan

ROUNDING = 1e-4
"""Airtime that rounded rates may be off by. The verifier allows ten times as much."""


def surviving(network: Network, previous: Plan) -> Solution | None:
    """Return what still works of the previous plan; None if it no longer keeps the mesh connected."""
    solution = carry_over(network, previous)
    return solution if is_connected(network, solution.tuned) else None


def carry_over(network: Network, previous: Plan) -> Solution:
    """Return a solution that keeps every rule, except perhaps `keep_connected`."""
    before = to_solution(network, previous)
    seating = Seating(network)
    tuned = tuple(
        _still_held(seating, network, node, channels, previous.radios.get(network.names[node], ()))
        for node, channels in enumerate(before.tuned)
    )
    flows = [flow for flow in before.flows if _is_allowed(network, flow) and is_tuned(flow, tuned)]
    return Solution(tuple(fit_rates(network, flows)), tuned)


def is_tuned(flow: PathFlow, tuned: Tuning) -> bool:
    return all(c is None or (c in tuned[a] and c in tuned[b]) for a, b, c in hops_of(flow))


def islands_of(network: Network, tuned: Tuning) -> Islands:
    """Return the parts into which these channels cut the mesh."""
    joined = (
        (a, b)
        for (a, b), arc in network.arcs.items()
        if arc.wired or (any(map(arc.capacity, tuned[a] & tuned[b])) if arc.bands else tuned[a] & tuned[b])
    )
    return Islands(len(tuned), joined)


def is_connected(network: Network, tuned: Tuning) -> bool:
    if not network.scenario.keep_connected:
        return True
    islands = islands_of(network, tuned)
    return islands.count <= 1 or all(islands.of(a) == islands.of(b) for a, b in network.arcs)


def fit_rates(network: Network, flows: Sequence[PathFlow]) -> list[PathFlow]:
    """Slow flows that overdraw a demand or airtime, then let short demands fill the room on their routes."""
    demands = network.scenario.demands
    flows = sorted(
        _within_demands(network, flows), key=lambda flow: (-demands[flow.demand].priority, flow.demand)
    )
    ledger = Ledger(network, flows)
    rates = [flow.mbps for flow in flows]
    users: dict[Hop, list[int]] = defaultdict(list)
    for place, flow in enumerate(flows):
        for hop in hops_of(flow):
            users[hop].append(place)
    for hop in [hop for hop in ledger.own if ledger.slack(hop) < -ROUNDING or ledger.barred(hop)]:
        weight: dict[int, float] = defaultdict(float)
        for rival in ledger.rivals(hop):
            for place in users[rival]:
                weight[place] += 1 / capacity(network, rival)
        # Within a priority, the flow that frees most airtime for each Mbit/s gives way first.
        for place in sorted(
            weight, key=lambda place: (demands[flows[place].demand].priority, -weight[place])
        ):
            if hop in ledger.own and (ledger.barred(hop) or ledger.slack(hop) < -1e-9):
                cut = (
                    rates[place]
                    if ledger.barred(hop)
                    else min(rates[place], -ledger.slack(hop) / weight[place])
                )
                ledger.add(flows[place], -cut)
                rates[place] -= cut
    missing = lacking(network, (replace(flow, mbps=rate) for flow, rate in zip(flows, rates, strict=True)))
    for place, flow in enumerate(flows):
        if missing[flow.demand] > 0:
            room, tightest = ledger.room(hops_of(flow))
            if room >= missing[flow.demand] or (room and ledger.slack(tightest) > ROUNDING):
                more = min(room, missing[flow.demand])
                ledger.add(flow, more)
                rates[place] += more
                missing[flow.demand] -= more
    return [replace(flow, mbps=rate) for flow, rate in zip(flows, rates, strict=True) if rate > 1e-9]


def _still_held(
    seating: Seating, network: Network, node: int, channels: frozenset[int], seats: Sequence[int | None]
) -> frozenset[int]:
    """Keep the channels that are still allowed, each on the radio that it had."""
    allowed, radios = network.scenario.channels, network.radios[node]
    held = frozenset[int]()
    for channel in sorted(channels, key=lambda c: seats.index(c) if c in seats else len(seats)):
        place = seats.index(channel) if channel in seats else len(radios or ())
        refused = radios and place < len(radios) and channel not in (radios[place] or (channel,))
        if not refused and (allowed is None or channel in allowed) and seating.fits(node, held | {channel}):
            held |= {channel}
    return held


def _is_allowed(network: Network, flow: PathFlow) -> bool:
    scenario = network.scenario
    given = scenario.demands[flow.demand].paths
    return (
        len(set(flow.nodes)) == len(flow.nodes)
        and not any(scenario.nodes[node].drained for node in flow.nodes[1:-1])
        and (given is None or tuple(network.names[node] for node in flow.nodes) in given)
    )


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
