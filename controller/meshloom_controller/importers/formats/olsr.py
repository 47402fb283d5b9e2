"""What olsrd's jsoninfo and txtinfo plugins print."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic import AliasChoices, AliasPath, Field

from meshloom_controller.importers.topology import Edge, Export, Site, Topology, finite, quality_of_etx
from meshloom_schemas.base import Id
from meshloom_schemas.errors import InputError
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document, shown

_DEFAULT_ROUTES = ("0.0.0.0/0", "::/0")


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
    edges = [Edge(x.source, x.target, quality=_quality(x.forward, x.back, x.cost)) for x in file.topology]
    mains = {alias.address: entry.main for entry in file.mid for alias in entry.aliases}
    _add(topology, edges, mains, {entry.gateway for entry in file.hna if finite(entry.genmask) == 0})


def read_txtinfo(text: str, origin: str, topology: Topology) -> None:
    mains: dict[str, str] = {}
    edges, gateways = [], set()
    for table, number, cells in _rows(text):
        if table == "topology":
            if len(cells) < 5 or finite(cells[2]) is None or finite(cells[3]) is None:
                found = shown(" ".join(cells))
                raise InputError(f"{origin}:{number}: expected two addresses, LQ, NLQ and cost, got {found}")
            edges.append(
                Edge(cells[1], cells[0], quality=_quality(float(cells[2]), float(cells[3]), cells[4]))
            )
        elif table == "mid":
            mains |= dict.fromkeys(cells[1:], cells[0])
        elif table == "hna" and cells[0] in _DEFAULT_ROUTES:
            gateways.update(cells[1:2])
    _add(topology, edges, mains, gateways)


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


def _quality(forward: float, back: float, cost: Any) -> float:
    """Go by the two qualities, because the cost is ETX in some versions and 1024 times that in others."""
    broken = finite(cost) in (None, 4096 * 1024) or not (forward > 0 and back > 0)
    return 0.0 if broken else quality_of_etx(1 / min(forward, 1.0) / min(back, 1.0))


def _add(topology: Topology, edges: list[Edge], mains: dict[str, str], gateways: set[str]) -> None:
    gateways = {mains.get(address, address) for address in gateways}
    for edge in edges:
        source, target = mains.get(edge.source, edge.source), mains.get(edge.target, edge.target)
        topology.edges.append(replace(edge, source=source, target=target))
        topology.add(Site(source, gateway=source in gateways))
        topology.add(Site(target, gateway=target in gateways))
