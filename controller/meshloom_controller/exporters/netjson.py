"""The live topology as a NetJSON NetworkGraph, which OpenWISP's network topology module fetches."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

from meshloom_controller.state.view import LinkView, MeshView, NodeView
from meshloom_schemas.plan import Plan

_SLOWEST_MBPS = 0.1


def network_graph(view: MeshView, plan: Plan | None) -> dict[str, Any]:
    """Leave out links that do not work, because OpenWISP takes each listed link to be up."""
    loads: dict[frozenset[str], float] = defaultdict(float)
    for route in plan.routes if plan else ():
        for hop in pairwise(route.nodes):
            loads[frozenset(hop)] += route.mbps
    online = {node.id: node for node in view.nodes if node.online}
    return {
        "type": "NetworkGraph",
        "protocol": "Meshloom",
        "version": "1",
        "metric": "ms_per_mbit",
        "nodes": [_node(node) for node in view.nodes],
        "links": [
            _link(link, online, loads[frozenset((link.source, link.target))])
            for link in view.links
            if link.state in ("up", "remembered") and link.source in online and link.target in online
        ],
    }


def _node(node: NodeView) -> dict[str, Any]:
    # No ages: OpenWISP rewrites each node and link whose properties changed since it last fetched.
    properties: dict[str, Any] = {
        "online": node.online,
        "in_sync": node.in_sync,
        "drained": node.drained,
        "gateway": any(prefix.endswith("/0") for prefix in node.prefixes),
        "radios": sum(radio.role == "radio" for radio in node.radios),
        "channels": sorted(_channels(node)),
    }
    if node.position:
        properties["x"], properties["y"] = node.position
    addresses = [radio.mac for radio in node.radios]
    return {
        "id": node.id,
        "label": node.label or node.id,
        "local_addresses": addresses,
        "properties": properties,
    }


def _link(link: LinkView, nodes: dict[str, NodeView], load: float) -> dict[str, Any]:
    slower = min(link.mbps, link.reverse_mbps)
    shared = _channels(nodes[link.source]) & _channels(nodes[link.target])
    return {
        "source": link.source,
        "target": link.target,
        "cost": round(1000 / max(slower, _SLOWEST_MBPS), 3),
        "cost_text": f"{slower:.1f} Mbit/s",
        "properties": {
            "type": "ethernet" if link.wired else "wireless",
            "state": link.state,
            "mbps": round(link.mbps, 1),
            "reverse_mbps": round(link.reverse_mbps, 1),
            "channels": [] if link.wired else sorted(shared),
            "planned_mbps": round(load, 3),
        },
    }


def _channels(node: NodeView) -> set[int]:
    return {radio.channel for radio in node.radios if radio.role == "radio" and radio.channel is not None}
