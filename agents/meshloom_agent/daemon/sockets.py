"""Port numbers and socket options that hellos, the relay and MQTT share."""

import socket
import struct
from contextlib import suppress
from typing import Any

MESH_PORT = 9751
"""UDP for hellos, and TCP for the relay."""

Address = tuple[Any, ...]

_CS6 = 0xC0
_UNACKNOWLEDGED_MS = 15_000


def mark_as_control(sock: socket.socket) -> None:
    """Wi-Fi sends this traffic class from its first queue, so load does not look like a dead link."""
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _CS6)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _CS6)


def tune_stream(sock: socket.socket) -> None:
    sock.setblocking(False)
    mark_as_control(sock)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)


def reset_on_close(sock: socket.socket) -> None:
    """Drop what is unsent, so that the kernel stops retransmitting over a path that is gone."""
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def cause_of(error: OSError) -> str:
    return error.strerror or str(error)
