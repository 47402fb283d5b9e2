"""The nodes.json and graph.json that HopGlass reads, as its server and ffmap-backend write them."""

from collections.abc import Iterator
from typing import Any

from meshloom_controller.importers.formats.values import (
    Export,
    degrees_in,
    finite,
    is_true,
    mapping,
    quality_of_etx,
    sequence,
    usable_id,
)
from meshloom_controller.importers.media import link_type
from meshloom_controller.importers.tables.cells import label_of
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.base import Id
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document

_DEAD_COST = 255
"""A link's `tq` is 255 divided by its TQ, and the server writes 255 for a TQ of 0."""


class _Vertex(Export):
    id: Id
    node_id: Id | None = None
    unseen: Any = None


class _Link(Export):
    source: int
    target: int
    tq: Any = 1
    type: Any = None
    vpn: Any = None


class _Graph(Export):
    directed: Any = None
    nodes: list[_Vertex]
    links: list[_Link]


class _GraphFile(Export):
    batadv: _Graph


def read_graph(document: Document, topology: Topology) -> None:
    graph = check_document(_GraphFile, document).batadv
    names = [vertex.node_id or vertex.id for vertex in graph.nodes]
    for name, vertex in zip(names, graph.nodes, strict=True):
        topology.add(Site(name, online=False if is_true(vertex.unseen) else None))
    for index, link in enumerate(graph.links):
        if not (0 <= link.source < len(names) and 0 <= link.target < len(names)):
            raise document.error(("batadv", "links", index), "an end is no index into the list of nodes")
        cost = finite(link.tq) or 0.0
        quality = quality_of_etx(cost) if cost < _DEAD_COST else 0.0
        medium = "vpn" if is_true(link.vpn) else link_type(link.type)
        ends = names[link.source], names[link.target]
        if is_true(graph.directed):
            # The target reported this link, and its TQ is for sending to the source.
            topology.edges.add(ends[1], ends[0], medium, quality)
        else:
            topology.edges.add(*ends, medium, quality, both_ways=True)


def read_nodes(document: Document, topology: Topology) -> None:
    # Version 1 has an object with the node ids as keys, and version 2 a list.
    nodes = document.data["nodes"]
    for key, node in nodes.items() if isinstance(nodes, dict) else enumerate(nodes):
        info, flags = mapping(mapping(node).get("nodeinfo")), mapping(mapping(node).get("flags"))
        if not (name := usable_id(info.get("node_id", key))):
            raise document.error(("nodes", key), "the node has no usable nodeinfo.node_id")
        network = mapping(info.get("network"))
        interfaces = list(_interfaces(network))
        # Not every server gives links a type, and then this alone tells cables from radio links.
        has_no_radio = bool(interfaces) and all(kind != "wireless" for kind, _ in interfaces)
        topology.add(
            Site(
                name,
                label_of(info.get("hostname")),
                degrees_in(info.get("location"), name, topology.summary),
                radios=0 if has_no_radio else None,
                gateway=is_true(flags.get("gateway")) or is_true(flags.get("uplink")),
                online=flags.get("online") is not False,
                next_hop=usable_id(mapping(mapping(node).get("statistics")).get("gateway_nexthop")),
            )
        )
        for address in (network.get("mac"), *(address for _, address in interfaces)):
            topology.add_address(address, name)


def _interfaces(network: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the kind and the address of each mesh interface."""
    for mesh in mapping(network.get("mesh")).values():
        for kind, addresses in mapping(mapping(mesh).get("interfaces")).items():
            yield from ((kind, address) for address in sequence(addresses))
