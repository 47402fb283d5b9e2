"""Make a scenario from a topology, and note in its summary all that is dropped or assumed."""

from typing import Any

import networkx as nx

from meshloom_controller.importers.building.demands import gateway_demands, listed_demands
from meshloom_controller.importers.building.links import Choice, choose_links
from meshloom_controller.importers.building.positions import Point, positions_of
from meshloom_controller.importers.options import DEFAULT_RADIOS, Options, choose_channels
from meshloom_controller.importers.topology import Edge, Site, Topology, Wish, listed
from meshloom_controller.text import counted
from meshloom_schemas.complaints import node_hint
from meshloom_schemas.config import PlanningConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.files import validate
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.syntax.document import shown


def build_scenario(topology: Topology, options: Options, origin: str) -> dict[str, Any]:
    """Return the scenario as checked data, with only the fields that say something."""
    _check_names(topology, options, origin)
    positions = positions_of(topology)
    choice = choose_links(topology, positions, options)
    if not choice.mbps:
        types = listed(sorted({edge.type for edge in topology.edges}))
        raise InputError(
            f"{origin}: no wireless link works; the link types are {types}: choose with --wireless"
        )
    mesh = _mesh(topology, choice, options)
    gateways = _gateways(topology, choice, options) & set(mesh)
    demands = listed_demands(topology, mesh)
    if options.demand_mbps:
        demands += gateway_demands(topology, mesh, gateways, options.demand_mbps, {x["id"] for x in demands})
    nodes = _nodes(topology, mesh, positions, gateways, options)
    data = _rules(topology, options) | {"nodes": nodes, "links": _links(choice, mesh), "demands": demands}
    validate(Scenario, data, f"the scenario made from {origin}")
    _note_result(topology, mesh, len(gateways), len(demands))
    return data


def _check_names(topology: Topology, options: Options, origin: str) -> None:
    if not topology.edges:
        raise InputError(f"{origin}: no links found; give tables of nodes, links and demands in one command")
    if not topology.sites:
        for edge in topology.edges:
            topology.add(Site(edge.source, typed_at=edge.typed_at))
            topology.add(Site(edge.target, typed_at=edge.typed_at))
    rows: list[Edge | Wish] = [*topology.edges, *topology.wishes]
    named = [(row.typed_at, end) for row in rows if row.typed_at for end in (row.source, row.target)]
    for where, name in [*named, *(("--gateway", name) for name in options.gateways)]:
        if name not in topology.sites:
            raise InputError(f"{where}: unknown node {shown(name)}{node_hint(name, list(topology.sites))}")


def _mesh(topology: Topology, choice: Choice, options: Options) -> "nx.Graph[str]":
    wanted = {end for ends in choice.mbps for end in ends}
    wanted |= {end for wish in topology.wishes for end in (wish.source, wish.target)}
    mesh: nx.Graph[str] = nx.Graph()
    mesh.add_nodes_from(site.id for site in topology.sites.values() if site.id in wanted or site.typed_at)
    mesh.add_edges_from(choice.mbps.keys())
    offline = sum(site.online is False and site.id not in mesh for site in topology.sites.values())
    topology.dropped(offline, "node", "marked offline")
    topology.dropped(len(topology.sites) - len(mesh) - offline, "node", "with no link left")
    if options.largest_island:
        outside = set(mesh) - max(nx.connected_components(mesh), key=len)
        topology.dropped(len(outside), "node", "outside the largest island")
        mesh.remove_nodes_from(outside)
    return mesh


def _gateways(topology: Topology, choice: Choice, options: Options) -> set[str]:
    if options.gateways:
        return set(options.gateways)
    marked = {site.id for site in topology.sites.values() if site.gateway}
    uplinks = {edge.source for edge in choice.left_out if edge.target in marked}
    uplinks |= {edge.target for edge in choice.left_out if edge.source in marked}
    if uplinks - marked:
        topology.note("Assumed", "that a node is a gateway if a dropped link joins it to one (--gateway)")
    return marked | uplinks


def _nodes(
    topology: Topology,
    mesh: "nx.Graph[str]",
    positions: dict[str, Point],
    gateways: set[str],
    options: Options,
) -> list[dict[str, Any]]:
    sites = [topology.sites[name] for name in mesh]
    if options.radios is None and (unknown := sum(site.radios is None for site in sites)):
        topology.note("Assumed", f"{DEFAULT_RADIOS} radios on each of {counted(unknown, 'node')} (--radios)")
    if 0 < (unplaced := sum(name not in positions for name in mesh)) < len(mesh):
        topology.note("Note", f"no position for {counted(unplaced, 'node')}")
    nodes = []
    for site in sites:
        node: dict[str, Any] = {"id": site.id}
        if site.label and site.label != site.id:
            node["label"] = site.label
        if site.id in positions:
            node["x"], node["y"] = positions[site.id]
        node["radios"] = (options.radios or DEFAULT_RADIOS) if site.radios is None else site.radios
        nodes.append(node | ({"gateway": True} if site.id in gateways else {}))
    return nodes


def _links(choice: Choice, mesh: "nx.Graph[str]") -> list[dict[str, Any]]:
    """List a reverse direction only where it differs."""
    kept: dict[tuple[str, str], float] = {}
    for (source, target), mbps in choice.mbps.items():
        if source in mesh and kept.get((target, source)) != mbps:
            kept[source, target] = mbps
    return [
        {"source": ends[0], "target": ends[1], "mbps": mbps}
        | ({"wired": True} if frozenset(ends) in choice.cables else {})
        for ends, mbps in kept.items()
    ]


def _rules(topology: Topology, options: Options) -> dict[str, Any]:
    channels, limit = choose_channels(options, topology), PlanningConfig().airtime_limit
    topology.note("Assumed", f"airtime_limit {limit} and keep_connected, as a live controller does")
    if options.range_m is None:
        topology.note("Assumed", "that only linked nodes hear each other (--range)")
    return {
        "version": 1,
        "airtime_limit": limit,
        "keep_connected": True,
        "channels": channels,
        "interference": {"hops": 1} | ({} if options.range_m is None else {"range_m": options.range_m}),
    }


def _note_result(topology: Topology, mesh: "nx.Graph[str]", gateways: int, demands: int) -> None:
    islands = [len(island) for island in nx.connected_components(mesh)]
    if len(islands) > 1:
        topology.note(
            "Note", f"{len(islands)} islands; the largest has {max(islands)} nodes (--largest-island)"
        )
    if lone := list(nx.isolates(mesh)):
        topology.note("Note", f"no link reaches {counted(len(lone), 'node')}: {listed(lone)}")
    if not demands:
        topology.note("Note", "no demands yet: --demand MBPS adds one from each node to its nearest gateway")
    counts = {"node": len(mesh), "link": mesh.number_of_edges(), "gateway": gateways, "demand": demands}
    topology.note("Made", ", ".join(counted(count, noun) for noun, count in counts.items()))
