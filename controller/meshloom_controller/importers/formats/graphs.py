"""Add a graph that networkx has parsed. Its attributes go by the same names as table columns."""

from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx

from meshloom_controller.importers.tables.conventions import apply_unit_column
from meshloom_controller.importers.tables.headings import Column, column_of
from meshloom_controller.importers.tables.records import Records
from meshloom_controller.importers.tables.rows import FIELDS, add_links, add_nodes
from meshloom_controller.importers.texts import Texts
from meshloom_controller.importers.topology import Topology
from meshloom_schemas.syntax.document import shown


def add_graph(graph: "nx.Graph[Any]", origin: str, topology: Topology) -> None:
    unused: set[str] = set()
    names, ends = list(map(str, graph)), [(str(a), str(b)) for a, b in graph.edges()]

    def records(
        kind: str, rows: list[dict[str, Any]], own: dict[str, list[str]], where: Callable[[int], str]
    ) -> Records:
        columns, cells = _columns(rows, FIELDS[kind] - own.keys(), unused)
        columns |= {field: Column(field, field) for field in own}
        texts = {field: Texts(column) for field, column in (cells | own).items()}
        found = Records(origin, where, len(rows), columns, texts, topology.summary)
        apply_unit_column(found)
        return found

    nodes = records(
        "node",
        [_defaults(graph, "node") | given for _, given in graph.nodes(data=True)],
        {"id": names},
        lambda row: f"{origin}: node {shown(names[row])}",
    )
    _judge_coordinates(nodes, unused)
    add_nodes(nodes, topology)
    edges = records(
        "link",
        [_defaults(graph, "edge") | given for _, _, given in graph.edges(data=True)],
        {"source": [a for a, _ in ends], "target": [b for _, b in ends]},
        lambda row: f"{origin}: edge {shown(ends[row][0])} to {shown(ends[row][1])}",
    )
    add_links(edges, topology, both_ways=not graph.is_directed())
    topology.summary.dropped(len(unused), "attribute", "of no known use", map(shown, sorted(unused)))


def _defaults(graph: "nx.Graph[Any]", kind: str) -> dict[str, Any]:
    defaults = graph.graph.get(f"{kind}_default")
    return defaults if isinstance(defaults, dict) else {}


def _columns(
    rows: list[dict[str, Any]], fields: set[str], unused: set[str]
) -> tuple[dict[str, Column], dict[str, list[str]]]:
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    known = [column for heading in headings if (column := column_of(str(heading))) and column.field in fields]
    columns: dict[str, Column] = {}
    for column in sorted(known, key=lambda each: each.second_choice):
        columns.setdefault(column.field, column)
    unused.update(set(map(str, headings)) - {column.heading for column in columns.values()} - {"id"})
    return columns, {field: [_cell(row, each.heading) for row in rows] for field, each in columns.items()}


def _cell(row: Mapping[str, Any], heading: str) -> str:
    value = row.get(heading)
    return "" if value is None else str(value)


def _judge_coordinates(nodes: Records, unused: set[str]) -> None:
    """Graph editors use x and y for the picture. Keep them as metres only where nothing points to that."""
    if "x" not in nodes.columns or nodes.columns["x"].unit:
        return
    # yEd gives each node a shape, and Gephi a colour.
    is_drawn = "shape_type" in unused or {"r", "g", "b"} <= unused
    if is_drawn or any(nodes.cells.get("latitude", ())):
        nodes.summary.add("Dropped", f"x and y of {nodes.origin}, which place the nodes in a drawing")
        for field in ("x", "y"):
            nodes.cells.pop(field, None)
    else:
        nodes.summary.add("Assumed", f"that x and y of {nodes.origin} are metres, not places in a drawing")
