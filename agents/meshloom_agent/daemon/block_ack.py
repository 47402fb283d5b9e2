"""Has the kernel set up frame aggregation on a new link before users' traffic is put on it.

mac80211 opens a Block Ack session with the first best-effort frame to a peer. Until the peer agrees it holds
64 frames and drops the rest. Hellos are sent as voice, which is never aggregated, so they open no session.
"""

import math
import socket
from contextlib import suppress

from meshloom_agent.daemon.sockets import Address

_DISCARD_PORT = 9
_REPEAT_S = 5.0
"""A handshake can fail, and either end can close an idle session."""


class BlockAckOpener:
    """Sends each neighbour an empty best-effort datagram now and then."""

    def __init__(self) -> None:
        self._sent_at: dict[Address, float] = {}

    def on_probe(self, neighbour: Address, is_heard: bool, now: float) -> None:
        """Note a unicast hello. `is_heard` says that the neighbour's own hellos arrive, so it has peered."""
        if not is_heard:
            self._sent_at.pop(neighbour, None)
        elif now - self._sent_at.get(neighbour, -math.inf) > _REPEAT_S:
            recent = {other: at for other, at in self._sent_at.items() if now - at <= _REPEAT_S}
            self._sent_at = recent | {neighbour: now}
            host, _, *scope = neighbour
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with suppress(OSError), socket.socket(socket.AF_INET6, kind) as best_effort:
                best_effort.sendto(b"", (host, _DISCARD_PORT, *scope))
