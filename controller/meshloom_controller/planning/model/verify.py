"""Judge a plan by the rules of its scenario. Every plan passes here before it leaves the planner.

It counts airtime and connectivity by itself, so that a fault in the solvers' accounting cannot hide.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from itertools import pairwise

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import busy_channels
from meshloom_controller.planning.model.solution import Hop, PathFlow, RadioHop
from meshloom_controller.planning.model.widths import pinned_widths
from meshloom_schemas.channels import band_of, channels_in
from meshloom_schemas.plan import Plan, Route
from meshloom_schemas.scenario import Scenario

AIRTIME_SLACK = 1e-3
MBPS_SLACK = 5e-3
"""Both allow for the rounded rates in a plan file."""


@dataclass(frozen=True, slots=True)
class Verdict:
    faults: list[str]
    """One sentence for each broken rule."""
    channels_used: int
    asked_mbps: float
    served_mbps: float
    peak_airtime: float

    @property
    def valid(self) -> bool:
        return not self.faults


def verify(network: Network, plan: Plan) -> Verdict:
    unsound = list(_division_faults(network.stated, plan))
    network = network.divided({} if unsound else plan.widths_mhz)
    flows, faults = _read_routes(network, plan.routes)
    faults += unsound
    loads: dict[Hop, float] = defaultdict(float)
    for flow in flows:
        for hop in flow.hops:
            loads[hop] += flow.mbps
    around = _airtime_around(network, loads)
    tuned: Sequence[AbstractSet[int]] = busy_channels(network, flows)
    if "radios" in plan.model_fields_set:
        listed = [{channel for channel in plan.radios.get(name, ()) if channel} for name in network.names]
        faults += _radio_faults(network, plan, tuned, listed)
        tuned = listed
    used = set[int]().union(*tuned)
    carried = [0.0] * len(network.ends)
    for flow in flows:
        carried[flow.demand] += flow.mbps
    faults += _split_faults(network, flows)
    faults += _channel_faults(network, tuned, used)
    faults += _connection_faults(network, tuned)
    faults += _load_faults(network, loads)
    faults += [
        f"airtime around {_link(network, a, b)} on channel {channel} is {airtime:.3f}, "
        f"above the limit of {network.scenario.airtime_limit:g}"
        for (a, b, channel), airtime in around.items()
        if airtime > network.scenario.airtime_limit + AIRTIME_SLACK
    ]
    faults += _claim_faults(network, plan, carried, len(used))
    asked = [demand.mbps for demand in network.scenario.demands]
    return Verdict(
        faults,
        channels_used=len(used),
        asked_mbps=round(sum(asked), 4),
        served_mbps=round(sum(map(min, asked, carried)), 4),
        peak_airtime=round(max(around.values(), default=0.0), 4),
    )


def _division_faults(scenario: Scenario, plan: Plan) -> Iterator[str]:
    used = {channel for radios in plan.radios.values() for channel in radios if channel}
    used.update(channel for route in plan.routes for channel in route.channels if channel)
    owners: dict[int, int] = {}
    for primary, width in sorted((dict.fromkeys(used, 20) | plan.widths_mhz).items()):
        if width not in scenario.widths_mhz:
            yield f"channel {primary} is {width} MHz wide, which widths_mhz does not allow"
        elif width > 20 and not scenario.has_block(primary, width):
            yield f"the allowed channels hold no block of {width} MHz at channel {primary}"
        for other in sorted({owners.setdefault(each, primary) for each in channels_in(primary, width)}):
            if other != primary:
                yield f"the blocks at channels {other} and {primary} overlap"
    for channel, width in pinned_widths(scenario).items():
        if plan.widths_mhz.get(channel, 20) < width:
            yield f"channel {channel} is pinned to {width} MHz, and the plan has no such block"


def _read_routes(network: Network, routes: Iterable[Route]) -> tuple[list[PathFlow], list[str]]:
    """Return the sound routes as flows, and a fault for each of the others."""
    numbers = {demand.id: number for number, demand in enumerate(network.scenario.demands)}
    flows, faults = [], []
    for place, route in enumerate(routes):
        if route.demand not in numbers:
            faults.append(f"routes[{place}] is for demand {route.demand}, which does not exist")
        elif fault := _route_fault(network, route, numbers[route.demand]):
            faults.append(f"routes[{place}], for demand {route.demand}, {fault}")
        else:
            nodes = tuple(network.index[name] for name in route.nodes)
            flows.append(PathFlow(numbers[route.demand], route.mbps, nodes, route.channels))
    return flows, faults


def _route_fault(network: Network, route: Route, number: int) -> str | None:
    demand = network.scenario.demands[number]
    if (route.nodes[0], route.nodes[-1]) != (demand.source, demand.target):
        return f"does not lead from {demand.source} to {demand.target}"
    if len(set(route.nodes)) < len(route.nodes):
        return "visits a node twice"
    if len(route.channels) != len(route.nodes) - 1:
        return f"has {len(route.channels)} channels for {len(route.nodes) - 1} hops"
    for (a, b), channel in zip(pairwise(route.nodes), route.channels, strict=True):
        arc = network.arcs.get((network.index.get(a, -1), network.index.get(b, -1)))
        if arc is None:
            return f"uses link {a}->{b}, which does not exist"
        if arc.wired != (channel is None):
            return f"gives cable {a}->{b} a channel" if arc.wired else f"gives link {a}->{b} no channel"
        if not arc.capacity(channel):
            in_band = not arc.bands or band_of(channel or 0) in arc.bands
            why = "where its signal is too weak" if in_band else "in a band where it does not exist"
            return f"uses link {a}->{b} on channel {channel}, {why}"
    if demand.paths is not None and route.nodes not in demand.paths:
        return "is not among the given paths"
    for name in route.nodes[1:-1]:
        if network.scenario.nodes[network.index[name]].drained:
            return f"is relayed by drained node {name}"
    return None


def _interfering(network: Network, hops: Iterable[Hop]) -> Iterator[tuple[RadioHop, set[RadioHop]]]:
    """Pair each wireless hop with those on its channel that interfere with it, itself included."""
    wireless = [(a, b, channel) for a, b, channel in hops if channel]
    touching: dict[int, dict[int, list[RadioHop]]] = defaultdict(lambda: defaultdict(list))
    for hop in wireless:
        for end in hop[:2]:
            touching[hop[2]][end].append(hop)
    for a, b, channel in wireless:
        at = touching[channel]
        yield (a, b, channel), {other for node in at.keys() & network.zone(a, b) for other in at[node]}


def _airtime_around(network: Network, loads: dict[Hop, float]) -> dict[RadioHop, float]:
    own = {hop: mbps / network.arcs[hop[:2]].capacity(hop[2]) for hop, mbps in loads.items()}
    around: dict[RadioHop, float] = {}
    if network.weighted:
        for channel in {channel for _, _, channel in own if channel}:
            links = [(a, b) for a, b, c in own if c == channel]
            sums = network.contention_on(channel).among(links, band_of(channel)) @ [
                own[a, b, channel] for a, b in links
            ]
            around |= {(a, b, channel): load for (a, b), load in zip(links, sums.tolist(), strict=True)}
    else:
        around = {hop: sum(map(own.__getitem__, others)) for hop, others in _interfering(network, loads)}
    return {hop: load + network.foreign_airtime(*hop) for hop, load in around.items()}


def _split_faults(network: Network, flows: Iterable[PathFlow]) -> Iterator[str]:
    paths: dict[int, set[tuple[int, ...]]] = defaultdict(set)
    for flow in flows:
        paths[flow.demand].add(flow.nodes)
    most = network.scenario.max_paths
    for demand, taken in paths.items():
        if len(taken) > most:
            name = network.scenario.demands[demand].id
            yield f"demand {name} is split over {len(taken)} paths, and max_paths is {most}"


def _radio_faults(
    network: Network, plan: Plan, needed: Sequence[AbstractSet[int]], listed: Sequence[AbstractSet[int]]
) -> Iterator[str]:
    for name, assigned in plan.radios.items():
        if name not in network.index and any(assigned):
            yield f"radios are tuned on node {name}, which does not exist"
    for node, (name, radios) in enumerate(zip(network.names, network.radios, strict=True)):
        for channel in sorted(needed[node] - listed[node]):
            yield f"node {name} has no radio on channel {channel}, which its routes use"
        assigned = plan.radios.get(name, ())
        if network.scenario.min_spacing_mhz and len(listed[node]) < sum(map(bool, assigned)):
            yield f"node {name} has two radios on one channel, which min_spacing_mhz forbids"
        for place, held in enumerate(assigned):
            if radios is None or held is None:
                continue
            if place >= len(radios):
                yield f"node {name} has no radio number {place + 1} to hold channel {held}"
            elif held not in (radios[place] or (held,)):
                yield f"radio number {place + 1} of node {name} cannot hold channel {held}"


def _channel_faults(network: Network, tuned: Sequence[AbstractSet[int]], used: set[int]) -> Iterator[str]:
    scenario = network.scenario
    if scenario.channels is not None and (barred := used.difference(scenario.channels)):
        yield f"channels {sorted(barred)} are not allowed"
    apart = f" at least {scenario.min_spacing_mhz} MHz apart" if scenario.min_spacing_mhz else ""
    for node, channels in enumerate(tuned):
        if channels and network.assign_radios(node, channels) is None:
            yield f"the radios of node {network.names[node]} cannot hold channels {sorted(channels)}{apart}"


def _connection_faults(network: Network, tuned: Sequence[AbstractSet[int]]) -> Iterator[str]:
    if not network.scenario.keep_connected:
        return
    reached: set[int] = set()
    frontier = [(node, node) for node in reversed(range(len(tuned)))]
    while frontier:
        last, start = frontier.pop()
        if start in reached:
            continue
        if last != start:
            yield f"the channels cut the mesh apart between {network.names[last]} and {network.names[start]}"
        reached.add(start)
        part = [start]
        for a in part:
            for b in set(network.neighbours[a]) - reached:
                arcs = network.arcs[a, b], network.arcs[b, a]
                if arcs[0].wired or any(arc.capacity(c) for c in tuned[a] & tuned[b] for arc in arcs):
                    reached.add(b)
                    part.append(b)
                else:
                    frontier.append((a, b))


def _load_faults(network: Network, loads: dict[Hop, float]) -> Iterator[str]:
    for (a, b, channel), mbps in loads.items():
        if channel is None and mbps > (capacity := network.arcs[a, b].mbps) * (1 + AIRTIME_SLACK):
            yield f"cable {_link(network, a, b)} carries {mbps:.3f} Mbit/s, more than its {capacity:g}"
    if network.scenario.model == "exclusive":
        for hop, around in _interfering(network, loads):
            for other in sorted(each for each in around if each > hop)[:1]:
                links = f"{_link(network, *hop[:2])} and {_link(network, *other[:2])}"
                yield f"links {links} interfere and share channel {hop[2]}"


def _claim_faults(network: Network, plan: Plan, carried: Sequence[float], channels: int) -> Iterator[str]:
    """Check what the plan says of itself."""
    demands = network.scenario.demands
    missing = {demand.id: max(0.0, demand.mbps - mbps) for demand, mbps in zip(demands, carried, strict=True)}
    for name, mbps in missing.items():
        if abs(mbps - (claimed := plan.unserved.get(name, 0.0))) > MBPS_SLACK:
            yield f"demand {name} lacks {mbps:.3f} Mbit/s, and the plan says {claimed:.3f}"
    for name in plan.unserved:
        if name not in missing:
            yield f"unserved names demand {name}, which does not exist"
    if plan.channels_used != channels:
        yield f"channels_used says {plan.channels_used}, and the plan uses {channels}"
    if plan.lower_bound > channels and not plan.unserved and max(missing.values(), default=0) <= MBPS_SLACK:
        yield f"lower_bound says {plan.lower_bound}, and the plan serves everything on {channels} channels"


def _link(network: Network, a: int, b: int) -> str:
    return f"{network.names[a]}->{network.names[b]}"
