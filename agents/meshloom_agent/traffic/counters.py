"""Reads counters over netlink. They are polled too often to start `nft` or `tc` each time."""

import struct
from collections import Counter
from collections.abc import Iterator

from meshloom_agent import netlink
from meshloom_agent.backends import BackendError, QueueReading
from meshloom_agent.forwarding import names
from meshloom_agent.traffic import rules
from meshloom_agent.traffic.queues import ROOT

_GET_CLASSES, _GET_ELEMENTS, _GET_OBJECTS = 42, netlink.NFTABLES + 13, netlink.NFTABLES + 19
_INET = b"\1\0\0\0"
_TABLE = 1
_OBJECT_NAME, _OBJECT_DATA = 2, 4
_SET, _ELEMENTS = 2, 3
_KEY, _EXPRESSION, _EXPRESSION_DATA, _VALUE = 1, 7, 2, 1
_BYTES, _PACKETS = 1, 2
_TC_MESSAGE = struct.Struct("4xiIII")
"""Interface, handle, parent and info."""
_TC_STATS = 3
_STATS = struct.Struct("Q4xI12xI")
"""Bytes sent, packets dropped, and packets waiting."""


def offered_bytes() -> dict[int, int]:
    counts = {}
    for body in _dump(
        netlink.NETFILTER, _GET_OBJECTS, _INET + netlink.text_attribute(_TABLE, names.NFT_NAME)
    ):
        found = _fields(body[4:])
        number = found[_OBJECT_NAME].removeprefix(b"to_").rstrip(b"\0")
        if number.isdigit():
            counts[int(number)] = int.from_bytes(_fields(found[_OBJECT_DATA])[_BYTES])
    return counts


def arrived_bytes() -> dict[int, int]:
    """Return the bytes from each node number, without the tunnel's headers."""
    counts = Counter[int]()
    for name in rules.BY_LABEL, rules.BY_SRV6:
        for key, counter in _elements(name):
            # A routing header gives its length in units of 8 bytes, of which a segment takes two.
            overhead = names.LABEL_OVERHEAD if name == rules.BY_LABEL else names.srv6_overhead(key[16] // 2)
            size, packets = int.from_bytes(counter[_BYTES]), int.from_bytes(counter[_PACKETS])
            counts[int.from_bytes(key[6:8])] += max(size - overhead * packets, 0)
    return counts


def classes(interface: int) -> dict[int, QueueReading]:
    """Return each of the agent's htb classes on an interface, by its minor number."""
    readings = {}
    for body in _dump(netlink.ROUTE, _GET_CLASSES, _TC_MESSAGE.pack(interface, 0, ROOT << 16, 0)):
        major, minor = divmod(_TC_MESSAGE.unpack_from(body)[1], 1 << 16)
        if major == ROOT:
            readings[minor] = QueueReading(*_STATS.unpack_from(_fields(body[_TC_MESSAGE.size :])[_TC_STATS]))
    return readings


def _elements(name: str) -> Iterator[tuple[bytes, dict[int, bytes]]]:
    request = _INET + netlink.text_attribute(_TABLE, rules.NAME) + netlink.text_attribute(_SET, name)
    for body in _dump(netlink.NETFILTER, _GET_ELEMENTS, request):
        for _, element in netlink.attributes(_fields(body[4:]).get(_ELEMENTS, b"")):
            found = _fields(element)
            if _EXPRESSION in found:
                yield _fields(found[_KEY])[_VALUE], _fields(_fields(found[_EXPRESSION])[_EXPRESSION_DATA])


def _dump(protocol: int, kind: int, request: bytes) -> Iterator[bytes]:
    try:
        with netlink.open_socket(protocol) as sock:
            netlink.request_dump(sock, kind, request)
            for answer, body in netlink.receive(sock):
                if answer not in (netlink.DONE, netlink.ERROR):
                    yield body
                elif code := struct.unpack_from("i", body)[0]:
                    raise BackendError(f"cannot read the kernel's counters: error {-code}")
    except OSError as error:
        raise BackendError(f"cannot read the kernel's counters: {error.strerror}") from None


def _fields(data: bytes) -> dict[int, bytes]:
    return dict(netlink.attributes(data))
