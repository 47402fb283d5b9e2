"""Which labels a router swaps while some of its next hops are down. No I/O.

A packet's label is swapped at most once for a detour tree, and once more after a change of gateway.
Each label names a loop-free path, so no set of failures and no mix of old and new tables can make a loop.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from meshloom_schemas.wire import Hop, Tables

Address = tuple[int, int]
"""A destination's number and a label."""


@dataclass(frozen=True, slots=True)
class Detours:
    swaps: Mapping[Address, int] = field(default_factory=dict)
    """The label that replaces each one whose hop is down."""
    dead_ends: frozenset[Address] = frozenset()
    """Labels whose hop is down, and that have no detour."""
    other_gateways: Mapping[Address, Address] = field(default_factory=dict)
    """For dead ends that lead to a gateway: where traffic for the default route goes instead."""

    def broken(self) -> set[Address]:
        return {*self.swaps, *self.dead_ends}


def detours_for(tables: Tables, down: Collection[Hop], gateways: Collection[int] = ()) -> Detours:
    if not down:
        return Detours()
    next_hops = {tree.label: tree.next_hops() for tree in tables.all_trees}
    # The planned detour may be down too, or its tree may have been left out during a rollout.
    spares = [
        label for tree in tables.all_trees if tree.label == tables.active_tree for label in tree.detours
    ]
    unprotected = {label for tree in tables.all_trees for label in tree.detours}

    def works(destination: int, label: int | None) -> bool:
        hop = next_hops.get(label or 0, {}).get(destination)
        return hop is not None and hop not in down

    found, dead_ends = {}, set()
    for address, planned in _broken(tables, next_hops, down):
        options = [label for label in (planned, *spares) if label in unprotected] if planned else []
        if detour := next((label for label in options if works(address[0], label)), None):
            found[address] = detour
        else:
            dead_ends.add(address)

    def to_gateway(number: int) -> Address | None:
        if tables.active_tree is None:
            return None
        label = found.get((number, tables.active_tree), tables.active_tree)
        return (number, label) if number == tables.number or works(number, label) else None

    ways = [way for each in (tables.gateway, tables.spare_gateway) if each and (way := to_gateway(each))]
    other_gateways = {
        address: way
        for address in dead_ends
        if address[0] in gateways
        for way in reversed(ways)
        if way[0] != address[0]
    }
    return Detours(found, frozenset(dead_ends), other_gateways)


def _broken(
    tables: Tables, next_hops: Mapping[int, Mapping[int, Hop]], down: Collection[Hop]
) -> Iterator[tuple[Address, int | None]]:
    """Yield each label whose hop is down, with the detour that the controller chose for it."""
    for tree in tables.all_trees:
        for number, hop in next_hops[tree.label].items():
            if hop in down and number:
                choice = int(tree.detour_choices[number : number + 1] or 0)
                yield (number, tree.label), tree.detours[choice] if choice < len(tree.detours) else None
    for relay in tables.relays:
        if relay.hop in down:
            yield (relay.destination, relay.label), relay.detour
