"""Freifunk's meshviewer.json."""

from typing import Any

from meshloom_controller.importers.topology import Edge, Export, Site, Topology, degrees_in, finite, link_type
from meshloom_schemas.base import Id
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document


class _Node(Export):
    node_id: Id
    hostname: Any = None
    mac: Any = None
    location: Any = None
    is_online: bool | None = None
    is_gateway: bool | None = None
    gateway_nexthop: Any = None


class _Link(Export):
    source: Id
    target: Id
    type: Any = None
    source_tq: Any = 1
    target_tq: Any = 1


class _File(Export):
    nodes: list[_Node]
    links: list[_Link]


def read_meshviewer(document: Document, topology: Topology) -> None:
    file = check_document(_File, document)
    gateways = {node.node_id for node in file.nodes if node.is_gateway}
    if not gateways and (gateways := _exits(file)):
        topology.note("Assumed", "that a node is a gateway if its gateway_nexthop is no Wi-Fi neighbour")
    for node in file.nodes:
        label = node.hostname if isinstance(node.hostname, str) else None
        site = Site(node.node_id, label, degrees_in(node.location), online=node.is_online)
        site.gateway = node.node_id in gateways
        topology.add(site)
    for link in file.links:
        quality = _share(link.source_tq) * _share(link.target_tq)
        topology.edges.append(Edge(link.source, link.target, link_type(link.type), quality, both_ways=True))


def _share(tq: Any) -> float:
    return min(max(finite(tq) or 0.0, 0.0), 1.0)


def _exits(file: _File) -> set[str]:
    """Some communities leave their gateway servers out. Find where traffic leaves the air instead."""
    by_mac = {str(node.mac): node.node_id for node in file.nodes}
    by_air = {frozenset((link.source, link.target)) for link in file.links if link_type(link.type) == "wifi"}
    return {
        node.node_id
        for node in file.nodes
        if isinstance(hop := node.gateway_nexthop, str)
        and hop not in ("", "-")
        and frozenset((node.node_id, by_mac.get(hop, hop))) not in by_air
    }
