"""LibreMesh's shared state: wifi_links_info, bat_links_info, babel_links_info, node_info, nodes_and_links.

Each maps host names to what that node published. Links name the far end by an interface's address, which
may be known only from another of these files.
"""

from typing import Any

from meshloom_controller.importers.formats.values import (
    add_station,
    degrees_in,
    finite,
    mapping,
    sequence,
    share,
    usable_id,
)
from meshloom_controller.importers.media import WIFI, type_of_interface
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.syntax.document import Document, shown


def is_shared_state(data: dict[str, Any]) -> bool:
    return any(
        "macs" in mapping(entry) or "src_loc" in mapping(entry) or _links(entry)
        for entry in _entries(data).values()
    )


def read_shared_state(document: Document, topology: Topology) -> None:
    for host, entry in _entries(document.data).items():
        # A node that was removed keeps its key for a while, with no data.
        if entry is None:
            continue
        if not usable_id(host):
            raise document.error((), f"{shown(host)} is no usable host name")
        given = mapping(entry)
        degrees = degrees_in(given.get("src_loc") or given.get("coordinates"), host, topology.summary)
        topology.add(Site(host, degrees=degrees))
        for address in sequence(given.get("macs")):
            topology.add_address(_address(address), host)
        for link in _links(entry):
            _add_link(host, link, topology)
        # nodes_and_links has only the addresses of the node's Wi-Fi neighbours.
        for address in filter(None, map(_address, sequence(given.get("links")))):
            topology.add(Site(address, second_hand=True))
            topology.edges.add(host, address, WIFI)


def _entries(data: dict[str, Any]) -> dict[str, Any]:
    """Remove the envelope that ubus puts around the whole, and the older shared-state around each entry."""
    if data.keys() == {"data", "error"}:
        data = mapping(data["data"])
    return {host: each.get("data") if "author" in mapping(each) else each for host, each in data.items()}


def _links(entry: Any) -> list[dict[str, Any]]:
    """Releases give a list or an object of links, with or without `links` around it."""
    links = mapping(entry).get("links", entry)
    rows = map(mapping, links.values() if isinstance(links, dict) else sequence(links))
    return [row for row in rows if "dst_mac" in row or {"dst_ip", "iface"} <= row.keys()]


def _add_link(host: str, link: dict[str, Any], topology: Topology) -> None:
    if not (neighbour := _address(link.get("dst_mac") or link.get("dst_ip"))):
        return
    topology.add_address(_address(link.get("src_mac") or link.get("src_ip")), host)
    topology.add(Site(neighbour, second_hand=True))
    is_5_ghz = (finite(link.get("freq")) or 0) > 5000
    if is_5_ghz:
        topology.summary.add("Assumed", "that 5 GHz links are 40 MHz wide, LibreMesh's default")
    add_station(
        topology,
        (host, neighbour),
        WIFI if "signal" in link else type_of_interface(link.get("iface")),
        share(link.get("tq", 255), 255),
        signal=link.get("signal"),
        bitrates=(link.get("tx_rate"), link.get("rx_rate")),
        mbps_per_unit=1e-3,
        width_mhz=40 if is_5_ghz else 20,
    )


def _address(value: Any) -> str | None:
    # Early releases of nodes_and_links end some addresses with a point.
    return usable_id(value.lower().rstrip(".")) if isinstance(value, str) else None
