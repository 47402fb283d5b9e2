"""NetJSON NetworkGraph, as OpenWISP, OLSRv2, BMX7 and Meshloom write it."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from meshloom_controller.importers.formats.values import (
    DEFAULT_ROUTES,
    Export,
    degrees_in,
    finite,
    is_true,
    mapping,
    quality_of_etx,
    sequence,
    share,
)
from meshloom_controller.importers.media import UNTYPED, keyword, link_type, type_of_interface
from meshloom_controller.importers.tables.cells import label_of
from meshloom_controller.importers.tables.headings import column_of
from meshloom_controller.importers.tables.numbers import parse_number
from meshloom_controller.importers.topology import Site, Topology
from meshloom_controller.importers.units import split_unit, unit_of
from meshloom_schemas.base import Id
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document, shown

_PREFIX = re.compile(r"(?:^|_)(?:[\d.]{7,15}|[\da-f]*:[\da-f:]+)/(\d+)$")
_OLSR2_ROLES = ("local", "node")
_OLSR2_WORST_COST = 0xFFFF00
_NODE_PROPERTIES = {"x", "y", "radios", "gateway", "online", "node_state", "tunIn", "name", "hostname"}
_NODE_PROPERTIES |= {"location", "latitude", "lat", "longitude", "lng", "lon", "long"}
_RADIOS = range(65)
_LINK_PROPERTIES = {"type", "status", "wired", "devs", "iface", "interface"}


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
    protocol: Any = None
    metric: str | None = None
    nodes: list[_Node]
    links: list[_Link]


def read_netjson(document: Document, topology: Topology) -> None:
    graph = check_document(_Graph, _first_graph(document, topology))
    prefixes = {node.id: length for node in graph.nodes if (length := _prefix_length(node.id))}
    topology.summary.dropped(len(prefixes), "address range", "listed among the nodes")
    names = {alias: node.id for node in graph.nodes for alias in node.local_addresses or ()}
    names |= {node.id: node.id for node in graph.nodes}
    unused = {key for node in graph.nodes for key in node.properties or ()} - _NODE_PROPERTIES
    for node in graph.nodes:
        if node.id not in prefixes:
            topology.add(_site(node, topology))
    links = []
    for link in graph.links:
        link.source, link.target = names.get(link.source, link.source), names.get(link.target, link.target)
        if link.source not in prefixes and link.target not in prefixes:
            links.append(link)
        for router, prefix in ((link.source, link.target), (link.target, link.source)):
            if prefixes.get(prefix) == "0" and router in topology.sites:
                topology.sites[router].gateway = True
    # BMX gives rates in bit/s. From any other tool, a rate with no unit could be anything.
    is_bmx = keyword(graph.protocol).startswith("bmx") or keyword(graph.metric) == "rxrate"
    figures = [_figures(link, "bit/s" if is_bmx else "", unused, topology) for link in links]
    is_rated = all("mbps" in each for each in figures)
    quality_of = _quality_of_cost(keyword(graph.metric), links, is_rated, topology)
    for link, given in zip(links, figures, strict=True):
        _add_link(link, 1.0 if link.cost is None else quality_of(link.cost), given, topology)
    topology.summary.dropped(len(unused), "property name", "of no known use", map(shown, sorted(unused)))


def _first_graph(document: Document, topology: Topology) -> Document:
    if document.data["type"] == "NetworkGraph":
        return document
    members = sequence(document.data.get("collection"))
    graphs = [index for index, member in enumerate(members) if mapping(member).get("type") == "NetworkGraph"]
    if not graphs:
        raise document.error(("collection",), "it holds no NetworkGraph")
    topology.summary.dropped(len(graphs) - 1, "graph", "after the first of the collection")
    return document.at("collection", graphs[0])


def _prefix_length(name: str) -> str | None:
    prefix = _PREFIX.search(name)
    return prefix[1] if prefix else None


def _site(node: _Node, topology: Topology) -> Site:
    given = node.properties or {}
    x, y, radios = finite(given.get("x")), finite(given.get("y")), finite(given.get("radios"))
    for key, is_bad in (
        ("x", abs(x or 0) > 1e8),
        ("y", abs(y or 0) > 1e8),
        ("radios", radios not in _RADIOS),
    ):
        if is_bad and given.get(key) is not None:
            topology.summary.add("Dropped", f"{key} of {shown(node.id)}, which cannot be {shown(given[key])}")
    state = keyword(given.get("node_state"))
    offers_internet = any(prefix in DEFAULT_ROUTES for prefix in sequence(given.get("tunIn")))
    locations = (
        degrees_in(each, node.id, topology.summary) for each in (node.location, given.get("location"), given)
    )
    return Site(
        node.id,
        label=label_of(node.label) or label_of(given.get("name")) or label_of(given.get("hostname")),
        degrees=next(filter(None, locations), None),
        metres=None if x is None or y is None or max(abs(x), abs(y)) > 1e8 else (x, y),
        radios=int(radios) if radios is not None and radios in _RADIOS else None,
        gateway=is_true(given.get("gateway")) or state == "up-gateway" or offers_internet,
        online=given.get("online") is not False and state != "down",
    )


def _figures(link: _Link, rate_unit: str, unused: set[str], topology: Topology) -> dict[str, float]:
    """Return a link's rates and signal levels, from properties that are named like table columns."""
    figures: dict[str, float] = {}
    for key, value in (link.properties or {}).items():
        column = column_of(key)
        if column and column.field in ("signal", "reverse_signal"):
            figure = finite(split_unit(value)[0] if isinstance(value, str) else value)
        elif column and column.field in ("mbps", "reverse_mbps"):
            figure = _rate(value, column.unit or rate_unit)
            if figure is None and value is not None:
                cause = "is no rate with a known unit, so it is not used"
                if key not in unused:
                    topology.summary.add(
                        "Note", f"link property {shown(key)}, such as {shown(value)}, {cause}"
                    )
        else:
            figure = None
        if column and figure is not None:
            figures.setdefault(column.field, figure)
        elif key not in _LINK_PROPERTIES and value is not None:
            unused.add(key)
    return figures


