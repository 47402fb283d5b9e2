"""Turns a node's tables into the routes, rules and neighbours that the kernel should hold. No I/O.

Every value from the wire passes through an address type or an integer on its way into a line.
No route uses a nexthop object, because the kernel deletes those when a retune drops the carrier.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv6Network

from meshloom_agent import addresses
from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.detours import Detours
from meshloom_agent.forwarding.prefixes import Owners
from meshloom_schemas.wire import Hop, Path, Tables

BROKER_RULE = "pref 32700 "
MAIN_RULE = 32766
"""The kernel's own rule for the main table."""


@dataclass(frozen=True, slots=True)
class KernelSpec:
    """The inputs from which a node's routes, rules and nft table are made."""

    tables: Tables
    network: IPv6Network
    owners: Owners
    paths: Mapping[int, Sequence[Path]]
    ports: Mapping[str, str]
    """Names by MAC, of the ports that are up. The kernel takes no route over any other."""
    sources: Mapping[int, str | None]
    """By address family, the source address of the router's own packets."""
    mtu: int
    gateways: frozenset[int] = frozenset()
    detours: Detours = field(default_factory=Detours)
    beside_babeld: bool = False
    """Whatever has no live path is unwrapped, and follows the main table from there to its end."""


def paths_by_destination(tables: Tables) -> dict[int, list[Path]]:
    """Put the heaviest path first: it needs no mark, and so the least work for each packet."""
    return {
        flow.destination: sorted(flow.paths, key=lambda path: (-path.weight, path.label))[: names.MAX_PATHS]
        for flow in tables.flows
    }


def neighbours(spec: KernelSpec) -> set[str]:
    """Permanent entries spare the first packets after a retune the wait for neighbour discovery."""
    tables = spec.tables
    hops = _planned_hops(tables).union(*(tree.hops for tree in tables.all_trees))
    return {
        f"{addresses.link_local(hop.to)} dev {spec.ports[hop.via]} lladdr {hop.to}"
        for hop in hops
        if hop.via in spec.ports
    }


def routes(spec: KernelSpec, family: int) -> Iterator[str]:
    """Yield routes in an order in which each is safe to add: what a route relies on comes before it."""
    if family == 6:
        yield from _label_routes(spec)
    owners = [(prefix, number) for prefix, number in spec.owners.items() if prefix.version == family]
    for prefix, number in owners:
        if number is None:
            yield _route(f"throw {prefix}", names.PREFIX_TABLE)
    yield from prefix_routes(spec, family, set(spec.owners.values()))


def prefix_routes(spec: KernelSpec, family: int, numbers: Collection[int | None]) -> Iterator[str]:
    """Yield the routes that put packets for these nodes into the mesh."""
    owners = [
        (prefix, to) for prefix, to in spec.owners.items() if to in numbers and prefix.version == family
    ]
    on_tree = _reached_by_active_tree(spec.tables)
    source = f" src {spec.sources[family]}" if spec.sources[family] else ""
    for prefix, number in sorted(owners, key=lambda owned: -owned[0].prefixlen):
        if number is not None:
            for index, tunnel in enumerate(_tunnels(spec, number, number in on_tree, not prefix.prefixlen)):
                route = f"{prefix} {tunnel}{source}" if tunnel else f"throw {prefix}"
                yield _route(route, names.PREFIX_TABLE + index)


def rules(spec: KernelSpec, family: int, broker: str | None) -> set[str]:
    """Mesh prefixes come first, then the router's own routes, and only then a gateway's default route."""
    owned = [prefix for prefix, number in spec.owners.items() if prefix.version == family and number]
    most_paths = max(map(len, spec.paths.values()), default=1)
    marked = [
        f"from all {_fwmark(index)} lookup {names.PREFIX_TABLE + index}" for index in range(1, most_paths)
    ]
    unmarked = f"from all lookup {names.PREFIX_TABLE}"
    but_default = "suppress_prefixlength 0"
    lines = [f"pref 32701 {rule} {but_default}" for rule in marked]
    lines.append(f"pref 32702 {unmarked} {but_default}")
    if any(prefix.prefixlen == 0 for prefix in owned):
        lines.append(f"pref 32703 from all lookup {names.MAIN_TABLE} {but_default}")
        # A router that has a default route keeps it for its own packets: it may be the way to the broker.
        lines.append(f"pref 32704 from all iif lo lookup {names.MAIN_TABLE}")
        lines += [f"pref 32705 {rule}" for rule in marked]
        lines.append(f"pref 32706 {unmarked}")
    if spec.beside_babeld:
        arrivals = (*spec.ports.values(), names.DEVICE)
        # These skip all our rules: what babeld has no route for must not return to the path that it left.
        lines += [f"pref 32699 from all iif {name} goto {MAIN_RULE}" for name in arrivals]
    if family == 6:
        skipping = _fwmark(names.SKIPPING)
        lines.append(f"pref 769 from all to {spec.network} {skipping} lookup {names.SKIP_TABLE}")
        lines.append(f"pref 770 from all to {spec.network} lookup {names.LABEL_TABLE}")
    if broker and (":" in broker) == (family == 6):
        lines.append(f"{BROKER_RULE}from all to {broker} iif lo lookup {names.MAIN_TABLE}")
    return {f"{line} proto {names.PROTOCOL}" for line in lines}


