"""From a solver's solution to a plan file, and back."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from itertools import pairwise, zip_longest

from meshloom_controller.planning.model.airtime import peak_airtime
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import channels_of, lacking
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_schemas.plan import Plan, Route

Assignments = Mapping[str, Sequence[int | None]]


def to_plan(network: Network, solution: Solution, previous: Plan | None = None) -> Plan:
    """Write a solution as a plan, without bounds or reasons. Channels keep the radios they had before."""
    flows = _merged(solution.flows)
    demands = network.scenario.demands
    missing = lacking(network, flows)
    asked = sum(demand.mbps for demand in demands)
    radios = _assign_radios(network, solution, previous.radios if previous else {})
    resized = {each for each, _ in network.division.items() ^ previous.widths_mhz.items()} if previous else ()
    return Plan(
        channels_used=len(channels_of(solution)),
        asked_mbps=round(asked, 4),
        served_mbps=round(asked - sum(missing), 4),
        peak_airtime=round(peak_airtime(network, flows), 4),
        radios_retuned=radios_retuned(previous.radios, radios, resized) if previous else None,
        radios=radios,
        widths_mhz=network.division,
        routes=tuple(
            Route(
                demand=demands[flow.demand].id,
                mbps=flow.mbps,
                nodes=tuple(network.names[node] for node in flow.nodes),
                channels=flow.channels,
            )
            for flow in flows
        ),
        unserved={demand.id: _tidy(mbps) for demand, mbps in zip(demands, missing, strict=True) if mbps},
    )


def to_solution(network: Network, plan: Plan) -> Solution:
    """Read a plan by index, less the nodes and routes that the network cannot have. It may not be valid."""
    demands = {demand.id: number for number, demand in enumerate(network.scenario.demands)}
    tuned = [{channel for channel in plan.radios.get(name, ()) if channel} for name in network.names]
    flows = []
    for route in plan.routes:
        nodes = tuple(network.index.get(name, -1) for name in route.nodes)
        flow = PathFlow(demands.get(route.demand, -1), route.mbps, nodes, route.channels)
        if _exists(network, flow):
            flows.append(flow)
            for (a, b), channel in zip(pairwise(nodes), flow.channels, strict=True):
                if channel is not None:
                    tuned[a].add(channel)
                    tuned[b].add(channel)
    return Solution(tuple(flows), tuple(map(frozenset, tuned)))


def radios_retuned(before: Assignments, after: Assignments, resized: Container[int] = ()) -> int:
    """Count the radios that take, leave or change a channel or its width, on nodes that both plans have."""
    return sum(
        old != new or new in resized
        for name in before.keys() & after.keys()
        for old, new in zip_longest(before[name], after[name])
    )


def _exists(network: Network, flow: PathFlow) -> bool:
    if flow.demand < 0 or (flow.nodes[0], flow.nodes[-1]) != network.ends[flow.demand]:
        return False
    return len(flow.channels) == len(flow.nodes) - 1 and all(
        link in network.arcs and network.arcs[link].capacity(channel) > 0
        for link, channel in zip(pairwise(flow.nodes), flow.channels, strict=True)
    )


def _assign_radios(
    network: Network, solution: Solution, previous: Assignments
) -> dict[str, tuple[int | None, ...]]:
    radios = {}
    for node, (name, channels) in enumerate(zip(network.names, solution.tuned, strict=True)):
        assigned = network.assign_radios(node, channels, previous.get(name, ()))
        # Channels that do not fit are written all the same, for the verifier to refuse.
        radios[name] = tuple(sorted(channels)) if assigned is None else assigned
    return radios


def _merged(flows: Sequence[PathFlow]) -> list[PathFlow]:
    totals: dict[tuple[int, tuple[int, ...], tuple[int | None, ...]], float] = defaultdict(float)
    for flow in sorted(flows, key=lambda flow: flow.demand):
        totals[flow.demand, flow.nodes, flow.channels] += flow.mbps
    return [
        PathFlow(demand, _tidy(mbps), nodes, channels)
        for (demand, nodes, channels), mbps in totals.items()
        if mbps > 1e-9
    ]


def _tidy(mbps: float) -> float:
    return round(mbps, 6) if mbps >= 0.1 else float(f"{mbps:.6g}")
