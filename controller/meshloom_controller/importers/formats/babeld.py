"""What babeld answers to `dump` or `monitor` on its local socket, and the tables that it logs on SIGUSR1.

A dump shows one router and its neighbours. Several may follow each other in one file.
"""

import re
from dataclasses import dataclass, field

from meshloom_controller.importers.formats.values import DEFAULT_ROUTES, finite, usable_id
from meshloom_controller.importers.media import CABLE, UNTYPED, WIFI, type_of_interface
from meshloom_controller.importers.tables.cells import label_of
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_INFINITY = 0xFFFF
_PERFECT_WIRELESS_COST = 256
"""A wired interface costs 96 by default."""
_LOGGED_ROUTE = re.compile(r"(\S+/\d+)(?: from \S+)? metric (\d+) (?:\(exported\)|\(\d+\)) ?(.*)")
Entry = dict[str, str]


@dataclass(slots=True)
class _Router:
    host: str | None
    entries: dict[tuple[str, str], Entry] = field(default_factory=dict)
    """By kind and key: interfaces, neighbours, routes, and xroutes, which are those that it announces."""

    def of_kind(self, kind: str) -> list[Entry]:
        return [entry for key, entry in self.entries.items() if key[0] == kind]


def read_dump(text: str, origin: str, topology: Topology) -> None:
    for name, router in _routers(text, origin).items():
        is_gateway = any(map(_is_default_route, router.of_kind("xroute")))
        topology.add(Site(name, label_of(router.host), gateway=is_gateway or None))
        for interface in router.of_kind("interface"):
            topology.add_address(interface.get("ipv6"), name)
        routes = [route for route in router.of_kind("route") if usable_id(route.get("id"))]
        # A route with reference metric 0 starts at the neighbour itself, so it gives that neighbour's id.
        ids = {
            (each.get("via"), each.get("if")): each["id"] for each in routes if each.get("refmetric") == "0"
        }
        gateways = {route["id"] for route in routes if _is_default_route(route)}
        for entry in router.of_kind("neighbour"):
            neighbour = ids.get((entry["address"], entry["if"]), entry["address"])
            topology.add_address(entry["address"], neighbour)
            topology.add(Site(neighbour, gateway=neighbour in gateways or None, second_hand=True))
            topology.edges.add(name, neighbour, *_medium_and_quality(entry))


def _routers(text: str, origin: str) -> dict[str, _Router]:
    """Parse the text. A later dump of a router replaces an earlier one."""
    routers: dict[str, _Router] = {}
    router: _Router | None = None
    host: str | None = None
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        match words:
            case ["BABEL", _]:
                router, host = None, None
            case ["host", host]:
                pass
            case ["my-id", name] | ["My", "id", name, *_] if usable_id(name):
                router = routers[name] = _Router(host)
                host = None
            case ["add", "self", own, "id", name] if usable_id(name):
                router = routers[name] = _Router(own)
            case ["flush", kind, key, *_] if router:
                router.entries.pop((kind, key), None)
            case _ if found := _entry(words):
                if router is None:
                    raise InputError(f"{origin}:{number}: no `my-id` line above says which router this is")
                if found[0][0] == "neighbour" and not _is_whole_neighbour(found[1]):
                    cause = f"expected a neighbour's address, interface, rxcost and txcost: {shown(line)}"
                    raise InputError(f"{origin}:{number}: {cause}")
                router.entries[found[0]] = found[1]
    return routers


def _entry(words: list[str]) -> tuple[tuple[str, str], Entry] | None:
    """Return a line's kind and key, and its values under the names that the socket uses."""
    match words:
        case ["add" | "change", kind, key, *rest]:
            return (kind, key), _pairs(rest)
        case ["Neighbour", address, "dev", interface, *rest]:
            return ("neighbour", address + interface), {"address": address, "if": interface} | _pairs(rest)
    if not (route := _LOGGED_ROUTE.fullmatch(" ".join(words))):
        return None
    given = _pairs(route[3].split())
    entry = given | {"prefix": route[1], "metric": route[2]}
    entry |= {"if": given.get("via", ""), "via": given.get("neigh", "")}
    return ("route" if route[3] else "xroute", route[0]), entry


def _pairs(words: list[str]) -> Entry:
    return dict(zip(words[::2], words[1::2], strict=False))


def _is_whole_neighbour(entry: Entry) -> bool:
    has_costs = all((finite(entry.get(key)) or 0) > 0 for key in ("rxcost", "txcost"))
    return has_costs and "if" in entry and bool(usable_id(entry.get("address")))


def _is_default_route(route: Entry) -> bool:
    return route.get("prefix") in DEFAULT_ROUTES and route.get("metric") != str(_INFINITY)


def _medium_and_quality(neighbour: Entry) -> tuple[str, float]:
    """Go by the two directions' costs. The total also has a penalty for delay, which is no loss."""
    receiving, sending = float(neighbour["rxcost"]), float(neighbour["txcost"])
    medium = type_of_interface(neighbour["if"])
    if medium == UNTYPED:
        medium = CABLE if receiving < _PERFECT_WIRELESS_COST else WIFI
    if max(receiving, sending) >= _INFINITY:
        return medium, 0.0
    if medium != WIFI:
        return medium, 1.0
    return medium, min(_PERFECT_WIRELESS_COST / receiving, 1.0) * min(_PERFECT_WIRELESS_COST / sending, 1.0)
