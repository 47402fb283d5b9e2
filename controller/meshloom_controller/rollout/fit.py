"""Whether a layout still fits the mesh."""

from collections.abc import Collection, Iterable

from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.links import Ends
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.nodes import PortState
from meshloom_controller.state.presence import island_of
from meshloom_schemas.wire import Tuning


def obstacle(mesh: Mesh, layout: Layout, present: Collection[str], now: float) -> str | None:
    """Say why a layout cannot be rolled out, if it cannot."""
    for node, tunings in layout.radios.items():
        if node not in present or mesh.claims.by_node[node].number != layout.wiring.numbers[node]:
            return f"node {node} is not there"
        if any(tuning.mac not in mesh.nodes[node].ports for tuning in tunings):
            return f"node {node} has lost a radio"
    return next((f"link {a} - {b} is down" for a, b in sorted(lost_links(mesh, layout, now))), None)


def lost_links(mesh: Mesh, layout: Layout, now: float) -> set[Ends]:
    """Return the links that the layout's tables use, and that are down or held down."""
    links = ((pair.nodes, mesh.links.find(pair.nodes, pair.mhz)) for pair in layout.port_pairs.values())
    return {ends for ends, link in links if link is None or not link.usable(now)}


def unbridged(layout: Layout, lost: Collection[Ends]) -> set[Ends]:
    """Return the lost links that have no way around them on the layout's channels."""
    if not lost:
        return set()
    standing = (pair.nodes for pair in layout.port_pairs.values() if pair.nodes not in lost)
    part_of = island_of(layout.radios, standing)
    return {(a, b) for a, b in lost if part_of[a] != part_of[b]}


def off_channel(mesh: Mesh, node: str, tunings: Iterable[Tuning]) -> list[Tuning]:
    """Return the tunings that a node's radios do not read back."""
    ports = mesh.nodes[node].ports
    return [each for each in tunings if each.mac not in ports or not _reads_back(ports[each.mac], each)]


def _reads_back(state: PortState, tuning: Tuning) -> bool:
    """A radio that offers no widths is not held to one: its agent may have gone back to the first release."""
    has_width = not state.port.widths_mhz or tuning.width_mhz in (None, state.base_width_mhz or 20)
    return state.base_mhz == tuning.mhz and has_width
