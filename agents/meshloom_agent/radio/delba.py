"""Ends Block Ack sessions by DELBA frames, which iw cannot send.

A mesh peer's kernel keeps its session when our radio leaves. If we come back within half an hour, it takes
our new request for a repeat, and drops our frames as old until their numbers catch up: up to 2,048 of them.
"""

import struct
from collections.abc import Iterable

from meshloom_agent import netdev, netlink

_ACTION_FRAME = b"\xd0\0\0\0"
_DELBA = struct.Struct("<2xBBHH")
"""What follows the addresses: sequence number, category, action, session and reason."""
_BLOCK_ACK, _DELETE, _NO_LONGER_USED = 3, 2, 37
_CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 0x10, 3, 1, 2
_SEND_FRAME, _INTERFACE, _FRAME = 59, 3, 51


def send_delba(name: str, peer: str, tids: Iterable[int], *, as_sender: bool) -> bool:
    """End the sessions in which we send to the peer, or else those in which it sends to us.

    Return whether the kernel took the frames.
    """
    device = netdev.find(name)
    if device is None:
        return False
    header = _ACTION_FRAME + bytes.fromhex((peer + 2 * device.mac).replace(":", ""))
    interface = netlink.attribute(_INTERFACE, struct.pack("I", device.index))
    try:
        with netlink.open_socket(netlink.GENERIC) as sock:
            named = netlink.text_attribute(_FAMILY_NAME, "nl80211")
            (family,) = struct.unpack("H", netlink.command(sock, _CONTROLLER, _GET_FAMILY, named)[_FAMILY_ID])
            for tid in tids:
                frame = header + _DELBA.pack(
                    _BLOCK_ACK, _DELETE, tid << 12 | as_sender << 11, _NO_LONGER_USED
                )
                netlink.command(sock, family, _SEND_FRAME, interface + netlink.attribute(_FRAME, frame))
    except OSError:
        return False
    return True
