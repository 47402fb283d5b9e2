"""A small event loop. asyncio is a separate package on OpenWrt, and takes megabytes."""

import selectors
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

READ, WRITE = selectors.EVENT_READ, selectors.EVENT_WRITE
Action = Callable[[], None]


@dataclass(frozen=True, eq=False, slots=True)
class Timer:
    due: float
    action: Action


class Loop:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._watched: dict[socket.socket, tuple[int, Action]] = {}
        self._timers: set[Timer] = set()
        self._posted: deque[Action] = deque()
        self._wakeup_reader, self._wakeup_writer = socket.socketpair()
        self._wakeup_writer.setblocking(False)
        self.watch(self._wakeup_reader, READ, self._run_posted)

    def watch(self, sock: socket.socket, events: int, action: Action) -> None:
        """Call `action` whenever the socket is ready. It replaces an earlier one; no events means never."""
        if not events:
            self.forget(sock)
            return
        if sock not in self._watched:
            self._selector.register(sock, events, sock)
        elif self._watched[sock][0] != events:
            self._selector.modify(sock, events, sock)
        self._watched[sock] = events, action

    def forget(self, sock: socket.socket) -> None:
        if self._watched.pop(sock, None):
            self._selector.unregister(sock)

    def discard(self, sock: socket.socket) -> None:
        self.forget(sock)
        sock.close()

    def after(self, seconds: float, action: Action) -> Timer:
        timer = Timer(time.monotonic() + seconds, action)
        self._timers.add(timer)
        return timer

    def cancel(self, timer: Timer | None) -> None:
        if timer:
            self._timers.discard(timer)

    def post(self, action: Action) -> None:
        """Have the loop call `action`. Only this is safe from another thread or a signal handler."""
        self._posted.append(action)
        with suppress(OSError):
            self._wakeup_writer.send(b"!")

    def run_once(self, until: float) -> None:
        """Wait for something to happen, at most until that monotonic time, and handle it."""
        until = min([until, *(timer.due for timer in self._timers)])
        for key, _ in self._selector.select(max(0.0, until - time.monotonic())):
            # An earlier action of this round may have closed the socket.
            if key.data in self._watched:
                self._watched[key.data][1]()
        now = time.monotonic()
        for timer in [timer for timer in self._timers if timer.due <= now]:
            if timer in self._timers:
                self._timers.remove(timer)
                timer.action()

    def close(self) -> None:
        for sock in [*self._watched, self._wakeup_writer]:
            self.discard(sock)
        self._selector.close()

    def _run_posted(self) -> None:
        self._wakeup_reader.recv(4096)
        while self._posted:
            self._posted.popleft()()
