"""The little of netlink that the agent reads by itself, where starting a tool would cost too much."""

import socket
import struct
from collections.abc import Iterator

ROUTE, NETFILTER = 0, 12
NFTABLES = 10 << 8
"""Added to the type of each nftables message."""
DONE, ERROR = 3, 2

_HEADER = struct.Struct("IHHII")
_DUMP_REQUEST = 0x301
_BUFFER = 1 << 16


def open_socket(protocol: int, groups: int = 0) -> socket.socket:
    opened = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    try:
        opened.bind((0, groups))
    except OSError:
        opened.close()
        raise
    return opened


def request_dump(sock: socket.socket, kind: int, body: bytes) -> None:
    sock.send(_HEADER.pack(_HEADER.size + len(body), kind, _DUMP_REQUEST, 0, 0) + body)


def text_attribute(kind: int, text: str) -> bytes:
    value = text.encode() + b"\0"
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    while len(data) >= 4:
        length, kind = struct.unpack_from("HH", data)
        yield kind & 0x3FFF, data[4:length]
        data = data[max(4, length + 3 & ~3) :]


def receive(sock: socket.socket) -> Iterator[tuple[int, bytes]]:
    """Yield the type and body of each message that waits. Raises OSError if the kernel had to drop some."""
    while True:
        try:
            data = sock.recv(_BUFFER)
        except BlockingIOError:
            return
        start = 0
        while start + _HEADER.size <= len(data):
            length, kind, *_ = _HEADER.unpack_from(data, start)
            yield kind, data[start + _HEADER.size : start + length]
            start += max(_HEADER.size, length + 3 & ~3)
