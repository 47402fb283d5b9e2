"""NetJSON NetworkGraph, as OpenWISP, OLSRv2 and Meshloom write it."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from meshloom_controller.importers.topology import (
    UNTYPED,
    Edge,
    Export,
    Site,
    Topology,
    degrees_in,
    finite,
    link_type,
    quality_of_etx,
)
from meshloom_schemas.base import Id
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document, shown

_PREFIX = re.compile(r"(?:^|_)(?:[\d.]{7,15}|[\da-f]*:[\da-f:]+)/(\d+)$")
_OLSR2_ROLES = ("local", "node")
_OLSR2_WORST_COST = 0xFFFF00


class _Node(Export):
    id: Id
    label: Any = None
    location: Any = None
    local_addresses: list[Id] | None = None
    properties: dict[str, Any] | None = None


class _Link(Export):
    source: Id
    target: Id
    cost: float | None = None
    properties: dict[str, Any] | None = None


class _Graph(Export):
    metric: str | None = None
    nodes: list[_Node]
    links: list[_Link]


def read_netjson(document: Document, topology: Topology) -> None:
    graph = check_document(_Graph, _first_graph(document, topology))
    prefixes = {node.id: length for node in graph.nodes if (length := _prefix_length(node.id))}
    topology.dropped(len(prefixes), "address range", "listed among the nodes")
    names = {alias: node.id for node in graph.nodes for alias in node.local_addresses or ()}
    names |= {node.id: node.id for node in graph.nodes}
    for node in graph.nodes:
        if node.id not in prefixes:
            topology.add(_site(node))
    links = []
    for link in graph.links:
        link.source, link.target = names.get(link.source, link.source), names.get(link.target, link.target)
        if link.source not in prefixes and link.target not in prefixes:
            links.append(link)
        for router, prefix in ((link.source, link.target), (link.target, link.source)):
            if prefixes.get(prefix) == "0" and router in topology.sites:
                topology.sites[router].gateway = True
    quality = _scale(graph.metric or "", links, topology)
    topology.edges += [edge for link in links for edge in _edges(link, quality)]


def _first_graph(document: Document, topology: Topology) -> Document:
    if document.data["type"] == "NetworkGraph":
        return document
    members = document.data.get("collection")
    graphs = [
        (index, member)
        for index, member in enumerate(members if isinstance(members, list) else ())
        if isinstance(member, dict) and member.get("type") == "NetworkGraph"
    ]
    if not graphs:
        raise document.error(("collection",), "it holds no NetworkGraph")
    topology.dropped(len(graphs) - 1, "graph", "after the first of the collection")
    index, data = graphs[0]
    return Document(data, document.origin, lambda place: document.line_of(("collection", index, *place)))


def _prefix_length(name: str) -> str | None:
    prefix = _PREFIX.search(name)
    return prefix[1] if prefix else None


def _site(node: _Node) -> Site:
    given = node.properties or {}
    x, y, radios = finite(given.get("x")), finite(given.get("y")), given.get("radios")
    return Site(
        node.id,
        label=node.label if isinstance(node.label, str) else None,
        degrees=degrees_in(node.location) or degrees_in(given.get("location")) or degrees_in(given),
        metres=None if x is None or y is None else (x, y),
        radios=radios if type(radios) is int else None,
        gateway=given.get("gateway") is True,
        online=given.get("online") is not False,
    )


def _scale(metric: str, links: list[_Link], topology: Topology) -> Callable[[float], float]:
    """Return what turns a cost into a link quality."""
    costs = [link.cost for link in links if link.cost and 0 < link.cost < _OLSR2_WORST_COST]
    least, most, name = min(costs, default=1.0), max(costs, default=1.0), metric.lower()
    if name == "tq" and most <= 1:
        return lambda cost: cost if 0 < cost <= 1 else 0.0
    if name.startswith("etx") or (name == "tq" and least < 2):
        unit = 1024 if least >= 1024 and least != 4096 else 1
        return lambda cost: quality_of_etx(cost / unit)
    if name == "tq":
        return lambda cost: min(cost / 255, 1.0) if cost > 0 else 0.0
    if least < most and not all("mbps" in (link.properties or {}) for link in links):
        topology.note(
            "Assumed", f"that quality falls as cost rises (metric {shown(metric)}), from 1 at {least:.10g}"
        )
    return lambda cost: least / max(cost, least) if 0 <= cost < _OLSR2_WORST_COST else 0.0


def _edges(link: _Link, quality_of: Callable[[float], float]) -> Iterator[Edge]:
    given = link.properties or {}
    medium = link_type(given.get("type"))
    medium = UNTYPED if medium in _OLSR2_ROLES else medium
    if given.get("status") == "down":
        yield Edge(link.source, link.target, medium, quality=0.0)
        return
    quality = 1.0 if link.cost is None else quality_of(link.cost)
    yield Edge(link.source, link.target, medium, quality, finite(given.get("mbps")))
    if (reverse := finite(given.get("reverse_mbps"))) is not None:
        yield Edge(link.target, link.source, medium, quality, reverse)
