"""Which nodes a plan can count on."""

import math
from collections.abc import Collection, Iterable, Iterator

from networkx.utils import UnionFind

from meshloom_controller.state.links import Link
from meshloom_controller.state.mesh import Mesh

OTHER_END_S = 0.7


def islands(nodes: Iterable[str], links: Iterable[tuple[str, str]]) -> list[list[str]]:
    """Return the connected parts, largest first, in an order that does not depend on hashing."""
    parts = UnionFind(nodes)
    for a, b in links:
        parts.union(a, b)
    return sorted((sorted(part) for part in parts.to_sets()), key=lambda part: (-len(part), part[0]))


def island_of(nodes: Iterable[str], links: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Map each node to the first node of its connected part."""
    return {node: part[0] for part in islands(nodes, links) for node in part}


def suspects(mesh: Mesh) -> set[str]:
    """Return the nodes that count as online but are probably dead or cut off.

    Both ends report a lost link at once. So if no node of an island has reported since it lost a link,
    the island is taken to be unreachable, and a repair need not wait for its nodes to expire.
    """
    lost_at: dict[str, float] = {}
    for _, end, down_at in _unreported_losses(mesh):
        lost_at[end] = min(down_at, lost_at.get(end, down_at))
    latest = max(lost_at.values(), default=-math.inf)
    if not any(node.online and node.heard_at < latest for node in mesh.nodes.values()):
        return set()
    intact = (
        link.ends
        for link in mesh.links
        if link.down_at is None and all(end in mesh.nodes for end in link.ends)
    )
    return {name for part in islands(mesh.nodes, intact) if _is_silent(mesh, part, lost_at) for name in part}


def awaits_other_end(mesh: Mesh, now: float) -> bool:
    """Say whether a loss is so recent that the link's other end may still report it."""
    # A link that is held down is in no plan, and its flapping must not put repairs off.
    losses = _unreported_losses(mesh)
    return any(now - down_at < OTHER_END_S and link.hold_down.failures <= 2 for link, _, down_at in losses)


def _unreported_losses(mesh: Mesh) -> Iterator[tuple[Link, str, float]]:
    for link in mesh.links:
        if link.down_at is not None:
            for end in link.ends:
                if end in mesh.nodes and mesh.nodes[end].heard_at < link.down_at:
                    yield link, end, link.down_at


def present(mesh: Mesh) -> set[str]:
    online = {name for name, node in mesh.nodes.items() if node.online}
    return online - suspects(mesh) - mesh.quarantine.node_faults.keys()


def is_unreachable(mesh: Mesh, planned: Collection[str], now: float) -> bool:
    """Say whether most of the mesh is silent but, for all we know, still forwarding.

    That points at the management network. Planning without those nodes would end their traffic.
    """
    reporting = {name for name, node in mesh.nodes.items() if now - node.heard_at < 2 * node.interval_s}
    silent = set(planned) - reporting
    if 2 * len(silent) <= len(planned):
        return False
    peers = (
        peer for name in reporting for port in mesh.nodes[name].ports.values() for peer in port.peers.values()
    )
    return not reporting or any(
        peer.alive and mesh.claims.mac_owner.get(peer.mac) in silent for peer in peers
    )


def _is_silent(mesh: Mesh, part: Collection[str], lost_at: dict[str, float]) -> bool:
    losses = [lost_at[name] for name in part if name in lost_at]
    return bool(losses) and all(mesh.nodes[name].heard_at < min(losses) for name in part)
