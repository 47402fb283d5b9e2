"""Forwarding without a kernel: the tables that agents hold, and a packet's walk through them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from meshloom_agent.backends import BackendError
from meshloom_agent.forwarding.detours import Address, detours_for
from meshloom_schemas.channels import channel_of
from meshloom_schemas.wire import Directory, Hop, Tables
from meshloom_testbed.simulated.air import Air

Fate = Literal["delivered", "no_route", "lost", "looped"]


class SimulatedForwarder:
    def __init__(self) -> None:
        self.tables: Tables | None = None
        self.offered: Counter[int] = Counter()
        self.fault = ""
        """If set, every change fails with these words."""
        self.down: frozenset[Hop] = frozenset()
        self._routes: dict[tuple[int, int], Hop] | None = None
        self._swaps: Mapping[Address, int] | None = None
        self.numbers: dict[str, int] = {}

    def apply(self, tables: Tables, directory: Directory, interfaces: Mapping[str, str]) -> None:
        if self.fault:
            raise BackendError(self.fault)
        if tables is not self.tables:
            self.tables, self._routes, self._swaps = tables, None, None
        self.numbers = {member.node: member.number for member in directory.members}

    def set_down(self, hops: frozenset[Hop]) -> None:
        self.down, self._swaps = hops, None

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

    def label_after(self, destination: int, label: int) -> int:
        """Return the label that a packet leaves with: a detour's, if its own next hop is down."""
        if self._swaps is None:
            self._swaps = detours_for(self.tables, self.down).swaps if self.tables else {}
        return self._swaps.get((destination, label), label)

    def next_hop(self, destination: int, label: int) -> Hop | None:
        if self.tables is None:
            return None
        if self._routes is None:
            self._routes = {(relay.destination, relay.label): relay.hop for relay in self.tables.relays}
            for tree in self.tables.all_trees:
                self._routes |= {(number, tree.label): hop for number, hop in tree.next_hops().items()}
        return self._routes.get((destination, label))


@dataclass(frozen=True, slots=True)
class Walk:
    """The way that one packet took, and how it ended."""

    fate: Fate
    nodes: tuple[str, ...]
    channels: tuple[int | None, ...] = ()
    weight: int = 1
    destination: int = 0
    labels: tuple[int, ...] = ()
    """The label that it had on coming to each node."""


def walks(air: Air, forwarders: Mapping[str, SimulatedForwarder], source: str, target: str) -> list[Walk]:
    """Send one packet down each path that the source uses. Each node knows only its own table."""
    labels = forwarders[source].labels_to(target)
    if not labels:
        return [Walk("no_route", (source,))]
    destination = forwarders[source].numbers[target]
    return [
        walk_on(air, forwarders, Walk("no_route", (source,), (), weight, destination, (label,)), after_hops=0)
        for label, weight in labels.items()
    ]


def walk_on(air: Air, forwarders: Mapping[str, SimulatedForwarder], sent: Walk, *, after_hops: int) -> Walk:
    """Take up a packet that has made the first hops of its walk, and forward it by the present tables."""
    nodes, channels = sent.nodes[: after_hops + 1], sent.channels[:after_hops]
    labels = sent.labels[: after_hops + 1]

    def ends(fate: Fate) -> Walk:
        return Walk(fate, nodes, channels, sent.weight, sent.destination, labels)

    while True:
        here = forwarders[nodes[-1]]
        if here.tables and here.tables.number == sent.destination:
            return ends("delivered")
        label = here.label_after(sent.destination, labels[-1])
        hop = here.next_hop(sent.destination, label)
        if hop is None:
            return ends("no_route")
        sender, receiver = air.by_mac[hop.via], air.by_mac[hop.to]
        if (receiver.node, label) in zip(nodes, labels, strict=True):
            nodes = (*nodes, receiver.node)
            return ends("looped")
        if sender.node != nodes[-1] or not air.mbps(sender, receiver):
            return ends("lost")
        nodes, labels = (*nodes, receiver.node), (*labels, label)
        channels = (*channels, channel_of(sender.mhz) if sender.mhz else None)
