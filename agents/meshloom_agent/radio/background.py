"""Keeps a slow driver from stalling the probes, which neighbours would take for a dead link."""

import threading
from collections.abc import Sequence
from dataclasses import replace

from meshloom_agent.backends import PortReading, Radios

_WAIT_S = 0.25


class BackgroundReads:
    """Reads in a thread. A slow read returns the previous reading, and its result is used next time."""

    def __init__(self, radios: Radios) -> None:
        self._radios = radios
        self._thread: threading.Thread | None = None
        self._retunes: dict[str, int] = {}
        self._last: tuple[Sequence[PortReading], dict[str, int]] | None = None
        """With each radio's count of retunes when that reading began."""

    def read(self) -> Sequence[PortReading]:
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(target=self._read, args=[dict(self._retunes)], daemon=True)
            self._thread.start()
        self._thread.join(_WAIT_S if self._last else None)
        readings, retunes = self._last or ((), {})
        # A reading from before a retune says nothing about the channel.
        return [
            each
            if retunes.get(each.name) == self._retunes.get(each.name)
            else replace(each, mhz=None, width_mhz=None, foreign_airtime=None, stations={})
            for each in readings
        ]

    def tune(self, name: str, mhz: int, width_mhz: int = 20) -> None:
        self._radios.tune(name, mhz, width_mhz)
        self._retunes[name] = self._retunes.get(name, 0) + 1

    def _read(self, retunes: dict[str, int]) -> None:
        self._last = self._radios.read(), retunes
