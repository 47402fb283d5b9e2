"""The next step towards the broker: the broker itself, or the parent's relay. Nothing here blocks."""

import errno
import os
import socket
import threading
from collections.abc import Callable, Sequence
from typing import Protocol

from meshloom_agent.daemon.loop import WRITE, Loop, Timer
from meshloom_agent.daemon.sockets import Address, cause_of, tune_stream

Found = Callable[[Sequence[Address] | OSError], None]


class Upstream(Protocol):
    timeout_s: float
    """How long to wait for one address to answer."""

    def locate(self, found: Found) -> None:
        """Tell, now or later, which addresses to try."""

    def reached(self, address: Address) -> None: ...


class BrokerAddress:
    """Looks the broker up afresh each time. While DNS is down, it uses the last answer."""

    timeout_s = 5.0

    def __init__(self, loop: Loop, host: str, port: int, on_reached: Callable[[str], None]) -> None:
        self._loop, self._host, self._port, self._on_reached = loop, host, port, on_reached
        self._known: list[Address] = []
        self._waiting: list[Found] = []
        self._asking = False
        try:
            self._known, self._numeric = self._resolve(socket.AI_NUMERICHOST), True
        except OSError:
            self._numeric = False

    def locate(self, found: Found) -> None:
        if not self._numeric and not self._asking:
            self._asking = True
            threading.Thread(target=self._ask, name="dns", daemon=True).start()
        if self._known:
            found(self._known)
        else:
            self._waiting.append(found)

    def reached(self, address: Address) -> None:
        self._on_reached(address[0])

    def _resolve(self, flags: int) -> list[Address]:
        # As bytes, because text would need the idna codec, which OpenWrt packages apart.
        answers = socket.getaddrinfo(self._host.encode(), self._port, type=socket.SOCK_STREAM, flags=flags)
        return [answer[4] for answer in answers]

    def _ask(self) -> None:
        answer: list[Address] | OSError
        try:
            answer = self._resolve(0)
        except OSError as error:
            answer = error
        self._loop.post(lambda: self._answered(answer))

    def _answered(self, answer: list[Address] | OSError) -> None:
        if isinstance(answer, list):
            self._known = answer
        waiting, self._waiting, self._asking = self._waiting, [], False
        for found in waiting:
            found(answer)


class ParentAddress:
    timeout_s = 2.5

    def __init__(self) -> None:
        self.address: Address | None = None

    def locate(self, found: Found) -> None:
        found([self.address] if self.address else OSError("no neighbour offers a way to it"))

    def reached(self, address: Address) -> None:
        """A link-local address needs no route."""


class Dial:
    """One attempt to connect upstream. It calls `done` once, always from the loop, unless cancelled."""

    def __init__(self, loop: Loop, upstream: Upstream, done: Callable[[socket.socket | str], None]) -> None:
        self._loop, self._upstream, self._done = loop, upstream, done
        self._socket: socket.socket | None = None
        self._untried: list[Address] = []
        self._cancelled = False
        self._timer: Timer = loop.after(0, lambda: upstream.locate(self._located))

    def cancel(self) -> None:
        self._cancelled = True
        self._hang_up()

    def _located(self, answer: Sequence[Address] | OSError) -> None:
        if self._cancelled:
            return
        if isinstance(answer, OSError):
            self._done(cause_of(answer))
        else:
            self._untried = list(answer)
            self._try_next("it has no address")

    def _try_next(self, last_cause: str) -> None:
        self._hang_up()
        if not self._untried:
            self._done(last_cause)
            return
        address = self._untried.pop(0)
        try:
            sock = self._socket = socket.socket(socket.AF_INET if len(address) == 2 else socket.AF_INET6)
            tune_stream(sock)
            code = sock.connect_ex(address)
        except OSError as error:
            code = error.errno or errno.EIO
        if code not in (0, errno.EINPROGRESS):
            self._try_next(os.strerror(code))
            return
        self._loop.watch(sock, WRITE, lambda: self._answered(sock, address))
        self._timer = self._loop.after(self._upstream.timeout_s, lambda: self._try_next("no answer"))

    def _answered(self, sock: socket.socket, address: Address) -> None:
        if code := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._try_next(os.strerror(code))
            return
        self._loop.cancel(self._timer)
        self._loop.forget(sock)
        self._socket = None
        self._upstream.reached(address)
        self._done(sock)

    def _hang_up(self) -> None:
        self._loop.cancel(self._timer)
        if self._socket:
            self._loop.discard(self._socket)
            self._socket = None
