"""Finding links between an island and the rest of the mesh, whose radios may all be off the home channel."""

from collections.abc import Collection

from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.links import Link
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.presence import island_of, islands
from meshloom_schemas.limits import MAX_FREQUENCIES
from meshloom_schemas.wire import Tuning


def visits(layout: Layout, mesh: Mesh, pinned: Collection[str]) -> dict[str, tuple[Tuning, ...]]:
    """Return the channels that nodes outside the largest island should visit with their spare radios."""
    # In-band nodes search by themselves when they must, and a visit could cut them off.
    scanners = [
        node
        for part in islands(layout.radios, _links_of(layout))[1:]
        if all(node in mesh.nodes and not mesh.nodes[node].report.in_band for node in part)
        for node in part
    ]
    if not scanners:
        return {}
    taken = {mac for ports, pair in layout.port_pairs.items() if pair.routed for mac in ports}.union(pinned)
    in_use = sorted({tuning.mhz for tunings in layout.radios.values() for tuning in tunings})
    found = {}
    for node in scanners:
        spare = [each.port for each in mesh.nodes[node].radios() if each.port.mac not in taken]
        held = {tuning.mhz for tuning in layout.radios[node]}
        places = [
            Tuning(port.mac, mhz)
            for mhz in in_use
            if mhz not in held
            for port in spare
            if mhz in port.frequencies
        ]
        if places:
            found[node] = tuple(places[:MAX_FREQUENCIES])
    return found


def links_to_retry(layout: Layout, mesh: Mesh, scanners: Collection[str], now: float) -> list[Link]:
    """Return the lost links between islands that only a rollout can try, because nobody can look."""
    hold_down_s = mesh.config.timing.hold_down_s
    unseen = [
        link
        for link in mesh.links
        if link.down_at is not None and not link.broken and link.medium != "wired"
        if now - link.down_at >= hold_down_s and not link.hold_down.holds(now)
        if all(end in layout.radios and end not in scanners for end in link.ends)
    ]
    if not unseen:
        return []
    part_of = island_of(layout.radios, _links_of(layout))
    return [link for link in unseen if part_of[link.ends[0]] != part_of[link.ends[1]]]


def _links_of(layout: Layout) -> list[tuple[str, str]]:
    return [(link.source, link.target) for link in layout.scenario.links]
