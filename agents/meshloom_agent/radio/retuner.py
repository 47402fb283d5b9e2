"""Runs one radio's retunes in a thread, so that probes on the other ports go on."""

import threading
from collections.abc import Callable

from meshloom_agent.radio.iw import Chandef


class Retuner:
    def __init__(self, name: str, join: Callable[[Chandef], bool]) -> None:
        """`join` returns whether it was accepted."""
        self._name, self._join = name, join
        self._lock = threading.Lock()
        self._wanted: Chandef | None = None

    @property
    def busy(self) -> bool:
        return self._wanted is not None

    def start(self, wanted: Chandef, present: Chandef | None, *, wait: bool) -> None:
        """Join `wanted`, or `present` again if that is refused. It replaces a retune that has not begun."""
        with self._lock:
            idle, self._wanted = self._wanted is None, wanted
        if idle and wait:
            self._work(present)
        elif idle:
            # No daemon thread: the agent must not exit between leaving and joining.
            threading.Thread(target=self._work, args=[present], name=f"retune {self._name}").start()

    def _work(self, before: Chandef | None) -> None:
        while wanted := self._wanted:
            if self._join(wanted):
                before = wanted
            elif before:
                self._join(before)
            with self._lock:
                if self._wanted == wanted:
                    self._wanted = None
                    return
