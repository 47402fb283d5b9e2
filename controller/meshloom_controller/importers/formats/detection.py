"""Tell an export's format by its content."""

import re
from collections.abc import Callable
from typing import Any

from meshloom_controller.importers.formats import (
    aredn,
    babeld,
    batadv,
    gml,
    graphml,
    hopglass,
    libremesh,
    meshviewer,
    netjson,
    olsr,
    openwifimap,
)
from meshloom_controller.importers.formats.values import mapping, sequence
from meshloom_controller.importers.summary import listed
from meshloom_controller.importers.topology import Topology
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import Document, shown
from meshloom_schemas.syntax.json_text import parse_json

_KNOWN = (
    "Meshloom reads NetJSON NetworkGraph, meshviewer.json, HopGlass, OpenWifiMap, OLSR, batadv-vis, babeld's "
    "dump, AREDN's sysinfo, LibreMesh's shared state, GraphML, GML, and CSV or .xlsx tables with a header "
    "such as source,target,mbps or id,x,y"
)
_SEARCHED_CHARACTERS = 1 << 20
_TEXT_FORMATS: tuple[tuple[str, str, Callable[[str, str, Topology], None]], ...] = (
    ("GraphML", r"(?s)\A\s*+(?=<).*?<graphml\b", graphml.read_graphml),
    ("OLSR txtinfo", r"(?im)^[ \t]*+Table:[ \t]*+Topology", olsr.read_txtinfo),
    ("OLSR dot", r"\A\s*+digraph\s++topology\s*+\{", olsr.read_dot),
    ("batadv-vis json", r'\A\s*+\{\s*+"(?:primary|secondary|router)"', batadv.read_json_lines),
    ("batadv-vis dot", r'\A\s*+digraph\s*+\{\s*+(?:subgraph\s++"cluster_|"|\})', batadv.read_dot),
    (
        "babeld dump",
        r"(?m)^(?:BABEL \d\.\d *$|my-id \S+ *$|My id \S+ seqno|add neighbour \w+ address)",
        babeld.read_dump,
    ),
    ("GML", r"(?m)^[ \t]*+graph\s*+\[", gml.read_gml),
)
_JSON_START = re.compile(r'\s*+(?:\{|//|/\*|\[\s*+[\[{"\]])')
_OTHER_FORMATS = (
    (r"(?i)\s*+<(?:!doctype html|html)", "it is a web page, perhaps an error in place of the download"),
    (r"\s*+<[?!\w]", "it is XML, but not GraphML"),
    (
        r"\s*+(?:strict )?(?:di)?graph\b[^\n{]*+\s*+\{",
        "it is Graphviz, but from neither olsrd nor batadv-vis",
    ),
    (r"HTTP/[\d.]+ [345]\d\d", "it is an HTTP error or redirect in place of the download"),
    (r"\s*+https?://\S++\s*+\Z", "it is a URL; fetch that with curl"),
)
_SCENARIO = re.compile(r"(?m)^(?:links:|\[\[links\]\]|links *= *\[)")


def read_export(text: str, origin: str, topology: Topology) -> str | None:
    """Add an export to the topology and return its format's name. Return None for what may be a table."""
    start = text[:_SEARCHED_CHARACTERS]
    for name, pattern, read_text in _TEXT_FORMATS:
        if re.search(pattern, start):
            read_text(text, origin, topology)
            return name
    if _JSON_START.match(start):
        document = parse_json(text, origin)
        name, read_json = _json_format(document.data, origin)
        read_json(document, topology)
        return name
    for pattern, what in _OTHER_FORMATS:
        if re.match(pattern, start):
            raise unknown_format(origin, what)
    return None


def refusal_of(text: str, origin: str) -> InputError:
    """Return the error for text that is neither an export nor a table."""
    if _SCENARIO.search(text):
        return _already_a_scenario(origin)
    return unknown_format(origin, f"it starts with {shown(text.lstrip()[:100].partition(chr(10))[0])}")


def unknown_format(origin: str, what: str) -> InputError:
    return InputError(f"{origin}: unknown format: {what}.\n{_KNOWN}")


def _json_format(data: Any, origin: str) -> tuple[str, Callable[[Document, Topology], None]]:
    first = mapping(data[0] if isinstance(data, list) and data else data)
    if {"api_version", "node"} <= first.keys():
        return "AREDN sysinfo", aredn.read_sysinfo
    if not isinstance(data, dict):
        raise unknown_format(origin, "it is a JSON list")
    if data.get("type") in ("NetworkGraph", "NetworkCollection"):
        return "NetJSON", netjson.read_netjson
    if "vis" in data:
        return "batadv-vis jsondoc", batadv.read_jsondoc
    if "topology" in data:
        return "OLSR jsoninfo", olsr.read_jsoninfo
    if "batadv" in data:
        return "HopGlass graph.json", hopglass.read_graph
    if _any_has(list(mapping(data.get("nodes")).values()) or data.get("nodes"), "nodeinfo"):
        return "HopGlass nodes.json", hopglass.read_nodes
    if _any_has(data.get("nodes"), "node_id"):
        return "meshviewer.json", meshviewer.read_meshviewer
    rows = sequence(mapping(data.get("JSON", data)).get("rows"))
    if _any_has([mapping(row).get("value") for row in rows], "latlng"):
        return "OpenWifiMap", openwifimap.read_openwifimap
    if _any_has(data.get("links"), "mbps"):
        raise _already_a_scenario(origin)
    if libremesh.is_shared_state(data):
        return "LibreMesh shared state", libremesh.read_shared_state
    raise unknown_format(origin, f"it is JSON with the keys {listed(data)}" if data else "it is empty JSON")


def _any_has(rows: Any, key: str) -> bool:
    return any(key in mapping(row) for row in sequence(rows))


def _already_a_scenario(origin: str) -> InputError:
    return InputError(f"{origin}: this is a scenario already; give it to `meshloom plan`")
