"""Hears at once when the agent's routes, rules or nft table are removed, or a port goes up or down."""

import socket
import struct
from collections.abc import Callable
from functools import partial

from meshloom_agent import log, netlink
from meshloom_agent.daemon.loop import READ, Loop
from meshloom_agent.daemon.sockets import cause_of
from meshloom_agent.forwarding import names

_NEW_LINK, _DEL_LINK, _DEL_ROUTE, _DEL_RULE = 16, 17, 25, 33
_DEL_TABLE = netlink.NFTABLES + 2
_LINKS, _IPV4_ROUTES, _IPV4_RULES, _IPV6_ROUTES, _IPV6_RULES = 1, 7, 8, 11, 19
_NFT_CHANGES = 7
_LINK_NAME, _RULE_PROTOCOL, _TABLE_NAME = 3, 21, 1
_UP = 1


def watch_removals(loop: Loop, ports: list[str], on_removal: Callable[[], None]) -> None:
    """The agent's own removals are heard too, and cost one pass that finds nothing to do."""
    devices = {name.encode() + b"\0" for name in (*ports, names.DEVICE)}

    def read(sock: socket.socket) -> None:
        try:
            found = [_concerns_us(kind, body, devices) for kind, body in netlink.receive(sock)]
        except OSError:
            found = [True]
        if any(found):
            on_removal()

    for protocol, groups in (
        (netlink.ROUTE, (_LINKS, _IPV4_ROUTES, _IPV4_RULES, _IPV6_ROUTES, _IPV6_RULES)),
        (netlink.NETFILTER, (_NFT_CHANGES,)),
    ):
        try:
            sock = netlink.open_socket(protocol, sum(1 << group - 1 for group in groups))
        except OSError as error:
            log.warning(f"removed routes or rules are noticed only every timing.repair_s: {cause_of(error)}")
        else:
            loop.watch(sock, READ, partial(read, sock))


def _concerns_us(kind: int, body: bytes, devices: set[bytes]) -> bool:
    if kind == _DEL_ROUTE:
        return body[5] == names.PROTOCOL
    if kind == _DEL_RULE:
        return (_RULE_PROTOCOL, bytes([names.PROTOCOL])) in netlink.attributes(body[12:])
    if kind == _DEL_TABLE:
        return (_TABLE_NAME, names.NFT_NAME.encode() + b"\0") in netlink.attributes(body[4:])
    if kind in (_NEW_LINK, _DEL_LINK):
        (changed_flags,) = struct.unpack_from("I", body, 12)
        return bool(changed_flags & _UP) and dict(netlink.attributes(body[16:])).get(_LINK_NAME) in devices
    return False
