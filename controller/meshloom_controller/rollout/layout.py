"""A plan laid out on real ports: each node's frequencies and forwarding tables."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from meshloom_controller.planning.model.airtime import hop_loads, own_airtime
from meshloom_controller.planning.model.assemble import to_solution
from meshloom_controller.planning.model.network import Arc, Network
from meshloom_controller.planning.model.widths import radio_width
from meshloom_controller.rollout.trees import FallbackTrees, label_of
from meshloom_controller.state.links import Ends, ends_of
from meshloom_controller.state.records import Wiring
from meshloom_schemas.channels import channel_of, mhz_of
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import Hop, Path, Relay, SourceRoute, Tables, Tuning

WEIGHT_SCALE = 100
MOST_PATHS = 256
REPLY_SHARE = 0.05
"""About what acknowledgements send back to a source."""


@dataclass(frozen=True, slots=True)
class PortPair:
    """A pair of ports that some table sends packets between."""

    nodes: Ends
    mhz: int | None
    routed: bool
    """A planned route uses it, not only the fallback tree."""
    loss_db: float = 0.0
    """By how much the channel's width and power limit weaken the link."""


@dataclass(frozen=True, slots=True)
class Layout:
    """A plan as each node's frequencies and forwarding tables."""

    scenario: Scenario
    plan: Plan
    wiring: Wiring
    radios: Mapping[str, tuple[Tuning, ...]]
    tables: Mapping[str, Tables]
    port_pairs: Mapping[Ends, PortPair]
    """By the two ports' MACs."""
    overheard: Mapping[str, Mapping[int, float]]
    """For each node and frequency, the planned airtime of the links near it that are not its own."""

    def assignment(self, node: str) -> dict[str, int | None]:
        """Map each radio's MAC to its planned channel, or to None if it is idle."""
        assigned = zip(self.radios.get(node, ()), self.plan.radios.get(node, ()), strict=False)
        return {tuning.mac: channel for tuning, channel in assigned}


class _Ports:
    """Finds the ports that a hop takes."""

    def __init__(self, network: Network, plan: Plan, wiring: Wiring) -> None:
        self._names, self._neighbours = network.names, network.neighbours
        self._numbers = wiring.numbers
        self._cables = {(a, b): (at_a, at_b) for a, at_a, b, at_b in wiring.cables}
        self._cables |= {(b, a): (at_b, at_a) for (a, b), (at_a, at_b) in self._cables.items()}
        self.tunings: dict[str, tuple[Tuning, ...]] = {}
        self._on: dict[str, dict[int, tuple[str, bool]]] = {}
        resizable = set(wiring.resizable)
        for node, name in enumerate(network.names):
            assigned = list(zip(wiring.radios[name], plan.radios.get(name, ()), strict=True))
            places = ((mac, mhz_of(channel or 0) or rest) for (mac, rest), channel in assigned)
            self.tunings[name] = tuple(
                Tuning(mac, mhz, _width(network, node, place, mhz) if mac in resizable else None)
                for place, (mac, mhz) in enumerate(places)
            )
            idle = {
                channel_of(rest) or 0: (mac, False) for (mac, rest), channel in assigned if channel is None
            }
            self._on[name] = idle | {channel: (mac, True) for (mac, _), channel in assigned if channel}

    def hop(self, a: str, b: str, channel: int | None) -> Hop:
        via, to = (
            self._cables[a, b] if channel is None else (self._on[a][channel][0], self._on[b][channel][0])
        )
        return Hop(via, to, self._numbers[b])

    def best_channel(self, arc: Arc) -> int | None:
        """Choose where unplanned traffic crosses a link: a planned, fast channel that few nodes share."""
        here, there = self._on[self._names[arc.source]], self._on[self._names[arc.target]]
        common = [channel for channel in sorted(here.keys() & there.keys()) if arc.capacity(channel)]
        ends = (arc.source, arc.target) if len(common) > 1 else ()
        nearby = [self._on[self._names[node]] for node in {n for end in ends for n in self._neighbours[end]}]

        def merit(channel: int) -> tuple[int, float, int]:
            planned = here[channel][1] + there[channel][1]
            return planned, arc.capacity(channel), -sum(channel in held for held in nearby)

        return max(common, key=merit, default=None)


def _width(network: Network, node: int, place: int, mhz: int) -> int:
    """An idle radio that rests on a block's primary is as wide as it can be there, like a planned one."""
    spec, channel = network.stated.nodes[node], channel_of(mhz) or 0
    if channel not in network.division or not isinstance(spec.radios, tuple):
        return 20
    radio = spec.radios[place]
    if channel not in (radio.channels or (channel,)):
        return 20
    return radio_width(network.stated, spec, radio, channel, network.width_at(node, channel))


