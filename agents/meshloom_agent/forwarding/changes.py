"""Compares what the kernel holds with what it should, and gives the `ip` lines between the two. No I/O."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.observe import Routing, after, packed, routes_in

_ADDRESS = re.compile(r"(?<=[ ,])(?:[0-9a-f]*:[0-9a-f:.]+|\d+\.\d+\.\d+\.\d+)(?=[ ,])")
_MTU = re.compile(r"\bmtu (?:lock )?(\d+)")
_DEFAULT_METRICS = {4: "0", 6: "1024"}


@dataclass(frozen=True, slots=True)
class Changes:
    """The `ip` commands that turn the kernel's state into the wanted one."""

    additions: list[str]
    """A route that differs is replaced here, in one step, so that no packet finds it missing."""
    removals: list[str]


def compare(
    held: Routing,
    family: int,
    routes: Iterable[str] = (),
    rules: Iterable[str] = (),
    neighbours: Iterable[str] = (),
) -> Changes:
    rules, neighbours = set(rules), set(neighbours)
    additions = [
        f"neigh replace {entry} nud permanent proto {names.PROTOCOL}"
        for entry in sorted(neighbours - held.neighbours)
    ]
    stale = {_key(route, family): route for route in routes_in(held, family)}
    for route in routes:
        present = stale.pop(_key(route, family), None)
        if present is None or _effect(present) != _effect(route):
            additions.append(f"route replace {route}")
    additions += [f"rule add {rule}" for rule in sorted(rules - held.rules)]

    removals = [f"rule del {rule}" for rule in sorted(held.rules - rules, reverse=True)]
    # Prefixes go before the labels that they rely on, and the holes in a wide prefix after that prefix.
    for route in sorted(
        stale.values(), key=lambda route: (route.startswith("throw"), " encap " not in route)
    ):
        kind, prefix, words = _split(route)
        table, metric = after("table", words), after("metric", words, _DEFAULT_METRICS[family])
        removals.append(f"route del {kind} {prefix} table {table} metric {metric}")
    kept = {entry.partition(" lladdr")[0] for entry in neighbours}
    gone = {entry.partition(" lladdr")[0] for entry in held.neighbours} - kept
    removals += [f"neigh del {entry}" for entry in sorted(gone)]
    return Changes(additions, removals)


def _split(route: str) -> tuple[str, str, list[str]]:
    words = route.split()
    has_kind = not any(mark in words[0] for mark in ".:")
    return words[0] if has_kind else "unicast", words[has_kind], words


def _key(route: str, family: int) -> str:
    """Return the kernel's key for a route: its table, prefix and metric."""
    _, prefix, words = _split(route)
    address, _, length = prefix.partition("/")
    octets = packed(address)
    metric = after("metric", words, _DEFAULT_METRICS[family])
    return f"{after('table', words)} {octets.hex()} {length or len(octets) * 8} {metric}"


def _effect(route: str) -> tuple[object, ...]:
    """Normalise a route, so that the form we write and the form that `ip` prints compare equal."""
    kind, prefix, words = _split(route)
    rest = route.partition(prefix)[2] + " "
    device = after("dev", words) if kind == "unicast" else ""
    named = tuple(map(packed, _ADDRESS.findall(rest.replace(f"dev {device} ", ""))))
    return kind, after("encap", words), after("proto", words), device, named, _MTU.findall(rest)
