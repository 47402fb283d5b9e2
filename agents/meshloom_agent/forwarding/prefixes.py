"""Decides which addresses go into the mesh, and towards which node."""

from collections.abc import Iterable, Iterator, Mapping
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

from meshloom_schemas.wire import Directory, Tables

Network = IPv4Network | IPv6Network
Owners = Mapping[Network, int | None]
"""The node behind each prefix. None leaves it to the router's own routes. The longest match counts."""

_NEVER_ROUTED = tuple(
    map(ip_network, ("127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/64", "fe80::/10", "ff00::/8"))
)


def own_prefixes(tables: Tables, directory: Directory) -> list[Network]:
    members = (member for member in directory.members if member.number == tables.number)
    return [ip_network(prefix, strict=False) for member in members for prefix in member.prefixes]


def owners_of(
    tables: Tables, directory: Directory, local: Iterable[str], spare: Iterable[str] = ()
) -> Owners:
    """`local` lists the router's addresses and the networks that it reaches by itself. They win a tie.

    `spare` lists the networks that a routing daemon reaches. They lose a tie.
    """
    reserved = (*_NEVER_ROUTED, IPv6Network(directory.network))
    claims: dict[Network, int | None] = {}
    for member in directory.members:
        for text in member.prefixes:
            prefix = ip_network(text, strict=False)
            if prefix.prefixlen or member.number == tables.gateway:
                claims.setdefault(prefix, member.number)
    for text in spare:
        claims.setdefault(ip_network(text, strict=False), None)
    claims.update((ip_network(text, strict=False), None) for text in local)
    claims.update(dict.fromkeys(own_prefixes(tables, directory)))
    owners = {
        prefix: number
        for prefix, number in claims.items()
        if (prefix.prefixlen or number) and not any(_within(prefix, block) for block in reserved)
    }
    return owners | dict.fromkeys(reserved)


def gateways_in(directory: Directory) -> frozenset[int]:
    members = directory.members
    return frozenset(each.number for each in members if any(text.endswith("/0") for text in each.prefixes))


def source_address(family: int, own: Iterable[Network], addresses: Iterable[str]) -> str | None:
    """Choose an address of the router's to which other nodes can answer, one announced singly if any."""
    held = [ip_address(address) for address in addresses]
    choices = [
        (-prefix.prefixlen, int(address), str(address))
        for prefix in own
        if prefix.version == family and prefix.prefixlen
        for address in held
        if address in prefix
    ]
    return min(choices)[2] if choices else None


def ranges_of(owners: Owners, family: int) -> Iterator[tuple[int, int, int]]:
    """Yield (first address, last address, node) without overlaps, as nft knows no longest match."""
    blocks = sorted(
        (int(prefix.network_address), prefix.prefixlen, int(prefix.broadcast_address), number)
        for prefix, number in owners.items()
        if prefix.version == family
    )
    beyond = 1 << 128
    enclosing: list[tuple[int, int | None]] = []
    position = 0
    for start, _, end, number in [*blocks, (beyond, 0, beyond, None)]:
        while enclosing:
            outer_end, owner = enclosing[-1]
            last = min(outer_end, start - 1)
            if owner is not None and position <= last:
                yield position, last, owner
            position = last + 1
            if outer_end >= start:
                break
            enclosing.pop()
        enclosing.append((end, number))
        position = start


def _within(prefix: Network, block: Network) -> bool:
    return prefix.prefixlen >= block.prefixlen and prefix.network_address in block
