"""Demands from tables, and from each node to its nearest gateway."""

from typing import Any

import networkx as nx

from meshloom_controller.importers.topology import Topology
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_ID_LENGTH
from meshloom_schemas.syntax.document import shown


def listed_demands(topology: Topology, mesh: "nx.Graph[str]") -> list[dict[str, Any]]:
    first: dict[str, str] = {}
    for wish in topology.wishes:
        if wish.source == wish.target:
            raise InputError(f"{wish.typed_at}: source and target are both {shown(wish.source)}")
        if wish.id and first.setdefault(wish.id, wish.typed_at) != wish.typed_at:
            raise InputError(f"{wish.typed_at}: repeated demand {shown(wish.id)}, first at {first[wish.id]}")
    kept = [wish for wish in topology.wishes if wish.source in mesh and wish.target in mesh]
    topology.dropped(len(topology.wishes) - len(kept), "demand", "outside the largest island")
    taken = set(first)
    return [
        _demand(wish.id or _name(wish.source, wish.target, taken), wish.source, wish.target, wish.mbps)
        | ({"priority": wish.priority} if wish.priority else {})
        for wish in kept
    ]


def gateway_demands(
    topology: Topology, mesh: "nx.Graph[str]", gateways: set[str], mbps: float, taken: set[str]
) -> list[dict[str, Any]]:
    """Add to `gateways` the best-connected node of each island that has none."""
    unserved = [
        island for island in nx.connected_components(mesh) if len(island) > 1 and not island & gateways
    ]
    gateways.update(max(sorted(island), key=lambda name: len(mesh[name])) for island in unserved)
    if unserved:
        islands = counted(len(unserved), "island")
        topology.note("Assumed", f"a gateway at the best-connected node of {islands} with none (--gateway)")
    nearest = {name: name for name in sorted(gateways)}
    queue = list(nearest)
    for name in queue:
        for neighbour in mesh[name]:
            if neighbour not in nearest:
                nearest[neighbour] = nearest[name]
                queue.append(neighbour)
    return [
        _demand(_name(name, nearest[name], taken), name, nearest[name], mbps)
        for name in mesh
        if nearest.get(name, name) != name
    ]


def _demand(name: str, source: str, target: str, mbps: float) -> dict[str, Any]:
    return {"id": name, "source": source, "target": target, "mbps": mbps}


def _name(source: str, target: str, taken: set[str]) -> str:
    name = stem = f"{source} to {target}"[: MAX_ID_LENGTH - 10]
    if name in taken:
        name = f"{stem} #{len(taken) + 1}"
    taken.add(name)
    return name