def lay_out(scenario: Scenario, plan: Plan, wiring: Wiring) -> Layout:
    network = Network(scenario, plan.widths_mhz)
    ports = _Ports(network, plan, wiring)
    names = network.names
    port_pairs: dict[Ends, PortPair] = {}

    def cross(a: str, b: str, channel: int | None, *, routed: bool) -> Hop:
        hop = ports.hop(a, b, channel)
        kind = network.channel_kinds.get(channel or 0)
        loss_db = kind.loss_db(network.index[a], network.index[b]) if kind else 0.0
        port_pairs[ends_of(hop.via, hop.to)] = PortPair(ends_of(a, b), mhz_of(channel or 0), routed, loss_db)
        return hop

    arcs = {}
    for (a, b), arc in sorted(network.arcs.items()):
        channel = None if arc.wired else ports.best_channel(arc)
        if arc.wired or channel:
            arcs[a, b] = (cross(names[a], names[b], channel, routed=False), arc.capacity(channel))
    numbers = [wiring.numbers[name] for name in names]
    drained = {index for index, node in enumerate(scenario.nodes) if node.drained}
    gateways = [index for index, node in enumerate(scenario.nodes) if node.gateway]
    fallback = FallbackTrees(numbers, arcs, drained, _most_used_first(network, plan, gateways))

    rates: dict[str, dict[int, dict[tuple[Hop, ...], float]]] = defaultdict(lambda: defaultdict(dict))
    relays: dict[str, dict[int, Relay]] = defaultdict(dict)
    for route in plan.routes:
        steps = zip(pairwise(route.nodes), route.channels, strict=True)
        hops = tuple(cross(a, b, channel, routed=True) for (a, b), channel in steps)
        destination, label = hops[-1].node, _path_label(hops)
        paths = rates[route.nodes[0]][destination]
        paths[hops] = paths.get(hops, 0.0) + route.mbps
        indices = [network.index[name] for name in route.nodes]
        for (here, there), hop in zip(pairwise(indices), hops, strict=True):
            detour = fallback.detour(here, there, indices[-1])
            relays[names[here]][label] = Relay(destination, label, hop, detour)

    tables = {}
    for node, (gateway, spare_gateway) in enumerate(fallback.nearest_two(gateways)):
        name, trees = names[node], fallback.trees_of(node)
        tables[name] = Tables(
            number=numbers[node],
            mode=wiring.mode,
            split=wiring.split,
            flows=tuple(_flow(destination, paths) for destination, paths in sorted(rates[name].items())),
            relays=tuple(relay for _, relay in sorted(relays[name].items())),
            trees=trees,
            active_tree=trees[0].label,
            gateway=gateway,
            spare_gateway=spare_gateway,
        )
    return Layout(scenario, plan, wiring, ports.tunings, tables, port_pairs, _overheard(network, plan))


def _most_used_first(network: Network, plan: Plan, gateways: list[int]) -> list[int]:
    """Order the nodes as destinations: gateways, then the ends of routes by their traffic, then the rest."""
    traffic = [0.0] * len(network.names)
    for route in plan.routes:
        traffic[network.index[route.nodes[-1]]] += route.mbps
        traffic[network.index[route.nodes[0]]] += route.mbps * REPLY_SHARE
    first = set(gateways)
    return sorted(range(len(traffic)), key=lambda node: (node not in first, -traffic[node]))


def _overheard(network: Network, plan: Plan) -> dict[str, dict[int, float]]:
    shares: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for (a, b, channel), share in own_airtime(network, hop_loads(to_solution(network, plan).flows)).items():
        for node in network.zone(a, b) - {a, b}:
            shares[network.names[node]][mhz_of(channel) or 0] += share
    return dict(shares)


def _path_label(hops: tuple[Hop, ...]) -> int:
    return label_of(*(f"{hop.via}{hop.to}{hop.node};".encode() for hop in hops))


def _flow(destination: int, rates: Mapping[tuple[Hop, ...], float]) -> SourceRoute:
    total = sum(rates.values())
    paths = [
        Path(_path_label(hops), max(1, round(WEIGHT_SCALE * mbps / total)), hops)
        for hops, mbps in rates.items()
    ]
    return SourceRoute(
        destination, tuple(sorted(paths, key=lambda path: (-path.weight, path.label))[:MOST_PATHS])
    )
