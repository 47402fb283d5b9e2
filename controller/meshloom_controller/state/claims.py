"""Who owns which number, MAC and prefix. The config decides, or else the first claim does."""

import shlex
from bisect import bisect_right, insort
from collections.abc import Iterable, Mapping
from ipaddress import IPv4Network, IPv6Network, ip_network
from itertools import count

from meshloom_controller.state.records import Claim
from meshloom_controller.text import printable
from meshloom_schemas.config import ControllerConfig, NodeConfig
from meshloom_schemas.wire import Member, Report

Network = IPv4Network | IPv6Network
Span = tuple[int, int, str]
"""First address, last address and owner. IPv6 is shifted past all of IPv4."""

SHORTEST_UNRESERVED = {4: 8, 6: 32}
"""A wider prefix must be reserved in the config, since it draws traffic much as a default route does."""
PREFIX_CHANGE_S = 30.0
"""The least time between changes of one node's prefixes: each is sent to every router."""
DEFAULT_ROUTES = ("0.0.0.0/0", "::/0")
NOT_ROUTED = tuple(
    map(
        ip_network,
        ("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/64", "fe80::/10", "ff00::/8"),
    )
)


class Claims:
    def __init__(self, config: ControllerConfig, stored: Mapping[str, Claim]) -> None:
        self._config = config
        self._spans: list[Span] = []
        self._asked: dict[str, tuple[tuple[str, ...], tuple[str, ...], int]] = {}
        self._may_change_at: dict[str, float] = {}
        self._releases = 0
        self._numbers = {claim.number for claim in stored.values()}
        self.by_node: dict[str, Claim] = {}
        self.mac_owner: dict[str, str] = {}
        self.refusals: dict[str, str] = {}
        self.revision = 0
        for node in config.nodes:
            self._occupy(node, ())
        for node, claim in stored.items():
            self.by_node[node] = Claim(number=claim.number, label=claim.label)
            self._claim(node, claim.macs, claim.prefixes)
        self.refusals.clear()

    def take(self, node: str, report: Report, now: float) -> str | None:
        """Grant what a report claims, as far as it may be. Return a refusal that is new."""
        macs, prefixes = tuple(port.mac for port in report.ports), report.prefixes
        last = self._asked.get(node)
        if last and prefixes != last[1]:
            if now < self._may_change_at.get(node, now):
                prefixes = last[1]
            else:
                self._may_change_at[node] = now + PREFIX_CHANGE_S
        # A refused claim is looked at again only after some node has released an address.
        asked = (macs, prefixes, self._releases if node in self.refusals else 0)
        if last == asked:
            return None
        self._asked[node] = asked
        if node not in self.by_node:
            self.by_node[node] = Claim(number=self._free_number())
            self.revision += 1
        earlier = self.refusals.pop(node, None)
        self._claim(node, macs, prefixes)
        refusal = self.refusals.get(node)
        return refusal if refusal != earlier else None

    def set_label(self, node: str, label: str) -> None:
        """Store a label without counting a revision, since neither plans nor the directory hold labels."""
        claim, given = self.by_node[node], printable(label) or None
        if claim.label != given:
            self.by_node[node] = claim.model_copy(update={"label": given})

    def release(self, node: str) -> None:
        self._claim(node, (), ())
        self._numbers.remove(self.by_node.pop(node).number)
        self._asked.pop(node, None)
        self._may_change_at.pop(node, None)
        self.refusals.pop(node, None)
        self.revision += 1

    def is_gateway(self, node: str) -> bool:
        return any(prefix in DEFAULT_ROUTES for prefix in self.by_node[node].prefixes)

    def members(self) -> tuple[Member, ...]:
        members = (Member(claim.number, node, claim.prefixes) for node, claim in self.by_node.items())
        return tuple(sorted(members, key=lambda member: member.number))

    def _free_number(self) -> int:
        number = next(number for number in count(len(self._numbers) + 1) if number not in self._numbers)
        self._numbers.add(number)
        return number

    def _claim(self, node: str, macs: Iterable[str], prefixes: Iterable[str]) -> None:
        old = self.by_node[node]
        for mac in old.macs:
            del self.mac_owner[mac]
        granted_macs = []
        for mac in dict.fromkeys(macs):
            if self.mac_owner.setdefault(mac, node) == node:
                granted_macs.append(mac)
            else:
                self.refusals[node] = (
                    f"MAC {mac} belongs to {self.mac_owner[mac]}. If that is this router's old id, "
                    f"run `meshloom forget {shlex.quote(self.mac_owner[mac])}`"
                )
        networks = list(dict.fromkeys(filter(None, (self._grant(node, prefix) for prefix in prefixes))))
        new = old.model_copy(update={"macs": tuple(granted_macs), "prefixes": tuple(map(str, networks))})
        if new.prefixes != old.prefixes:
            if old.prefixes or node in self._config.nodes:
                self._spans = [span for span in self._spans if span[2] != node]
            self._occupy(node, networks)
        if new != old:
            self._releases += bool({*old.macs, *old.prefixes} - {*new.macs, *new.prefixes})
            self.by_node[node] = new
            self.revision += 1

    def _grant(self, node: str, prefix: str) -> Network | None:
        try:
            network = ip_network(prefix)
        except ValueError:
            self.refusals.setdefault(node, f"{prefix} is not a prefix")
            return None
        if objection := self._objection(node, network):
            self.refusals.setdefault(node, f"prefix {prefix} {objection}")
            return None
        return network

    def _objection(self, node: str, network: Network) -> str | None:
        settings = self._config.nodes.get(node, NodeConfig())
        if network.prefixlen == 0:
            return None if settings.gateway else "is a default route: set gateway = true for this node"
        first, last, _ = _span(network, node)
        if settings.prefixes is not None:
            reserved = (_span(each, node) for each in settings.prefixes)
            if not any(start <= first and last <= end for start, end, _ in reserved):
                return "is outside the prefixes that the config gives this node"
        elif network.prefixlen < SHORTEST_UNRESERVED[network.version]:
            return "is too wide: reserve it for this node in the config"
        for special in (*NOT_ROUTED, self._config.forwarding.network):
            start, end, _ = _span(special, node)
            if start <= last and first <= end:
                return f"overlaps {special}, which is not routed over the mesh"
        place = bisect_right(self._spans, last, key=lambda span: span[0])
        while place and self._spans[place - 1][1] >= first:
            place -= 1
            if (owner := self._spans[place][2]) != node:
                return f"overlaps a prefix of {owner}"
        return None

    def _occupy(self, node: str, networks: Iterable[Network]) -> None:
        """Index a node's outermost prefixes, so that no two spans overlap and bisection finds a clash."""
        reserved = self._config.nodes.get(node, NodeConfig()).prefixes or ()
        spans = [_span(network, node) for network in (*reserved, *networks) if network.prefixlen]
        reached = -1
        for span in sorted(spans, key=lambda span: (span[0], -span[1])):
            if span[0] > reached:
                insort(self._spans, span)
                reached = span[1]


def _span(network: Network, owner: str) -> Span:
    shift = 0 if network.version == 4 else 1 << 32
    return int(network.network_address) + shift, int(network.broadcast_address) + shift, owner
