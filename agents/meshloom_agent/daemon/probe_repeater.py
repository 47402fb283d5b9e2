"""Keeps probes going while the agent waits for a slow tool, so that neighbours do not take it for dead."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from meshloom_agent.outputs import SendHello

LONGEST_S = 20.0
"""An agent that is stuck for longer should look dead."""


class ProbeRepeater:
    """Repeats the last hello to each neighbour, from a timer's signal. It needs the main thread."""

    def __init__(self, send: Callable[[SendHello], None], probe_s: float) -> None:
        self._send, self._probe_s = send, probe_s
        self._sent: dict[tuple[str, str], tuple[SendHello, float]] = {}
        self._until = 0.0
        signal.signal(signal.SIGALRM, lambda *_: self._repeat())

    def note(self, hello: SendHello, now: float) -> None:
        if hello.to:
            self._sent[hello.port, hello.to] = hello, now

    @contextmanager
    def covering(self, now: float) -> Iterator[None]:
        newest = max((at for _, at in self._sent.values()), default=now)
        self._sent = {key: sent for key, sent in self._sent.items() if newest - sent[1] <= 2 * self._probe_s}
        self._until = now + LONGEST_S
        signal.setitimer(signal.ITIMER_REAL, self._probe_s / 2, self._probe_s)
        try:
            yield
        finally:
            self._until = 0.0
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _repeat(self) -> None:
        if time.monotonic() < self._until:
            for hello, _ in self._sent.values():
                self._send(hello)
