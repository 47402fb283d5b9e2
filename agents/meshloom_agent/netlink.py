"""The little of netlink that the agent speaks itself, where no tool does it or one would cost too much."""

import socket
import struct
from collections.abc import Iterator

ROUTE, NETFILTER, GENERIC = 0, 12, 16
NFTABLES = 10 << 8
"""Added to the type of each nftables message."""
DONE, ERROR = 3, 2

_HEADER = struct.Struct("IHHII")
_REQUEST, _DUMP_REQUEST = 0x1, 0x301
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


def command(sock: socket.socket, family: int, number: int, body: bytes) -> dict[int, bytes]:
    """Run a generic netlink command, and return its answer's attributes. Raises OSError if it is refused."""
    sock.send(
        _HEADER.pack(_HEADER.size + 4 + len(body), family, _REQUEST, 0, 0) + bytes([number, 1, 0, 0]) + body
    )
    for kind, answer in receive(sock):
        if kind == ERROR:
            raise OSError(-struct.unpack_from("i", answer)[0], "the kernel refused a netlink command")
        return dict(attributes(answer[4:]))
    return {}


def attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def text_attribute(kind: int, text: str) -> bytes:
    return attribute(kind, text.encode() + b"\0")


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
