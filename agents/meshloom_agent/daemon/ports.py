"""The agent's link-local sockets on each mesh port: UDP for hellos, and TCP for the relay."""

import errno
import socket
import struct
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache

from meshloom_agent import addresses, log, netdev
from meshloom_agent.daemon.loop import READ, Loop
from meshloom_agent.daemon.sockets import MESH_PORT, Address, cause_of, mark_as_control
from meshloom_schemas.codec import WireError, decode, encode
from meshloom_schemas.limits import MAX_HELLO_BYTES, MAX_PEERS
from meshloom_schemas.wire import Hello

# Every interface is in this group, so there is no membership to renew.
_ALL_NODES = "ff02::1"
_IP_FREEBIND = 15
_BURST = 64
"""Hellos read from one port before the others get their turn."""

_link_local = lru_cache(2 * MAX_PEERS)(addresses.link_local)


@dataclass(slots=True)
class _Port:
    device: netdev.Netdev
    hellos: socket.socket
    listener: socket.socket
    lacks_address: bool = False


class Ports:
    def __init__(
        self,
        loop: Loop,
        names: Sequence[str],
        on_hello: Callable[[str, Hello], None],
        on_client: Callable[[socket.socket, Address], None],
    ) -> None:
        self._loop, self._names, self._on_hello, self._on_client = loop, names, on_hello, on_client
        self._open: dict[str, _Port] = {}
        self._throttle = log.Throttle()

    def refresh(self) -> bool:
        """Follow interfaces that come, go or change. Return whether one of them needs preparing."""
        return any([self._refresh(name) for name in self._names])  # noqa: C419 - all must be refreshed

    def address_of(self, name: str, mac: str) -> Address | None:
        """Return where the neighbour with this MAC listens, or None while our own port is missing."""
        port = self._open.get(name)
        return (_link_local(mac), MESH_PORT, 0, port.device.index) if port else None

    def send(self, name: str, to: str | None, hello: Hello) -> None:
        port = self._open.get(name)
        if port is None or not port.device.up:
            return
        index = port.device.index
        # The interface may have other link-local addresses, which neighbours would not accept.
        source = socket.inet_pton(socket.AF_INET6, _link_local(port.device.mac)) + struct.pack("I", index)
        target = _link_local(to) if to else _ALL_NODES, MESH_PORT, 0, index
        try:
            port.hellos.sendmsg(
                [encode(hello)], [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, source)], 0, target
            )
        except OSError as error:
            # Any other failure is a lost probe, which is what probes are there to show.
            port.lacks_address |= error.errno in (errno.EINVAL, errno.EADDRNOTAVAIL)

    def _refresh(self, name: str) -> bool:
        device, port = netdev.find(name), self._open.get(name)
        if port and device and (port.device.index, port.device.mac) == (device.index, device.mac):
            needs_preparing = device.up and (port.lacks_address or not port.device.up)
            port.device, port.lacks_address = device, False
            return needs_preparing
        if port:
            self._loop.discard(port.hellos)
            self._loop.discard(port.listener)
            del self._open[name]
        if device is None:
            return False
        try:
            port = self._open[name] = _bind(device)
        except OSError as error:
            self._throttle.warning(name, f"{name}: cannot listen on port {MESH_PORT}: {cause_of(error)}")
            return False
        self._loop.watch(port.hellos, READ, lambda: self._receive(port))
        self._loop.watch(port.listener, READ, lambda: self._accept(port))
        return True

    def _receive(self, port: _Port) -> None:
        name = port.device.name
        for _ in range(_BURST):
            try:
                payload, sender = port.hellos.recvfrom(MAX_HELLO_BYTES + 1)
            except OSError:
                return
            try:
                hello = decode(Hello, payload, MAX_HELLO_BYTES)
                if sender[0] != _link_local(hello.mac):
                    raise WireError("malformed", f"that is not the link-local address of {hello.mac}")
            except WireError as error:
                self._throttle.warning("hello", f"{name}: dropped a hello from {sender[0]}: {error}")
            else:
                self._on_hello(name, hello)

    def _accept(self, port: _Port) -> None:
        try:
            client, sender = port.listener.accept()
        except OSError:
            return
        # Only a link-local sender has a scope.
        if sender[3] == port.device.index:
            self._on_client(client, (sender[0], MESH_PORT, 0, sender[3]))
        else:
            client.close()


def _bind(device: netdev.Netdev) -> _Port:
    with ExitStack() as on_failure:
        hellos = on_failure.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
        listener = on_failure.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_STREAM))
        for sock in hellos, listener:
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            mark_as_control(sock)
        hellos.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.name.encode())
        hellos.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        hellos.bind(("::", MESH_PORT))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # A radio that has not joined has no address yet.
        listener.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        listener.bind((_link_local(device.mac), MESH_PORT, 0, device.index))
        listener.listen(128)
        on_failure.pop_all()
    return _Port(device, hellos, listener)
