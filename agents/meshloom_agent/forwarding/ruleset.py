"""The nft table: it filters tunnel packets, counts offered traffic, and picks each packet's path. No I/O.

A packet that gets no mark takes its destination's first path, so forwarding works without this table.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv4Address, IPv6Address
from itertools import accumulate
from math import gcd

from meshloom_agent import addresses
from meshloom_agent.forwarding import names, swap_rules
from meshloom_agent.forwarding.prefixes import ranges_of
from meshloom_agent.forwarding.routes import KernelSpec

DELETE = f"add table {names.NFT_TABLE}\ndelete table {names.NFT_TABLE}\n"
"""Adding first makes this succeed whether or not the table exists."""

_COUNTER = re.compile(r"counter to_(\d+) \{\s*packets \d+ bytes (\d+)")
_LOADED = re.compile(rf"(set {names.LOADED_SET} {{[^{{}}]*?)\s*(?:elements = {{[^}}]*}}\s*)?}}")
_LOADED_KIND = "type ipv6_addr; flags dynamic, timeout; timeout 5s; size 4096;"
_BUCKETS = 1 << 16
_HEADERS = {4: "ip", 6: "ip6"}


def counts_in(listing: str) -> dict[int, int]:
    return {int(number): int(count) for number, count in _COUNTER.findall(listing)}


def without_counts(listing: str) -> str:
    """Leave out what traffic changes."""
    return _LOADED.sub(r"\1 }", _COUNTER.sub(r"counter to_\1 {", listing))


def swap_script(spec: KernelSpec) -> str:
    """Return one transaction that replaces the detours alone."""
    chain = f"{names.NFT_TABLE} detours"
    return "".join(
        [f"flush chain {chain}\n", *(f"add rule {chain} {rule}\n" for rule in swap_rules.rules(spec))]
    )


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
    shared_bits = (names.TUNNELLED & names.SKIPPING) << names.MARK_SHIFT
    tunnelled = f"meta mark & {shared_bits:#x} == {shared_bits:#x}"
    for family, header in _HEADERS.items():
        ranges = [(span(first, last, family), to) for first, last, to in ranges_of(spec.owners, family)]
        counters = [f'{block} : "to_{number}"' for block, number in ranges]
        splits = [f"{block} : goto split_{number}" for block, number in ranges if number in split]
        lines += _map(f"counter_{family}", family, "counter", counters)
        lines += _map(f"split_v{family}", family, "verdict", splits)
        steps.append(f"{tunnelled} {header} daddr @counter_{family} drop")
        steps.append(f"counter name {header} daddr map @counter_{family}")
        steps.append(f"{header} daddr vmap @split_v{family}")
    lines += _chain("enter", *steps)
    lines += _chain("detours", *swap_rules.rules(spec))
    lines += _hooks(spec, ports)
    return "\n".join([f"{DELETE}table {names.NFT_TABLE} {{", *lines, "}\n"])


def _hooks(spec: KernelSpec, ports: Sequence[str]) -> Iterator[str]:
    mesh = f"ip6 daddr {spec.network}"
    quoted = ", ".join(f'"{port}"' for port in ports)
    from_mesh = f"{mesh} iifname {{ {quoted} }}"
    # Marked packets may not enter the mesh again. SRv6 does not lower the hop limit when it wraps a packet
    # again, so a loop would never end. And a packet that changed gateways could come back to the same break.
    only_once = "" if spec.tables.mode == "srv6" else swap_rules.sent_as(addresses.FOR_OTHER_GATEWAY)
    tunnelled = [
        f"{from_mesh} jump detours",
        f"{from_mesh} {only_once} {_set_mark(names.TUNNELLED)}",
        f"{from_mesh} {swap_rules.has_segments_to_skip(spec)} {_set_mark(names.SKIPPING)}",
        f"{from_mesh} accept",
    ]
    unwrapped = "iifname { " + ", ".join(f'"{name}"' for name in (*ports, names.DEVICE)) + " }"
    yield from _chain(
        "arriving",
        "type filter hook prerouting priority -90",  # After destination NAT.
        *(tunnelled if ports else []),
        f"{mesh} drop",
        *([f"{unwrapped} accept"] if spec.beside_babeld else []),
        "goto enter",
    )
    yield f"set {names.LOADED_SET} {{ {_LOADED_KIND} }}"
    yield from _chain(
        "leaving",
        "type filter hook postrouting priority 0",
        f"{mesh} update @{names.LOADED_SET} {{ rt ip6 nexthop }}",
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


def span(first: int, last: int, family: int) -> str:
    address = IPv4Address if family == 4 else IPv6Address
    return str(address(first)) if first == last else f"{address(first)}-{address(last)}"


def _map(name: str, family: int, value: str, elements: Sequence[str]) -> list[str]:
    content = [f"  elements = {{ {', '.join(elements)} }}"] if elements else []
    return [f"map {name} {{", f"  type ipv{family}_addr : {value}; flags interval", *content, "}"]


def _chain(name: str, *rules: str) -> list[str]:
    return [f"chain {name} {{", *(f"  {rule}" for rule in rules), "}"]
