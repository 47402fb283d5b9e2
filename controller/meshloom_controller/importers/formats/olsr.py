"""What olsrd's jsoninfo, txtinfo and dot_draw plugins print."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import AliasChoices, AliasPath, Field

from meshloom_controller.importers.formats.values import (
    DEFAULT_ROUTES,
    Export,
    finite,
    quality_of_etx,
    usable_id,
)
from meshloom_controller.importers.media import CABLE, UNTYPED
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.base import Id
from meshloom_schemas.errors import InputError
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document, shown

_DOT_EDGE = re.compile(r'"([^"]+)" ?-> ?"([^"]+)" ?\[label="([^"]*)"[^\]]*\];?')
_DOT_OTHER = re.compile(r'|\{|"[^"]+" ?\[shape=\w+\];?')


class _Edge(NamedTuple):
    source: str
    target: str
    quality: float
    cost: float | None


class _Link(Export):
    source: Id = Field(alias="lastHopIP")
    target: Id = Field(alias="destinationIP")
    forward: float = Field(alias="linkQuality")
    back: float = Field(alias="neighborLinkQuality")
    cost: Any = Field(default=1, alias="tcEdgeCost")


class _Alias(Export):
    address: Id = Field(alias="ipAddress")


class _Aliases(Export):
    main: Id = Field(validation_alias=AliasChoices("ipAddress", AliasPath("main", "ipAddress")))
    aliases: tuple[_Alias, ...] = ()


class _Announcement(Export):
    gateway: Id
    genmask: Any = None


class _File(Export):
    topology: list[_Link]
    mid: tuple[_Aliases, ...] = ()
    hna: tuple[_Announcement, ...] = ()


def read_jsoninfo(document: Document, topology: Topology) -> None:
    file = check_document(_File, document)
    edges = [_edge(x.source, x.target, x.forward, x.back, x.cost) for x in file.topology]
    mains = {alias.address: entry.main for entry in file.mid for alias in entry.aliases}
    _add(topology, edges, mains, {entry.gateway for entry in file.hna if finite(entry.genmask) == 0})


def read_txtinfo(text: str, origin: str, topology: Topology) -> None:
    mains: dict[str, str] = {}
    edges, gateways = [], set()
    for table, number, cells in _rows(text):
        if table == "topology":
            if len(cells) < 5 or None in (*map(usable_id, cells[:2]), *map(finite, cells[2:4])):
                found = shown(" ".join(cells))
                raise InputError(f"{origin}:{number}: expected two addresses, LQ, NLQ and cost, got {found}")
            edges.append(_edge(cells[1], cells[0], float(cells[2]), float(cells[3]), cells[4]))
        elif table == "mid" and usable_id(cells[0]):
            mains |= dict.fromkeys(cells[1:], cells[0])
        elif table == "hna" and cells[0] in DEFAULT_ROUTES:
            gateways.update(cells[1:2])
    _add(topology, edges, mains, gateways)


def read_dot(text: str, origin: str, topology: Topology) -> None:
    """The plugin sends a new graph at each change until the connection ends. Read the last whole one."""
    lines = [" ".join(line.split()) for line in text.split("\n")]
    if "}" not in lines:
        raise InputError(f"{origin}: the file ends before the graph does")
    end = len(lines) - 1 - lines[::-1].index("}")
    starts = [index for index, line in enumerate(lines[:end]) if line.startswith("digraph")]
    topology.summary.dropped(max(len(starts) - 1, 0), "graph", f"before the last whole one of {origin}")
    edges, gateways = [], set()
    for index in range(starts[-1] + 1 if starts else 0, end):
        found = _DOT_EDGE.fullmatch(lines[index])
        if found and found[3] == "HNA":
            if found[2] in DEFAULT_ROUTES:
                gateways.add(found[1])
        elif found and usable_id(found[1]) and usable_id(found[2]):
            # The label is the ETX, or INFINITE.
            cost = finite(found[3])
            edges.append(_Edge(found[1], found[2], quality_of_etx(cost or 0.0), cost))
        elif not _DOT_OTHER.fullmatch(lines[index]):
            raise InputError(f"{origin}:{index + 1}: olsrd prints no such line: {shown(lines[index])}")
    _add(topology, edges, {}, gateways)


def _rows(text: str) -> Iterator[tuple[str, int, list[str]]]:
    table, heading = "", False
    for number, line in enumerate(text.split("\n"), 1):
        cells = re.findall(r"[^\s;]+", line)
        if cells and cells[0].lower() == "table:":
            table, heading = " ".join(cells[1:]).lower(), True
        elif cells and heading:
            heading = False
        elif cells:
            yield table, number, cells


def _edge(source: str, target: str, forward: float, back: float, cost: Any) -> _Edge:
    """Go by the two qualities, because the cost is ETX in some versions and 1024 times that in others."""
    broken = finite(cost) in (None, 4096 * 1024) or not (forward > 0 and back > 0)
    quality = 0.0 if broken else quality_of_etx(1 / min(forward, 1.0) / min(back, 1.0))
    return _Edge(source, target, quality, finite(cost))


def _add(topology: Topology, edges: list[_Edge], mains: dict[str, str], gateways: set[str]) -> None:
    gateways = {mains.get(address, address) for address in gateways}
    for edge in edges:
        source, target = mains.get(edge.source, edge.source), mains.get(edge.target, edge.target)
        # The etx_ffeth metric gives a lossless Ethernet link the cost 0.1, which is 102 when scaled.
        is_cable = edge.quality == 1 and edge.cost is not None and (edge.cost < 0.2 or edge.cost == 102)
        if is_cable:
            topology.summary.add("Assumed", "that OLSR links of cost 0.1 are cables")
        topology.edges.add(source, target, CABLE if is_cable else UNTYPED, edge.quality)
        topology.add(Site(source, gateway=source in gateways or None))
        topology.add(Site(target, gateway=target in gateways or None))
