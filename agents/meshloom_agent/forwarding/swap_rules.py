"""The nft rules that put relayed packets on their detours. No I/O.

They rewrite the outer destination before routing. So a detour adds no byte to a packet, and the routers
along it see an ordinary label. An SRv6 packet keeps its unused segments until it arrives, because newer
kernels silently refuse nft's writes to extension headers.
"""

from collections.abc import Iterator
from ipaddress import IPv6Address

from meshloom_agent import addresses
from meshloom_agent.forwarding.detours import Address
from meshloom_agent.forwarding.routes import KernelSpec

_SRV6 = "ip6 nexthdr 43"
# Offsets in bits, into the segment routing header that follows the IPv6 header.
_SEGMENTS_LEFT = "@nh,344,8"
_LAST_SEGMENT = "@nh,384,128"


def sent_as(traffic: int, comparison: str = "==") -> str:
    """Match packets by the end of their tunnel's source address."""
    return f"ip6 saddr & ::ffff:ffff:ffff:ffff {comparison} ::{traffic}"


def has_segments_to_skip(spec: KernelSpec) -> str:
    """Match SRv6 packets that have reached this router by a detour."""
    own_labels = addresses.label_network(spec.network, spec.tables.number)
    return f"ip6 daddr {own_labels} {_SRV6} {_SEGMENTS_LEFT} != 0"


def rules(spec: KernelSpec) -> Iterator[str]:
    detours, own = spec.detours, spec.tables.number

    def text(address: Address) -> str:
        return addresses.label_address(spec.network, *address)

    # An SRv6 packet on a broken path is sent to its last segment, which is the label.
    on_path = f"ip6 daddr {addresses.segment_network(spec.network, own)} {_SRV6}"
    planned = {(relay.destination, relay.label) for relay in spec.tables.relays}
    for label in map(text, sorted(planned & detours.broken())):
        yield f"{on_path} {_LAST_SEGMENT} {int(IPv6Address(label)):#x} ip6 daddr set {label}"

    # The new source address keeps a packet from changing gateways twice. SRv6 cannot say which packets
    # are for the default route, so all go, and the other gateway drops those that are not.
    changed = addresses.tunnel_address(spec.network, own, addresses.FOR_OTHER_GATEWAY)
    for old, new in sorted(detours.other_gateways.items()):
        change = f"ip6 daddr {text(old)} ip6 saddr set {changed} ip6 daddr set {text(new)} return"
        yield f"{sent_as(addresses.FOR_DEFAULT_ROUTE)} {change}"
        yield f"{_SRV6} {sent_as(addresses.FOR_OTHER_GATEWAY, '!=')} {change}"

    swaps = {address: (address[0], label) for address, label in detours.swaps.items()}
    if spec.beside_babeld:
        # Addressed to this router, a packet is unwrapped here.
        swaps |= {address: (own, address[1]) for address in detours.dead_ends}
    if swaps:
        pairs = ", ".join(f"{text(old)} : {text(new)}" for old, new in sorted(swaps.items()))
        yield f"ip6 daddr set ip6 daddr map {{ {pairs} }}"
