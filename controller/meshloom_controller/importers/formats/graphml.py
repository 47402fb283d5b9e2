"""GraphML, through networkx. Attributes go by the same names as table columns."""

import re
import warnings
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from meshloom_controller.importers.tables.headings import column_of
from meshloom_controller.importers.tables.rows import Row, edges_of, site_of
from meshloom_controller.importers.topology import Topology, listed
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown


def read_graphml(text: str, origin: str, topology: Topology) -> None:
    graph = _parse(text, origin)
    ignored: set[str] = set()
    for name, given in graph.nodes(data=True):
        attributes = graph.graph.get("node_default", {}) | given
        topology.add(site_of(_row(f"{origin}: node {shown(name)}", attributes, {"id": name}, ignored)))
    for source, target, given in graph.edges(data=True):
        attributes = graph.graph.get("edge_default", {}) | given
        where = f"{origin}: edge {shown(source)} to {shown(target)}"
        row = _row(where, attributes, {"source": source, "target": target}, ignored)
        topology.edges += edges_of(row, both_ways=not graph.is_directed())
    topology.dropped(len(ignored), "attribute", f"of no known use: {listed(sorted(ignored))}")


def _parse(text: str, origin: str) -> "nx.Graph[Any]":
    if "<!ENTITY" in text:
        raise InputError(f"{origin}: XML entity declarations are not accepted")
    # The text is decoded already, so the encoding that the declaration names no longer holds.
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
    try:
        with warnings.catch_warnings(action="ignore"):
            graph: nx.Graph[Any] = nx.parse_graphml(text, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, RecursionError) as error:
        raise InputError(f"{origin}: not valid GraphML: {str(error)[:200]!r}") from None
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{origin}: not valid GraphML: a type or value is unknown: {error!r:.100}") from None
    return graph


def _row(where: str, attributes: Mapping[str, Any], identity: dict[str, str], ignored: set[str]) -> Row:
    columns, cells = {}, {}
    for heading, value in (*attributes.items(), *identity.items()):
        if column := column_of(heading):
            columns[column.field], cells[column.field] = column, str(value).strip()
        else:
            ignored.add(heading)
    return Row(where, columns, cells)
