"""The sysinfo of AREDN nodes. Each describes one node and, if they were asked for, its links."""

import re
from typing import Any

from meshloom_controller.importers.formats.olsr import read_jsoninfo
from meshloom_controller.importers.formats.values import (
    Export,
    add_station,
    degrees_in,
    finite,
    is_true,
    mapping,
    sequence,
    share,
    usable_id,
)
from meshloom_controller.importers.media import keyword, type_of_interface
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.base import Id
from meshloom_schemas.files import check_document
from meshloom_schemas.syntax.document import Document

# A name from reverse DNS has its interface before it, its domain after it, and at times further lines.
_HOST = re.compile(r"\.?(?:(?:mid\d+|dtdlink|xlink\d*)\.)?(\S*?)(?:\.local\.mesh)?(?:\s.*)?", re.DOTALL)


class _Sysinfo(Export):
    node: Id
    node_details: Any = None
    interfaces: Any = None
    meshrf: Any = None
    meshrf1: Any = None
    link_info: Any = None
    lqm: Any = None
    topology: Any = None


def read_sysinfo(document: Document, topology: Topology) -> None:
    if isinstance(document.data, list):
        for index in range(len(document.data)):
            _read_node(document.at(index), topology)
    else:
        _read_node(document, topology)


def _read_node(document: Document, topology: Topology) -> None:
    info = check_document(_Sysinfo, document)
    # Host names come back from DNS in any letter case.
    node = usable_id(info.node.lower()) or info.node
    radios = [radio for radio in map(mapping, (info.meshrf, info.meshrf1)) if radio.get("status") == "on"]
    degrees = degrees_in(document.data, node, topology.summary)
    is_gateway = is_true(mapping(info.node_details).get("mesh_gateway"))
    topology.add(Site(node, info.node, degrees, radios=len(radios) or None, gateway=is_gateway))
    for interface in map(mapping, sequence(info.interfaces)):
        if str(interface.get("ip")).startswith("10."):
            topology.add_address(interface["ip"], node)
    if info.link_info is None and info.lqm is None:
        topology.summary.add("Note", "AREDN lists a node's links only if the URL ends in ?link_info=1&lqm=1")
    width = max((finite(radio.get("chanbw")) or 20 for radio in radios), default=20)
    trackers = mapping(mapping(mapping(info.lqm).get("info")).get("trackers")).values()
    by_address = {str(each.get("ip") or each.get("canonical_ip")): each for each in map(mapping, trackers)}
    by_name = {_host(each.get("hostname")).lower(): each for each in by_address.values()}
    links = mapping(info.link_info)
    for address, link in links.items():
        name = _host(mapping(link).get("hostname")).lower()
        tracker = by_address.get(address) or (by_name.get(name, {}) if name else {})
        _add_link(node, address, mapping(link), tracker, width, topology)
    if info.link_info is None:
        for address, tracker in by_address.items():
            if tracker.get("hostname") or tracker.get("ip"):
                _add_link(node, address, {}, tracker, width, topology)
    if sequence(info.topology):
        read_jsoninfo(document, topology)


def _add_link(
    node: str, address: str, link: dict[str, Any], tracker: dict[str, Any], width: float, topology: Topology
) -> None:
    """`link` is from link_info. Firmware that routes with Babel gives rates only in the LQM `tracker`."""
    spelled = _host(link.get("hostname") or tracker.get("hostname")) or address
    if not (neighbour := usable_id(spelled.lower())):
        return
    if neighbour not in topology.sites:
        degrees = degrees_in(tracker, neighbour, topology.summary)
        topology.add(Site(neighbour, spelled, degrees, second_hand=True))
    if neighbour != address:
        topology.add_address(address, neighbour)
    if "linkQuality" in link:
        quality = share(link["linkQuality"]) * share(link.get("neighborLinkQuality", 1))
    else:
        reported = [tracker[key] for key in ("lq", "rev_lq") if tracker.get(key) is not None]
        quality = share(reported[0], 100) * share(reported[-1], 100) if reported else 1.0
    medium = keyword(link.get("linkType") or tracker.get("type"))
    add_station(
        topology,
        (node, neighbour),
        medium or type_of_interface(link.get("olsrInterface") or link.get("interface")),
        0.0 if is_true(tracker.get("blocked")) else quality,
        signal=link.get("signal", tracker.get("signal")),
        bitrates=(
            link.get("tx_rate", tracker.get("tx_bitrate")),
            link.get("rx_rate", tracker.get("rx_bitrate")),
        ),
        width_mhz=width,
        expected_mbps=finite(link.get("expected_throughput")),
    )


def _host(name: Any) -> str:
    found = _HOST.fullmatch(name[:300]) if isinstance(name, str) else None
    return found[1] if found else ""