def _fwmark(value: int) -> str:
    return f"fwmark {value << names.MARK_SHIFT:#x}/{names.MARK_MASK:#x}"


def _label_routes(spec: KernelSpec) -> Iterator[str]:
    """Yield the routes that relay and receive both modes, whichever this node sends."""
    tables, network = spec.tables, spec.network
    yield _route(f"local {addresses.node_network(network, tables.number)} dev lo", names.LABEL_TABLE)
    unknown = f"local {network} dev lo" if spec.beside_babeld else f"unreachable {network}"
    yield _route(unknown, names.LABEL_TABLE)
    yield _route(f"local {network} dev lo", names.SKIP_TABLE)
    next_hops = {addresses.segment_address(network, hop): hop for hop in _planned_hops(tables)}
    for tree in tables.all_trees:
        for number, hop in tree.next_hops().items():
            if number and number != tables.number:
                next_hops[addresses.label_address(network, number, tree.label)] = hop
    for relay in tables.relays:
        if relay.destination != tables.number:
            next_hops[addresses.label_address(network, relay.destination, relay.label)] = relay.hop
    gateways = {hop: addresses.link_local(hop.to) for hop in set(next_hops.values())}
    for address, hop in next_hops.items():
        if hop.via in spec.ports:
            yield _route(f"{address} via {gateways[hop]} dev {spec.ports[hop.via]}", names.LABEL_TABLE)


def _tunnels(spec: KernelSpec, number: int, on_tree: bool, is_default: bool) -> list[str | None]:
    """Return the tunnel for each path to a node. None leaves the packet to the router's own routes."""
    if number in spec.paths:
        return [_live_tunnel(spec, number, path.label, path.hops, is_default) for path in spec.paths[number]]
    if on_tree and spec.tables.active_tree:
        return [_live_tunnel(spec, number, spec.tables.active_tree, (), is_default)]
    # Traffic for an unreachable node is counted as demand and dropped, not sent to a gateway.
    return [None if spec.beside_babeld else _tunnel(spec, addresses.tunnel_address(spec.network, number))]


def _live_tunnel(
    spec: KernelSpec, number: int, label: int, hops: Sequence[Hop], is_default: bool
) -> str | None:
    detours, address = spec.detours, (number, label)
    if address in detours.swaps:
        label, hops = detours.swaps[address], ()
    elif is_default and address in detours.other_gateways:
        (number, label), hops = detours.other_gateways[address], ()
    elif spec.beside_babeld and address in detours.dead_ends:
        return None
    traffic = addresses.FOR_DEFAULT_ROUTE if is_default else addresses.FOR_NODE
    return _tunnel(spec, addresses.label_address(spec.network, number, label), hops, traffic)


def _tunnel(spec: KernelSpec, label: str, hops: Sequence[Hop] = (), traffic: int = addresses.FOR_NODE) -> str:
    if spec.tables.mode == "labels":
        source = addresses.tunnel_address(spec.network, spec.tables.number, traffic)
        return f"encap ip6 id 1 src {source} dst {label} hoplimit 255 dev {names.DEVICE}"
    # The label stands for the last hop, so that a relay whose next hop is down can tell the packet's path.
    segments = [*(addresses.segment_address(spec.network, hop) for hop in hops[:-1]), label]
    if spec.mtu + names.srv6_overhead(len(segments)) > names.MAX_PORT_MTU:
        segments = [label]
    # The kernel takes the header's size off the route's MTU.
    mtu = spec.mtu + names.srv6_overhead(len(segments))
    return f"encap seg6 mode encap segs {','.join(segments)} dev {names.DEVICE} mtu lock {mtu}"


def _planned_hops(tables: Tables) -> set[Hop]:
    first_hops = {path.hops[0] for flow in tables.flows for path in flow.paths}
    return first_hops | {relay.hop for relay in tables.relays}


def _reached_by_active_tree(tables: Tables) -> set[int]:
    return {
        number for tree in tables.all_trees if tree.label == tables.active_tree for number in tree.next_hops()
    }


def _route(text: str, table: int) -> str:
    return f"{text} table {table} proto {names.PROTOCOL}"
