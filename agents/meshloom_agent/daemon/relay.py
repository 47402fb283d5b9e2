"""Carries neighbours' MQTT one hop nearer to the broker.

It reads nothing of what it carries, so TLS stays end to end and nobody can ask for another target.
"""

import socket
import time
from collections import Counter
from collections.abc import Callable

from meshloom_agent import log
from meshloom_agent.daemon.loop import READ, WRITE, Loop
from meshloom_agent.daemon.sockets import Address, reset_on_close, tune_stream
from meshloom_agent.daemon.upstream import Dial, Upstream

MAX_PIPES = 400
"""Each takes two of the 1,024 file descriptors that a process usually has."""
BUFFER_BYTES = 8 * 1024
IDLE_S = 60.0
"""A live MQTT client pings far more often."""

_KERNEL_BUFFER_BYTES = 32 * 1024


class Relay:
    def __init__(self, loop: Loop, upstream: Upstream) -> None:
        self._loop, self._upstream = loop, upstream
        self._pipes: set[_Pipe] = set()
        self._throttle = log.Throttle()

    def carry(self, client: socket.socket, neighbour: Address) -> None:
        if len(self._pipes) >= MAX_PIPES and not self._make_room(neighbour):
            client.close()
            return
        self._pipes.add(_Pipe(self._loop, client, neighbour, self._upstream, self._pipes.discard))

    def close_idle(self, now: float) -> None:
        for pipe in [pipe for pipe in self._pipes if now - pipe.used_at > IDLE_S]:
            pipe.close()

    def close_all(self) -> None:
        """Make everyone behind this node reconnect at once."""
        for pipe in list(self._pipes):
            pipe.close()

    def _make_room(self, neighbour: Address) -> bool:
        """Take a pipe from the neighbour that has most, so that one cannot shut the others out."""
        counts = Counter(pipe.neighbour for pipe in self._pipes)
        ((busiest, most),) = counts.most_common(1)
        self._throttle.warning("full", f"the relay is full: {most} connections come from {busiest[0]}")
        if most <= counts[neighbour] + 1:
            return False
        min((pipe for pipe in self._pipes if pipe.neighbour == busiest), key=lambda p: p.used_at).close()
        return True


class _Pipe:
    """Joins two sockets. It reads from one only when the other has taken the last piece."""

    def __init__(
        self,
        loop: Loop,
        client: socket.socket,
        neighbour: Address,
        upstream: Upstream,
        closed: Callable[["_Pipe"], None],
    ) -> None:
        self.neighbour, self.used_at = neighbour, time.monotonic()
        self._loop, self._closed = loop, closed
        self._unsent = {client: b""}
        self._dial = Dial(loop, upstream, self._dialled)

    def close(self, *, reset: bool = True) -> None:
        self._dial.cancel()
        for end in self._unsent:
            if reset:
                reset_on_close(end)
            self._loop.discard(end)
        self._closed(self)

    def _dialled(self, result: socket.socket | str) -> None:
        if isinstance(result, str):
            self.close()
            return
        self._unsent[result] = b""
        for end in self._unsent:
            tune_stream(end)
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _KERNEL_BUFFER_BYTES)
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER_BYTES)
        self._pump()

    def _pump(self) -> None:
        one, other = self._unsent
        try:
            still_open = self._move(one, other) and self._move(other, one)
        except OSError:
            still_open = False
        if not still_open:
            # No reset: a refusal or a farewell may be the last thing sent.
            self.close(reset=False)
            return
        for end, far in (one, other), (other, one):
            events = (WRITE if self._unsent[end] else 0) | (0 if self._unsent[far] else READ)
            self._loop.watch(end, events, self._pump)

    def _move(self, source: socket.socket, target: socket.socket) -> bool:
        """Pass one piece on if both ends are ready. Return False once the source has ended."""
        try:
            piece = self._unsent[target] = self._unsent[target] or source.recv(BUFFER_BYTES)
            if not piece:
                return False
            self._unsent[target] = piece[target.send(piece) :]
            self.used_at = time.monotonic()
        except BlockingIOError:
            pass
        return True
