"""Freifunk's meshviewer.json."""

from typing import Any

from meshloom_controller.importers.formats.values import Export, degrees_in, sequence, share, usable_id
from meshloom_controller.importers.media import TUNNEL_TYPES, WIRELESS_TYPES, link_type
from meshloom_controller.importers.tables.cells import label_of
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.base import Id
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document


class _Node(Export):
    node_id: Id
    hostname: Any = None
    mac: Any = None
    macs: Any = None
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
    for node in file.nodes:
        topology.add(
            Site(
                node.node_id,
                label_of(node.hostname),
                degrees_in(node.location, node.node_id, topology.summary),
                gateway=bool(node.is_gateway),
                online=node.is_online,
                next_hop=usable_id(node.gateway_nexthop),
            )
        )
        for address in (node.mac, *sequence(node.macs)):
            topology.add_address(address, node.node_id)
    gateways = {node.node_id for node in file.nodes if node.is_gateway}
    for link in file.links:
        medium, forward, back = link_type(link.type), share(link.source_tq), share(link.target_tq)
        quality = forward * back
        # Gateway servers often do not report their neighbours, and their side of a link then reads TQ 0.
        to_server = medium not in WIRELESS_TYPES and not gateways.isdisjoint((link.source, link.target))
        if not quality and (to_server or medium in TUNNEL_TYPES):
            quality = max(forward, back)
        topology.edges.add(link.source, link.target, medium, quality, both_ways=True)
