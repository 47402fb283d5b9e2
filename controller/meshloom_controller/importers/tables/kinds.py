"""Tables of nodes, links and demands. The last two can have the same columns, so they are read together."""

import re
from pathlib import Path

from meshloom_controller.importers.tables.grid import Table
from meshloom_controller.importers.tables.rows import edges_of, site_of, wish_of
from meshloom_controller.importers.topology import Topology, listed
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_USED = {
    "node": {"id", "label", "x", "y", "latitude", "longitude", "radios", "gateway"},
    "link": {"source", "target", "mbps", "reverse_mbps", "quality", "etx", "type", "wired"},
    "demand": {"id", "label", "demand", "source", "target", "mbps", "priority"},
}
_NAMES = {"demand": r"demand|traffic|flow", "link": r"link|edge"}


def read_tables(tables: list[Table], demand_tables: list[Table], topology: Topology) -> None:
    kinds = _tell_apart(tables, have_links=bool(topology.edges))
    for table, kind in [*zip(tables, kinds, strict=True), *((table, "demand") for table in demand_tables)]:
        topology.note("Read", f"{table.origin} as a table of {counted(len(table.lines), kind)}")
        used = {index for index, column in table.columns().items() if column.field in _USED[kind]}
        ignored = [heading for index, heading in enumerate(table.header[1]) if heading and index not in used]
        topology.dropped(len(ignored), "column", f"of no known use: {listed(ignored)}")
        if kind == "node":
            _read_nodes(table, topology)
        elif kind == "link":
            topology.edges += [edge for row in table.rows() for edge in edges_of(row)]
        else:
            topology.wishes += map(wish_of, table.rows())


def _read_nodes(table: Table, topology: Topology) -> None:
    first: dict[str, str] = {}
    for site in map(site_of, table.rows()):
        if first.setdefault(site.id, site.typed_at) != site.typed_at:
            raise InputError(f"{site.typed_at}: repeated node {shown(site.id)}, first at {first[site.id]}")
        topology.add(site)


def _tell_apart(tables: list[Table], have_links: bool) -> list[str]:
    kinds = [_evident_kind(table) for table in tables]
    unclear = [table for table, kind in zip(tables, kinds, strict=True) if kind is None]
    if have_links or "link" in kinds:
        links = None
    elif len(unclear) > 1:
        # Demands have names and links do not.
        unnamed = [table for table in unclear if not _fields(table) & {"id", "label"}]
        if len(unnamed) != 1:
            files = " and ".join(table.where for table in unclear)
            raise InputError(f"{files}: nothing tells links from demands; give the demands with --demands")
        links = unnamed[0]
    else:
        links = next(iter(unclear), None)
    return [
        kind or ("link" if table is links else "demand") for table, kind in zip(tables, kinds, strict=True)
    ]


def _evident_kind(table: Table) -> str | None:
    fields = _fields(table)
    if not fields & {"source", "target"}:
        return "node"
    for end in {"source", "target"} - fields:
        raise InputError(f"{table.where}: no column gives the {end}; found {listed(table.header[1])}")
    if fields & {"priority", "demand"}:
        return "demand"
    for name in (table.title, Path(table.origin).stem):
        named = [kind for kind, words in _NAMES.items() if re.search(words, name, re.IGNORECASE)]
        if len(named) == 1:
            return named[0]
    return "link" if fields & (_USED["link"] - _USED["demand"]) or "mbps" not in fields else None


def _fields(table: Table) -> set[str]:
    return {column.field for column in table.columns().values()}
