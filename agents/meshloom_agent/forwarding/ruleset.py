"""The nft table: it filters tunnel packets, counts offered traffic, and picks each packet's path. No I/O.

A packet that gets no mark takes its destination's first path, so forwarding works without this table.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv4Address, IPv6Address
from itertools import accumulate
from math import gcd

from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.prefixes import ranges_of
from meshloom_agent.forwarding.routes import KernelSpec

DELETE = f"add table {names.NFT_TABLE}\ndelete table {names.NFT_TABLE}\n"
"""Adding first makes this succeed whether or not the table exists."""

_COUNTER = re.compile(r"counter to_(\d+) \{\s*packets \d+ bytes (\d+)")
_BUCKETS = 1 << 16
_TUNNELLED = 0xFF
_HEADERS = {4: "ip", 6: "ip6"}


def counts_in(listing: str) -> dict[int, int]:
    return {int(number): int(count) for number, count in _COUNTER.findall(listing)}


def without_counts(listing: str) -> str:
    return _COUNTER.sub(r"counter to_\1 {", listing)


def script(spec: KernelSpec, ports: Sequence[str], counts: Mapping[int, int]) -> str:
    """Return one transaction that replaces the table. Its counters go on from `counts`."""
    numbers = sorted({int(number) for number in spec.owners.values() if number})
    split = {number for number in numbers if len(spec.paths.get(number, ())) > 1}
    lines = [f"counter to_{number} {{ packets 0 bytes {counts.get(number, 0)} }}" for number in numbers]
    for index in range(1, max((len(spec.paths[number]) for number in split), default=0)):
        lines += _chain(f"path_{index}", _set_mark(index))
    for number in sorted(split):
        weights = [int(path.weight) for path in spec.paths[number]]
        choice = [_by_packet(weights)] if spec.tables.split == "packet" else _by_flow(weights)
        lines += _chain(f"split_{number}", *choice)
    steps = []
    for family, header in _HEADERS.items():
        ranges = [(_span(first, last, family), to) for first, last, to in ranges_of(spec.owners, family)]
        counters = [f'{span} : "to_{number}"' for span, number in ranges]
        splits = [f"{span} : goto split_{number}" for span, number in ranges if number in split]
        lines += _map(f"counter_{family}", family, "counter", counters)
        lines += _map(f"split_v{family}", family, "verdict", splits)
        if spec.tables.mode == "srv6":
            # SRv6 does not lower the hop limit when it wraps a packet again, so a loop would never end.
            tunnelled = f"meta mark & {names.MARK_MASK:#x} == {_TUNNELLED << names.MARK_SHIFT:#x}"
            steps.append(f"{tunnelled} {header} daddr @counter_{family} drop")
        steps.append(f"counter name {header} daddr map @counter_{family}")
        steps.append(f"{header} daddr vmap @split_v{family}")
    lines += _chain("enter", *steps)
    lines += _hooks(spec, ports)
    return "\n".join([f"{DELETE}table {names.NFT_TABLE} {{", *lines, "}\n"])


def _hooks(spec: KernelSpec, ports: Sequence[str]) -> Iterator[str]:
    mesh = f"ip6 daddr {spec.network}"
    quoted = ", ".join(f'"{port}"' for port in ports)
    yield from _chain(
        "arriving",
        "type filter hook prerouting priority -90",  # After destination NAT.
        *([f"{mesh} iifname {{ {quoted} }} {_set_mark(_TUNNELLED)} accept"] if ports else []),
        f"{mesh} drop",
        "goto enter",
    )
    yield from _chain(
        "for_us",
        "type filter hook input priority -10",
        f"{mesh} accept",
        f"udp dport {names.UDP_PORT} drop",  # The tunnel's socket listens on every address.
    )
    yield from _chain(
        "from_us", "type route hook output priority -90", f'oifname "{names.DEVICE}" goto enter'
    )


def _by_flow(weights: Sequence[int]) -> list[str]:
    """The seed and the number of buckets are fixed, so that a small change of weights moves few flows."""
    ends = [total * _BUCKETS // sum(weights) for total in accumulate(weights)]
    buckets = ", ".join(
        f"{start}-{end - 1} : {_take(index)}"
        for index, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
    )
    choose = f"mod {_BUCKETS} seed 0x6d6c vmap {{ {buckets} }}"
    lines = []
    for header, whole in (("ip", "ip frag-off & 0x3fff == 0"), ("ip6", "exthdr frag missing")):
        hosts = f"{header} saddr . {header} daddr"
        # Only a packet's first fragment holds the ports, and all its fragments should take one path.
        lines.append(f"meta l4proto {{ 6, 17 }} {whole} jhash {hosts} . th sport . th dport {choose}")
        lines.append(f"jhash {hosts} {choose}")
    return lines


def _by_packet(weights: Sequence[int]) -> str:
    """Interleave the turns, since a long run on one path would overflow its queue."""
    shares = [weight // gcd(*weights) for weight in weights]
    turns = sorted(
        ((turn + 0.5) / share, index) for index, share in enumerate(shares) for turn in range(share)
    )
    choices = ", ".join(f"{turn} : {_take(index)}" for turn, (_, index) in enumerate(turns))
    return f"numgen inc mod {len(turns)} vmap {{ {choices} }}"


def _take(index: int) -> str:
    return f"goto path_{index}" if index else "accept"


def _set_mark(value: int) -> str:
    return f"meta mark set meta mark & {~names.MARK_MASK & 0xFFFFFFFF:#x} | {value << names.MARK_SHIFT:#x}"


def _span(first: int, last: int, family: int) -> str:
    address = IPv4Address if family == 4 else IPv6Address
    return str(address(first)) if first == last else f"{address(first)}-{address(last)}"


def _map(name: str, family: int, value: str, elements: Sequence[str]) -> list[str]:
    content = [f"  elements = {{ {', '.join(elements)} }}"] if elements else []
    return [f"map {name} {{", f"  type ipv{family}_addr : {value}; flags interval", *content, "}"]


def _chain(name: str, *rules: str) -> list[str]:
    return [f"chain {name} {{", *(f"  {rule}" for rule in rules), "}"]
