"""Finding links to nodes whose radios may all be off the home channel."""

from collections.abc import Collection, Iterable

from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.links import Link
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.presence import island_of, islands
from meshloom_schemas.limits import MAX_FREQUENCIES
from meshloom_schemas.wire import Desired, Tuning

LONGEST_SWEEP_S = 300.0


class Newcomers:
    """A new node joins by the first link that it finds. It then visits the other channels once, for more."""

    def __init__(self) -> None:
        self._known: set[str] | None = None
        self._visiting: set[tuple[str, int]] = set()
        self._ends_at: dict[str, float] = {}
        self.visited: dict[str, set[int]] = {}
        """For each node that has channels left to visit, the frequencies that it has listened on."""

    def on_rollout_ended(self) -> None:
        """A rollout cuts a visit short."""
        self._visiting = set()

    def follow(self, layout: Layout, mesh: Mesh, now: float) -> None:
        if self._known is None:
            self._known = set(layout.radios)
        for node in layout.radios.keys() - self._known:
            self.visited[node], self._ends_at[node] = set(), now + LONGEST_SWEEP_S
        self._known = (self._known & mesh.claims.by_node.keys()).union(layout.radios)
        ports = (
            (node, each.port)
            for node in self.visited
            if node in mesh.nodes
            for each in mesh.nodes[node].radios()
        )
        visiting = {(node, port.mhz) for node, port in ports if port.searching and port.mhz}
        for node, mhz in self._visiting - visiting:
            self.visited.get(node, set()).add(mhz)
        self._visiting = visiting
        for node, visited in list(self.visited.items()):
            visited.update(tuning.mhz for tuning in layout.radios.get(node, ()))
            if node not in layout.radios or now >= self._ends_at[node] or visited >= _in_use(layout):
                del self.visited[node], self._ends_at[node]


def visits(
    layout: Layout, mesh: Mesh, pinned: Collection[str], newcomers: Newcomers
) -> dict[str, tuple[Tuning, ...]]:
    """Return the channels that newcomers, and nodes outside the largest island, should visit."""

    def may_scan(node: str) -> bool:
        # In-band nodes search by themselves when they must, and a visit could cut them off.
        return node in mesh.nodes and not mesh.nodes[node].report.in_band

    parts = islands(layout.radios, _links_of(layout))[1:]
    cut_off = {node for part in parts if all(map(may_scan, part)) for node in part}
    scanners = cut_off.union(filter(may_scan, newcomers.visited))
    if not scanners:
        return {}
    # An island has more to gain, so it also lends the radios that only its fallback trees use.
    taken = {
        mac
        for ports, pair in layout.port_pairs.items()
        if pair.routed or pair.nodes[0] not in cut_off
        for mac in ports
    }.union(pinned)
    in_use, found = _in_use(layout), {}
    for node in sorted(scanners):
        spare = [each.port for each in mesh.nodes[node].radios() if each.port.mac not in taken]
        known = {tuning.mhz for tuning in layout.radios[node]} if node in cut_off else newcomers.visited[node]
        places = [
            Tuning(port.mac, mhz)
            for mhz in sorted(in_use - known)
            for port in spare
            if mhz in port.frequencies
        ]
        if places:
            found[node] = tuple(places[:MAX_FREQUENCIES])
    return found


def found_uplinks(
    old: Layout | None, new: Layout, mesh: Mesh, ordered: Iterable[Desired]
) -> dict[str, Tuning]:
    """Return, by MAC, where scanning radios have found in-band nodes that `new` takes in.

    Such a node may reach the broker only during the visits, and a rollout ends those.
    """
    places = {(place.mac, place.mhz) for state in ordered for place in state.search}
    joining = new.radios.keys() - (old.radios if old else ())
    return {
        mac: Tuning(mac, link.last_mhz)
        for node in sorted(joining if places else ())
        if mesh.nodes[node].report.in_band
        for link in mesh.links_of(node)
        for mac in link.last_ports or ()
        if link.last_mhz and (mac, link.last_mhz) in places
    }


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


def _in_use(layout: Layout) -> set[int]:
    return {tuning.mhz for tunings in layout.radios.values() for tuning in tunings}


def _links_of(layout: Layout) -> list[tuple[str, str]]:
    return [(link.source, link.target) for link in layout.scenario.links]
