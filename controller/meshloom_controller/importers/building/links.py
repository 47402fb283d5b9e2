"""Choose the links that a plan can use, and give each a capacity."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from meshloom_controller.importers.building.positions import Point
from meshloom_controller.importers.options import DEFAULT_MBPS, Options
from meshloom_controller.importers.topology import UNTYPED, Edge, Topology, listed
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_AIR = {"wifi", "wi-fi", "wireless", "wlan", "radio", "802.11s", "ibss", "adhoc"}
_CABLES = {"wired", "cable", "ethernet", "lan", "fiber", "fibre"}
_TUNNELS = {"vpn", "tunnel", "wireguard", "fastd", "openvpn", "l2tp", "gre"}
_LONGEST_KM = 50
_CABLE_MBPS = 100.0


@dataclass(frozen=True, slots=True)
class Choice:
    mbps: dict[tuple[str, str], float]
    """Each direction that was listed."""
    cables: set[frozenset[str]]
    left_out: list[Edge]
    """Working links of the types that were not chosen."""


def choose_links(topology: Topology, positions: dict[str, Point], options: Options) -> Choice:
    def keep(edges: list[Edge], reason: str, is_bad: Callable[[Edge], object]) -> list[Edge]:
        kept = [edge for edge in edges if not is_bad(edge)]
        topology.dropped(len(edges) - len(kept), "link", reason)
        return kept

    sites = topology.sites
    offline = {site.id for site in sites.values() if site.online is False}
    edges = keep(topology.edges, "to absent nodes", lambda x: x.source not in sites or x.target not in sites)
    edges = keep(edges, "to offline nodes", lambda x: x.source in offline or x.target in offline)
    edges = keep(edges, "from a node to itself", lambda x: x.source == x.target)
    wireless, wired = _choose_types(topology, options)
    left_out = [edge for edge in edges if edge.type not in wireless | wired]
    for name, count in Counter(edge.type for edge in left_out).most_common(10):
        topology.dropped(count, "link", f"of type {shown(name)} (--wired or --wireless keeps a type)")
    by_air = [edge for edge in edges if edge.type in wireless]
    by_air = keep(by_air, f"by radio over more than {_LONGEST_KM} km", lambda x: _too_long(x, positions))
    radio = _capacities(by_air, options.mbps, topology, wired=False)
    cables = _capacities([edge for edge in edges if edge.type in wired], None, topology, wired=True)
    joined = set(map(frozenset, cables))
    topology.dropped(len(joined & set(map(frozenset, radio))), "wireless link", "beside a cable")
    radio = {ends: mbps for ends, mbps in radio.items() if frozenset(ends) not in joined}
    return Choice(radio | cables, joined, [edge for edge in left_out if edge.quality > 0])


def _choose_types(topology: Topology, options: Options) -> tuple[set[str], set[str]]:
    present = {edge.type for edge in topology.edges}
    for option, names in (("--wireless", options.wireless), ("--wired", options.wired)):
        for name in sorted(set(names) - present - {"all"}):
            raise InputError(
                f"{option}: no link has type {shown(name)}; the types are {listed(sorted(present))}"
            )
    wired = set(options.wired) - {"all"}
    if options.wireless:
        wireless = present - wired if "all" in options.wireless else set(options.wireless)
    elif not (wireless := (present & _AIR) - wired):
        wireless = present - _CABLES - _TUNNELS - wired
        _note_guess(topology, wireless, present)
    if both := wireless & wired:
        raise InputError(f"--wireless and --wired both name {listed(sorted(both))}")
    return wireless, present - wireless if "all" in options.wired else wired


def _note_guess(topology: Topology, wireless: set[str], present: set[str]) -> None:
    if present == {UNTYPED}:
        topology.note(
            "Assumed", "that all links are wireless: nothing says which are (--wireless all confirms it)"
        )
    elif wireless:
        taken = f"that links of type {listed(sorted(wireless))} are wireless"
        topology.note("Assumed", f"{taken}: nothing says which are (choose with --wireless TYPE)")


def _too_long(edge: Edge, positions: dict[str, Point]) -> bool:
    if edge.typed_at or edge.source not in positions or edge.target not in positions:
        return False
    return math.dist(positions[edge.source], positions[edge.target]) > _LONGEST_KM * 1000


def _capacities(
    edges: list[Edge], asked_mbps: float | None, topology: Topology, wired: bool
) -> dict[tuple[str, str], float]:
    """Keep the best of parallel links, and no link that is dead in either direction."""
    perfect = _CABLE_MBPS if wired else asked_mbps or DEFAULT_MBPS
    best: dict[tuple[str, str], float] = {}
    parallel = 0
    for edge in edges:
        mbps = edge.mbps if edge.mbps is not None else round(perfect * edge.quality, 2)
        ends = edge.source, edge.target
        parallel += ends in best
        for way in (ends, ends[::-1]) if edge.both_ways else (ends,):
            best[way] = max(mbps, best.get(way, 0.0))
    dead = {frozenset(ends) for ends, mbps in best.items() if mbps <= 0}
    topology.dropped(parallel, "link", "in parallel with one as good or better")
    topology.dropped(len(dead), "link", "dead in one direction or both")
    if unrated := sum(edge.mbps is None for edge in edges):
        links = counted(unrated, "cable" if wired else "link")
        option = "" if wired else " (--mbps)"
        topology.note("Assumed", f"{perfect:g} Mbit/s times link quality on {links} with no capacity{option}")
    return {ends: mbps for ends, mbps in best.items() if frozenset(ends) not in dead}
