"""IPv6 addresses that every node works out for itself, so that none has to be handed out.

Those in the mesh's /48 go on with a node's number (16 bits), a kind (16) and a value (48).
"""

from binascii import crc32
from ipaddress import IPv6Address, IPv6Network

from meshloom_schemas.wire import Hop

FOR_NODE, FOR_DEFAULT_ROUTE, FOR_OTHER_GATEWAY = 1, 2, 3
"""The end of a tunnel's source address. Traffic for the default route may change gateways, once."""

_NODE, _LABEL, _SEGMENT = 0, 1, 2
_LINK_LOCAL = 0xFE80 << 112
_UNIVERSAL_BIT = 1 << 57


def link_local(mac: str) -> str:
    """Return the link-local address that EUI-64 makes of a MAC."""
    value = int.from_bytes(_octets(mac))
    identifier = (value >> 24) << 40 | 0xFFFE << 24 | value & 0xFFFFFF
    return str(IPv6Address(_LINK_LOCAL | identifier ^ _UNIVERSAL_BIT))


def mac_of(packed_link_local: bytes) -> str:
    identifier = (int.from_bytes(packed_link_local[8:]) ^ _UNIVERSAL_BIT).to_bytes(8)
    return (identifier[:3] + identifier[5:]).hex(":")


def node_network(network: IPv6Network, number: int) -> str:
    """Return the /64 that holds all of a node's label and segment addresses."""
    return f"{_address(network, number, _NODE, 0)}/64"


def label_network(network: IPv6Network, number: int) -> str:
    return f"{_address(network, number, _LABEL, 0)}/80"


def segment_network(network: IPv6Network, number: int) -> str:
    return f"{_address(network, number, _SEGMENT, 0)}/80"


def tunnel_address(network: IPv6Network, number: int, traffic: int = FOR_NODE) -> str:
    """Return the source of a node's tunnel packets. No route leads to it."""
    return _address(network, number, _NODE, traffic)


def label_address(network: IPv6Network, number: int, label: int) -> str:
    """Return the address that names one path or tree to a node."""
    return _address(network, number, _LABEL, label)


def segment_address(network: IPv6Network, hop: Hop) -> str:
    """Return the SRv6 segment that means: reach this hop's node over exactly this pair of ports."""
    return _address(network, hop.node, _SEGMENT, crc32(_octets(hop.via) + _octets(hop.to)))


def _address(network: IPv6Network, number: int, kind: int, value: int) -> str:
    if network.prefixlen != 48:
        raise ValueError(f"{network} is no /48")
    if not 0 < number < 1 << 16 or not 0 <= value < 1 << 48:
        raise ValueError(f"node number {number} or label {value} is out of range")
    return str(network.network_address + (number << 64 | kind << 48 | value))


def _octets(mac: str) -> bytes:
    octets = bytes.fromhex(mac.replace(":", ""))
    if len(octets) != 6 or octets.hex(":") != mac:
        raise ValueError(f"{mac!r} is no MAC address")
    return octets
