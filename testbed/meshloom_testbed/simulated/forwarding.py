"""Forwarding without a kernel: the tables that agents hold, and a packet's walk through them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from meshloom_agent.backends import BackendError
from meshloom_schemas.channels import channel_of
from meshloom_schemas.wire import Directory, Hop, Tables
from meshloom_testbed.simulated.air import Air


class SimulatedForwarder:
    def __init__(self) -> None:
        self.tables: Tables | None = None
        self.offered: Counter[int] = Counter()
        self.fault = ""
        """If set, every change fails with these words."""
        self.down: frozenset[Hop] = frozenset()
        self._directory: Directory | None = None
        self._routes: dict[tuple[int, int], Hop] | None = None

    def apply(self, tables: Tables, directory: Directory, interfaces: Mapping[str, str]) -> None:
        if self.fault:
            raise BackendError(self.fault)
        self.tables, self._directory, self._routes = tables, directory, None

    def set_down(self, hops: frozenset[Hop]) -> None:
        self.down = hops

    @property
    def numbers(self) -> dict[str, int]:
        return {member.node: member.number for member in self._directory.members} if self._directory else {}

    def offered_bytes(self) -> Mapping[int, int]:
        return self.offered

    def labels_to(self, target: str) -> dict[int, int]:
        """Return the labels that this node's own packets for a target get, with their weights."""
        number = self.numbers.get(target)
        if self.tables is None or number is None:
            return {}
        for flow in self.tables.flows:
            if flow.destination == number:
                return {path.label: path.weight for path in flow.paths}
        return {self.tables.active_tree: 1} if self.tables.active_tree else {}

    def next_hop(self, destination: int, label: int) -> Hop | None:
        if self.tables is None:
            return None
        if self._routes is None:
            self._routes = {(relay.destination, relay.label): relay.hop for relay in self.tables.relays}
            for tree in self.tables.trees:
                self._routes |= {(number, tree.label): hop for number, hop in tree.next_hops().items()}
        return self._routes.get((destination, label))


@dataclass(frozen=True, slots=True)
class Walk:
    fate: Literal["delivered", "no_route", "lost", "looped"]
    nodes: tuple[str, ...]
    channels: tuple[int | None, ...] = ()
    weight: int = 1


def walks(air: Air, forwarders: Mapping[str, SimulatedForwarder], source: str, target: str) -> list[Walk]:
    """Send one packet down each path that the source uses. Each node knows only its own table."""
    labels = forwarders[source].labels_to(target)
    if not labels:
        return [Walk("no_route", (source,))]
    destination = forwarders[source].numbers[target]
    return [_walk(air, forwarders, source, destination, label, weight) for label, weight in labels.items()]


def _walk(
    air: Air,
    forwarders: Mapping[str, SimulatedForwarder],
    source: str,
    destination: int,
    label: int,
    weight: int,
) -> Walk:
    nodes: tuple[str, ...] = (source,)
    channels: tuple[int | None, ...] = ()
    while True:
        here = forwarders[nodes[-1]]
        if here.tables and here.tables.number == destination:
            return Walk("delivered", nodes, channels, weight)
        hop = here.next_hop(destination, label)
        if hop is None:
            return Walk("no_route", nodes, channels, weight)
        sender, receiver = air.by_mac[hop.via], air.by_mac[hop.to]
        if receiver.node in nodes:
            return Walk("looped", (*nodes, receiver.node), channels, weight)
        if sender.node != nodes[-1] or not air.mbps(sender, receiver):
            return Walk("lost", nodes, channels, weight)
        nodes, channels = (*nodes, receiver.node), (*channels, channel_of(sender.mhz) if sender.mhz else None)
