"""The three outputs of batadv-vis: jsondoc, json (an object a line) and dot."""

import re
from typing import Any

from meshloom_controller.importers.formats.values import Export, finite, quality_of_etx, usable_id
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.base import Id
from meshloom_schemas.errors import InputError
from meshloom_schemas.files import check_document, validate
from meshloom_schemas.syntax.document import Document, shown
from meshloom_schemas.syntax.json_text import parse_json

_CLIENT = "TT"
_DOT_CLUSTER = re.compile(r'subgraph "cluster_([^"]+)" \{')
_DOT_ADDRESS = re.compile(r'"([^"]+)"(?: \[peripheries=2\])?')
_DOT_EDGE = re.compile(r'"([^"]+)" -> "([^"]+)" \[label="([^"]*)"\]')


class _Neighbour(Export):
    neighbor: Id
    metric: Any


class _Router(Export):
    primary: Id
    secondary: tuple[Id, ...] = ()
    neighbors: tuple[_Neighbour, ...] = ()


class _File(Export):
    vis: list[_Router]


class _Line(Export):
    primary: Id | None = None
    secondary: Id | None = None
    of: Id | None = None
    router: Id | None = None
    neighbor: Id | None = None
    label: Any = None


def read_jsondoc(document: Document, topology: Topology) -> None:
    primaries: dict[str, str] = {}
    links = []
    for router in check_document(_File, document).vis:
        primaries |= dict.fromkeys([router.primary, *router.secondary], router.primary)
        links += [(router.primary, each.neighbor, each.metric) for each in router.neighbors]
    _add(topology, primaries, links)


def read_json_lines(text: str, origin: str, topology: Topology) -> None:
    primaries, links = {}, []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            data = parse_json(line, origin).data
        except InputError:
            raise InputError(f"{origin}:{number}: expected one JSON object, got {shown(line)}") from None
        entry = validate(_Line, data, f"{origin}:{number}")
        if entry.primary:
            primaries[entry.primary] = entry.primary
        elif entry.secondary and entry.of:
            primaries[entry.secondary] = entry.of
        elif entry.router and entry.neighbor:
            links.append((entry.router, entry.neighbor, entry.label))
    _add(topology, primaries, links)


def read_dot(text: str, origin: str, topology: Topology) -> None:
    primaries, links, primary = {}, [], ""
    for number, line in enumerate(text.split("\n"), 1):
        line = " ".join(line.split())
        if (cluster := _DOT_CLUSTER.fullmatch(line)) and usable_id(cluster[1]):
            primary = cluster[1]
        elif primary and (address := _DOT_ADDRESS.fullmatch(line)):
            primaries[address[1]] = primary
        elif edge := _DOT_EDGE.fullmatch(line):
            if edge[3] != _CLIENT:
                links.append((edge[1], edge[2], edge[3]))
        elif line not in ("", "digraph {", "}"):
            raise InputError(f"{origin}:{number}: batadv-vis prints no such line: {shown(line)}")
    _add(topology, primaries, links)


def _add(topology: Topology, primaries: dict[str, str], links: list[tuple[str, str, Any]]) -> None:
    """Links name interfaces, and a router has several. The metric is 255 divided by the link's TQ."""
    for primary in primaries.values():
        topology.add(Site(primary))
    for source, target, metric in links:
        quality = quality_of_etx(finite(metric) or 0.0)
        topology.edges.add(primaries.get(source, source), primaries.get(target, target), quality=quality)
