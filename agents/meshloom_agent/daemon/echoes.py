"""ICMPv6 echoes to neighbours. Their kernel answers, even if their agent is busy or older."""

import os
import socket
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache

from meshloom_agent import addresses, log, netlink
from meshloom_agent.backends import Echo
from meshloom_agent.daemon.sockets import cause_of, mark_as_control
from meshloom_agent.forwarding import names
from meshloom_agent.radio.delba import send_delba
from meshloom_schemas.limits import MAX_PEERS

_REQUEST, _REPLY = 128, 129
_ICMP6_FILTER = 1
_IPV6_HEADER = 40
_MESSAGE = struct.Struct("!B7x8s16p6sI?b")
"""The ICMP header, this process's token, and then the echo: port, neighbour, number, size and TID."""
_VOICE = -1
_BURST = 1024
_GET_ELEMENTS = netlink.NFTABLES + 13
_INET = b"\1\0\0\0"
_TABLE, _SET, _ELEMENTS, _KEY = 1, 2, 3, 1

_link_local = lru_cache(2 * MAX_PEERS)(addresses.link_local)


class KernelEchoes:
    def __init__(self, sock: socket.socket, mtu: int, *, dry_run: bool) -> None:
        self._socket, self._dry_run = sock, dry_run
        self._token = os.urandom(8)
        self._padding = bytes(mtu + names.LABEL_OVERHEAD - _IPV6_HEADER - _MESSAGE.size)
        self._netfilter: socket.socket | None = None

    def send(self, echo: Echo) -> None:
        mac = bytes.fromhex(echo.mac.replace(":", ""))
        tid = _VOICE if echo.tid is None else echo.tid
        message = _MESSAGE.pack(
            _REQUEST, self._token, echo.port.encode(), mac, echo.number, echo.is_large, tid
        )
        # Wi-Fi takes the TID from the top of the traffic class, which the reply keeps.
        traffic_class = socket.IPPROTO_IPV6, socket.IPV6_TCLASS, struct.pack("i", tid << 5)
        options = [] if tid == _VOICE else [traffic_class]
        # A failure is a lost probe, which is what probes are there to show.
        with suppress(OSError):
            target = _link_local(echo.mac), 0, 0, socket.if_nametoindex(echo.port)
            self._socket.sendmsg([message + self._padding if echo.is_large else message], options, 0, target)

    def replies(self) -> Iterator[Echo]:
        for _ in range(_BURST):
            try:
                message, sender = self._socket.recvfrom(_MESSAGE.size)
            except OSError:
                return
            if len(message) == _MESSAGE.size:
                _, token, port, mac, number, is_large, tid = _MESSAGE.unpack(message)
                if token == self._token and sender[0] == _link_local(mac.hex(":")):
                    name = port.decode(errors="replace")
                    yield Echo(name, mac.hex(":"), number, is_large, None if tid == _VOICE else tid)

    def restart_block_ack(self, port: str, mac: str, tid: int) -> bool:
        return not self._dry_run and send_delba(port, mac, [tid], as_sender=False)

    def loaded(self) -> Collection[str]:
        """Read the nft set in which the kernel notes each next hop that it sends traffic to."""
        request = _INET + netlink.text_attribute(_TABLE, names.NFT_NAME)
        request += netlink.text_attribute(_SET, names.LOADED_SET)
        try:
            self._netfilter = self._netfilter or netlink.open_socket(netlink.NETFILTER)
            netlink.request_dump(self._netfilter, _GET_ELEMENTS, request)
            bodies = [body for kind, body in netlink.receive(self._netfilter) if kind >= netlink.NFTABLES]
        except OSError:
            return ()
        return {addresses.mac_of(key) for body in bodies for key in _keys(body)}


def open_echoes(mtu: int, *, dry_run: bool) -> KernelEchoes | None:
    """A raw socket needs CAP_NET_RAW, and a ping socket needs the sysctl `ping_group_range`."""
    for kind in socket.SOCK_RAW, socket.SOCK_DGRAM:
        try:
            sock = socket.socket(socket.AF_INET6, kind | socket.SOCK_NONBLOCK, socket.IPPROTO_ICMPV6)
        except OSError as error:
            cause = cause_of(error)
            continue
        if kind == socket.SOCK_RAW:
            blocked = [~(1 << _REPLY % 32 if word == _REPLY // 32 else 0) for word in range(8)]
            sock.setsockopt(socket.IPPROTO_ICMPV6, _ICMP6_FILTER, struct.pack("8i", *blocked))
        mark_as_control(sock)
        return KernelEchoes(sock, mtu, dry_run=dry_run)
    log.warning(f"cannot send echoes ({cause}), so detours wait for timing.dead_after_s: grant CAP_NET_RAW")
    return None


def _keys(body: bytes) -> Iterator[bytes]:
    for _, element in netlink.attributes(dict(netlink.attributes(body[4:])).get(_ELEMENTS, b"")):
        for _, value in netlink.attributes(dict(netlink.attributes(element)).get(_KEY, b"")):
            yield value
