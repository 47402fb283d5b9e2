"""The nft table that counts arrivals, sorts packets into their queues, and marks priorities. No I/O."""

from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv6Network

from meshloom_agent import addresses
from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.prefixes import Owners, ranges_of
from meshloom_agent.forwarding.ruleset import span
from meshloom_agent.forwarding.swap_rules import sent_as
from meshloom_agent.traffic.queues import IFB, INTERACTIVE, Queues, class_id

NAME = "meshloom_traffic"
TABLE = f"inet {NAME}"
DELETE = f"add table {TABLE}\ndelete table {TABLE}\n"
BY_LABEL, BY_SRV6 = "arrived", "arrived_srv6"
"""The sets that count arrivals by source. The second also keeps the header's length, to take it off."""
LEASE_S = 120
"""The kernel stops shaping this long after the last load, so a dead agent leaves no limit behind."""

_COUNTING = "flags dynamic, timeout; timeout 1h; size 16384;"
_HEADERS = {4: "ip", 6: "ip6"}
_INTERACTIVE = (
    "tcp flags & (fin | rst | psh) == 0 meta length <= 100",  # Acknowledgements and handshakes.
    "meta l4proto { 1, 58 }",
    "tcp dport 22",
    "tcp sport 22",
    "udp dport { 53, 123 }",
    "udp sport { 53, 123 }",
    "ip dscp { cs6, cs7 }",
    "ip6 dscp { cs6, cs7 }",
)
_DSCP = {1: "cs5", 0: "cs0", -1: "cs1"}
"""By the sign of a priority. 802.11 sends them as video, best effort and background."""


def counting(network: IPv6Network, number: int, ports: Sequence[str]) -> str:
    """Return a script that replaces all rules with those for counting. The counts stay."""
    quoted = ", ".join(f'"{port}"' for port in ports)
    own_labels = addresses.label_network(network, number)
    # A packet that changed gateways bears the address of the relay that changed it.
    from_source = f"ip6 saddr {network} {sent_as(addresses.FOR_OTHER_GATEWAY, '!=')}"
    for_us = f"ip6 daddr {own_labels} iifname {{ {quoted} }} {from_source}"
    return _script(
        f"add table {TABLE}\nflush table {TABLE}",
        f"set {BY_LABEL} {{ type ipv6_addr; {_COUNTING} }}",
        f"set {BY_SRV6} {{ typeof ip6 saddr . rt hdrlength; {_COUNTING} }}",
        "set lease { type nf_proto; flags timeout; }",
        _chain(
            "arriving",
            "type filter hook prerouting priority -95",  # Before a detour can rewrite the destination.
            f"{for_us} ip6 nexthdr 17 update @{BY_LABEL} {{ ip6 saddr counter }}",
            f"{for_us} ip6 nexthdr 43 update @{BY_SRV6} {{ ip6 saddr . rt hdrlength counter }}",
        ),
    )


def shaping(
    queues: Queues, network: IPv6Network, owners: Owners, slots: Mapping[int, tuple[int, int]]
) -> str:
    """Return a script to follow `counting`. `slots` holds each destination's slot and its priority's sign."""
    steps = ["meta nfproto != @lease return"]
    for family, header in _HEADERS.items():
        ranges = [
            f"{span(first, last, family)} : goto slot_{slots[number][0]}"
            for first, last, number in ranges_of(owners, family)
            if number in slots
        ]
        steps += [f"{header} daddr vmap {{ {', '.join(ranges)} }}"] if ranges else []
    lease = ", ".join(f"ipv{family} timeout {LEASE_S}s" for family in _HEADERS)
    return _script(
        f"flush set {TABLE} lease\nadd element {TABLE} lease {{ {lease} }}",
        _chain("accept_interactive", *(f"{match} accept" for match in _INTERACTIVE)),
        *(_chain(f"slot_{slot}", *_sort(queues, slot)) for slot, _ in slots.values()),
        _chain("classify", *steps),
        *_hooks(queues, network, slots),
    )


def _hooks(queues: Queues, network: IPv6Network, slots: Mapping[int, tuple[int, int]]) -> Iterator[str]:
    leaving = ["type filter hook postrouting priority 10"]
    into_tunnel = f'oifname "{names.DEVICE}" goto classify'
    if queues.device == IFB:
        # SRv6 wraps a packet as soon as it is routed, and no later hook sees what is inside.
        yield _chain("forwarded", "type filter hook prerouting priority -80", "goto classify")
        yield _chain("from_us", "type filter hook output priority -80", into_tunnel)
    else:
        # Not earlier, because IPv4 forwarding overwrites a packet's priority.
        leaving.append(into_tunnel)
    for sign, dscp in _DSCP.items():
        places = queues.bulk if sign < 0 else queues.leaves
        classes = [class_id(slot, place) for slot, own in slots.values() if own == sign for place in places]
        if classes:
            leaving.append(
                f"ip6 daddr {network} meta priority {{ {', '.join(classes)} }} ip6 dscp set {dscp}"
            )
    yield _chain("leaving", *leaving)


def _sort(queues: Queues, slot: int) -> Iterator[str]:
    yield f"meta priority set {class_id(slot, INTERACTIVE)}"
    yield "jump accept_interactive"
    bulk = [class_id(slot, place) for place in queues.bulk]
    yield f"meta priority set {bulk[0]}"
    if len(bulk) > 1:
        choices = ", ".join(f"{index} : {each}" for index, each in enumerate(bulk))
        for header, whole in (("ip", "ip frag-off & 0x3fff == 0"), ("ip6", "exthdr frag missing")):
            yield (
                f"meta l4proto {{ 6, 17 }} {whole} meta priority set jhash {header} saddr . {header} daddr . "
                f"th sport . th dport mod {len(bulk)} seed 0x7366 map {{ {choices} }}"
            )


def _script(commands: str, *contents: str) -> str:
    return "\n".join([commands, f"table {TABLE} {{", *contents, "}\n"])


def _chain(name: str, *rules: str) -> str:
    return "\n".join([f"chain {name} {{", *(f"  {rule}" for rule in rules), "}"])