def _rate(value: Any, default_unit: str) -> float | None:
    number, written = finite(value), ""
    if number is None and isinstance(value, str):
        digits, written = split_unit(value.strip())
        with suppress(ValueError):
            number = parse_number(digits, ".,")
    unit = unit_of(written or default_unit, "rate")
    return None if number is None or unit is None else number * unit.factor


def _quality_of_cost(
    metric: str, links: list[_Link], is_rated: bool, topology: Topology
) -> Callable[[float], float]:
    """Return the function that turns a cost in this metric into a link quality."""
    costs = [link.cost for link in links if link.cost and 0 < link.cost < _OLSR2_WORST_COST]
    least, most = min(costs, default=1.0), max(costs, default=1.0)
    if metric == "tq" and most <= 1:
        return lambda cost: cost if 0 < cost <= 1 else 0.0
    if metric.startswith("etx") or (metric == "tq" and least < 2):
        unit = 1024 if least >= 1024 and least != 4096 else 1
        return lambda cost: quality_of_etx(cost / unit)
    if metric == "tq":
        return lambda cost: min(cost / 255, 1.0) if cost > 0 else 0.0
    if is_rated:
        return lambda cost: 1.0
    if re.search("rate|bandwidth|throughput", metric) and any(link.cost for link in links):
        most = max(filter(None, (finite(link.cost) for link in links)), default=1.0)
        taken = f"that quality rises with the cost (metric {shown(metric)}), to 1 at {most:.10g}"
        topology.summary.add("Assumed", taken)
        return lambda cost: share(cost, abs(most))
    if least < most:
        taken = f"that quality falls as cost rises (metric {shown(metric)}), from 1 at {least:.10g}"
        topology.summary.add("Assumed", taken)
    return lambda cost: least / max(cost, least) if 0 <= cost < _OLSR2_WORST_COST else 0.0


def _add_link(link: _Link, quality: float, figures: dict[str, float], topology: Topology) -> None:
    given, ends = link.properties or {}, (link.source, link.target)
    medium = "wired" if is_true(given.get("wired")) else link_type(given.get("type"))
    if medium in (UNTYPED, *_OLSR2_ROLES):
        medium = type_of_interface(given.get("iface") or given.get("interface"))
    if keyword(given.get("status")) == "down":
        topology.edges.add(*ends, medium, quality=0.0)
        return
    # BMX7 lists each interface that joins the two nodes, with its rate.
    for interface, rate in mapping(given.get("devs")).items():
        mbps = _rate(rate, "bit/s")
        own = type_of_interface(interface) if medium == UNTYPED else medium
        topology.edges.add(*ends, own, quality, figures.get("mbps") if mbps is None else mbps)
    if not mapping(given.get("devs")):
        topology.edges.add(*ends, medium, quality, figures.get("mbps"))
    if "reverse_mbps" in figures:
        topology.edges.add(link.target, link.source, medium, quality, figures["reverse_mbps"])
    topology.signals.add(link.source, link.target, figures.get("signal"))
    topology.signals.add(link.target, link.source, figures.get("reverse_signal"))
