"""Tell tables of nodes, links, signals and demands apart. The last three can have the same columns."""

import re

from meshloom_controller.importers.summary import listed
from meshloom_controller.importers.tables import rows
from meshloom_controller.importers.tables.conventions import records_of
from meshloom_controller.importers.tables.grid import Table
from meshloom_controller.importers.topology import Topology
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_READERS = {
    "node": rows.add_nodes,
    "link": rows.add_links,
    "signal": rows.add_signals,
    "demand": rows.add_demands,
}
_NAMES = {"demand": r"demand|traffic|flow", "link": r"link|edge"}


def read_tables(tables: list[Table], demand_tables: list[Table], topology: Topology) -> None:
    kinds = _tell_apart(tables, have_links=bool(topology.edges))
    for table in demand_tables:
        _check_ends(table)
    for table, kind in [*zip(tables, kinds, strict=True), *((table, "demand") for table in demand_tables)]:
        records = records_of(table, rows.FIELDS[kind], topology.summary)
        topology.summary.add("Read", f"{table.origin} as a table of {counted(records.count, kind)}")
        used = {at for at, column in table.columns.items() if column.field in records.columns}
        unused = [heading for at, heading in enumerate(table.header) if heading and at not in used]
        topology.summary.dropped(len(unused), "column", "of no known use", map(shown, unused))
        _READERS[kind](records, topology)


def _tell_apart(tables: list[Table], have_links: bool) -> list[str]:
    kinds = [_evident_kind(table) for table in tables]
    unclear = [table for table, kind in zip(tables, kinds, strict=True) if kind is None]
    if have_links or "link" in kinds:
        links = []
    elif len(unclear) > 1:
        # Demands have names and links do not.
        links = [table for table in unclear if not _fields(table) & {"id", "label"}]
        if len(links) != 1:
            files = " and ".join(table.where for table in unclear[:6])
            raise InputError(f"{files}: nothing tells links from demands; give the demands with --demands")
    elif unclear:
        links = unclear
    else:
        # With no other links, the pairs that hear each other are the links.
        return ["link" if kind == "signal" else kind or "" for kind in kinds]
    return [
        kind or ("link" if table in links else "demand") for table, kind in zip(tables, kinds, strict=True)
    ]


def _evident_kind(table: Table) -> str | None:
    fields = _fields(table)
    if not fields & {"source", "target"}:
        return "node"
    _check_ends(table)
    if fields & {"priority", "demand"}:
        return "demand"
    if "signal" in fields and not fields & (rows.FIELDS["link"] - rows.FIELDS["signal"]):
        is_survey = re.search(r"(?i)signal|survey|rssi", f"{table.title} {table.name}")
        return "signal" if is_survey else "link"
    for name in (table.title, table.name):
        named = [kind for kind, words in _NAMES.items() if re.search(words, name, re.IGNORECASE)]
        if len(named) == 1:
            return named[0]
    return "link" if fields & (rows.FIELDS["link"] - rows.FIELDS["demand"]) or "mbps" not in fields else None


def _check_ends(table: Table) -> None:
    for end in ("source", "target"):
        if end not in _fields(table):
            raise InputError(
                f"{table.where}: no column gives the {end}; found {listed(table.header)}. Head one '{end}'"
            )


def _fields(table: Table) -> set[str]:
    return {column.field for column in table.columns.values()}
