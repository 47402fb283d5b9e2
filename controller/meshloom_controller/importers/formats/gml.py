"""GML, through networkx, as the Internet Topology Zoo, yEd, igraph and networkx write it."""

import re
from typing import Any

import networkx as nx

from meshloom_controller.importers.formats.graphs import add_graph
from meshloom_controller.importers.formats.values import usable_id
from meshloom_controller.importers.tables.cells import label_of
from meshloom_controller.importers.topology import Topology
from meshloom_schemas.errors import InputError

GRAPH_START = re.compile(r"(?m)^[ \t]*+graph\s*+\[")
_STRING_OR_EXPONENT = re.compile(r'("[^"]*+")|(?<![\w.])(\d++)(?=[eE][+-]?\d)')


def read_gml(text: str, origin: str, topology: Topology) -> None:
    graph = _parse(text, origin)
    # A GML id is only a serial number, so the labels serve as ids if they all differ.
    labels = {node: usable_id(label_of(str(label))) for node, label in graph.nodes(data="label", default="")}
    if len(set(labels.values()) - {None}) == len(graph):
        graph = nx.relabel_nodes(graph, labels)
    add_graph(graph, origin, topology)


def _parse(text: str, origin: str) -> "nx.Graph[Any]":
    # networkx refuses parallel edges unless the file announces them, and reads 1e+09 as 1.
    text = GRAPH_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    text = _STRING_OR_EXPONENT.sub(lambda found: found[1] or f"{found[2]}.0", text)
    try:
        lines = [
            line.rstrip() or " " for line in text.encode("ascii", "xmlcharrefreplace").decode().split("\n")
        ]
        graph: nx.Graph[Any] = nx.parse_gml(lines, label="id")
    except (nx.NetworkXError, ValueError) as error:
        raise InputError(f"{origin}: not valid GML: {str(error)[:200]!r}") from None
    except (TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{origin}: not valid GML: a node or an edge is not a plain list of values"
        ) from None
    return graph
