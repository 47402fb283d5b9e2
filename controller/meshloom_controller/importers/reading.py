"""Tell each file's format by its content, and read them all into one topology."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from meshloom_controller.importers.formats import batadv, olsr
from meshloom_controller.importers.formats.graphml import read_graphml
from meshloom_controller.importers.formats.meshviewer import read_meshviewer
from meshloom_controller.importers.formats.netjson import read_netjson
from meshloom_controller.importers.tables.grid import Table, find_tables
from meshloom_controller.importers.tables.kinds import read_tables
from meshloom_controller.importers.topology import Topology
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import Document
from meshloom_schemas.syntax.json_text import parse_json
from meshloom_schemas.text import read_text

_KNOWN = (
    "expected NetJSON NetworkGraph, meshviewer.json, OLSR jsoninfo or txtinfo, batadv-vis, GraphML, "
    "or CSV with a header such as source,target,mbps or id,x,y"
)
_TEXT_FORMATS: tuple[tuple[str, str, Callable[[str, str, Topology], None]], ...] = (
    ("GraphML", r"(?s)\A\s*<(?:.*<)?graphml\b", read_graphml),
    ("OLSR txtinfo", r"(?im)^[ \t]*Table:[ \t]*Topology", olsr.read_txtinfo),
    ("batadv-vis json", r'\A\s*\{\s*"(?:primary|secondary|router)"', batadv.read_json_lines),
    ("batadv-vis dot", r"\A\s*digraph\s*\{", batadv.read_dot),
)
# olsrd's plugins answer with an HTTP header, which netcat keeps.
_HTTP_HEADER = re.compile(r"\AHTTP/1\.[01] 200.*\n(?:.+\n)*")


def read_topology(
    paths: Sequence[Path], demands: Path | None = None, encoding: str | None = None
) -> Topology:
    topology = Topology()
    tables: list[Table] = []
    for path in _files(paths):
        text = _HTTP_HEADER.sub(lambda header: "\n" * header[0].count("\n"), read_text(path, encoding))
        if not _read_export(text, str(path), topology):
            tables += _tables(text, path)
    read_tables(tables, _tables(read_text(demands, encoding), demands) if demands else [], topology)
    return topology


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
        elif found := sorted(path.glob("[!.]*.[cCtT][sS][vV]")):
            yield from found
        else:
            raise InputError(f"{path}: the folder holds no CSV file")


def _tables(text: str, path: Path) -> list[Table]:
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if tables := find_tables(text, str(path)):
        return tables
    raise InputError(f"{path}: unknown format; {_KNOWN}")


def _read_export(text: str, origin: str, topology: Topology) -> bool:
    sites, edges = len(topology.sites), len(topology.edges)
    if known := next((each for each in _TEXT_FORMATS if re.search(each[1], text)), None):
        name = known[0]
        known[2](text, origin, topology)
    elif text.lstrip().startswith(("{", "//", "/*")):
        document = parse_json(text, origin)
        name, read = _json_format(document.data, origin)
        read(document, topology)
    else:
        return False
    found = f"{counted(len(topology.sites) - sites, 'node')}, {counted(len(topology.edges) - edges, 'link')}"
    topology.note("Read", f"{origin} as {name}: {found}")
    return True


def _json_format(data: dict[str, Any], origin: str) -> tuple[str, Callable[[Document, Topology], None]]:
    if data.get("type") in ("NetworkGraph", "NetworkCollection"):
        return "NetJSON", read_netjson
    if "vis" in data:
        return "batadv-vis jsondoc", batadv.read_jsondoc
    if "topology" in data:
        return "OLSR jsoninfo", olsr.read_jsoninfo
    if _has_rows_with(data, "nodes", "node_id"):
        return "meshviewer.json", read_meshviewer
    if _has_rows_with(data, "links", "mbps"):
        raise InputError(f"{origin}: this is a scenario already; give it to `meshloom plan`")
    raise InputError(f"{origin}: unknown kind of JSON; {_KNOWN}")


def _has_rows_with(data: dict[str, Any], table: str, key: str) -> bool:
    rows = data.get(table)
    return isinstance(rows, list) and any(isinstance(row, dict) and key in row for row in rows)
