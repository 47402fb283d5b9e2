"""OpenWifiMap's list of nodes, from which Freifunk Berlin makes its HopGlass map."""

from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from meshloom_controller.importers.formats.values import (
    Export,
    add_station,
    degrees_in,
    finite,
    mapping,
    sequence,
    share,
)
from meshloom_controller.importers.media import WIFI, type_of_interface
from meshloom_controller.importers.tables.cells import label_of
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.base import Id
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document

_OFFLINE_AFTER = timedelta(days=7)
"""The list keeps nodes for years after their last report."""


class _Link(Export):
    id: Id
    quality: Any = 1
    ifname: Any = None
    olsr_ipv4: Any = None
    olsr_ipv6: Any = None
    wifi: Any = None


class _Node(Export):
    hostname: Any = None
    latlng: Any = None
    mtime: Any = None
    links: list[_Link] | None = None


class _Row(Export):
    id: Id
    value: _Node


class _File(Export):
    rows: list[_Row]


def read_openwifimap(document: Document, topology: Topology) -> None:
    rows = check_document(_File, document.at("JSON") if "JSON" in document.data else document).rows
    days = [_day(row.value.mtime) for row in rows]
    newest = max(filter(None, days), default=date.min)
    for row, day in zip(rows, days, strict=True):
        location = dict(zip(("lat", "lon"), sequence(row.value.latlng), strict=False))
        online = day is None or newest - day <= _OFFLINE_AFTER
        if not online:
            topology.summary.add(
                "Assumed", "that a node is offline if its report is a week behind the newest"
            )
        degrees = degrees_in(location, row.id, topology.summary)
        topology.add(Site(row.id, label_of(row.value.hostname), degrees, online=online))
        for link in row.value.links or ():
            _add_link(row.id, link, topology)


def _add_link(node: str, link: _Link, topology: Topology) -> None:
    olsr, wifi = mapping(link.olsr_ipv4 or link.olsr_ipv6), mapping(link.wifi)
    add_station(
        topology,
        (node, link.id),
        WIFI if wifi else type_of_interface(link.ifname),
        share(olsr.get("linkQuality", link.quality)) * share(olsr.get("neighborLinkQuality", 1)),
        signal=wifi.get("signal"),
        bitrates=(wifi.get("tx_rate"), wifi.get("rx_rate")),
        mbps_per_unit=1e-3,
        width_mhz=finite(wifi.get("tx_mhz")) or (40 if wifi.get("tx_40mhz") else 20),
    )


def _day(timestamp: Any) -> date | None:
    with suppress(TypeError, ValueError, KeyError):
        return date.fromisoformat(timestamp[:10])
    return None
