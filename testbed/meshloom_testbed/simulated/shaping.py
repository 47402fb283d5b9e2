"""Shaping without a kernel: a router's traffic as steady rates, cut to the limits that its agent set."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from meshloom_agent.backends import QueueReading
from meshloom_schemas.wire import Directory, Limit, Tables

UNSHAPED_ELASTIC_MBPS = 1.0
"""What traffic that takes all it is given is assumed to get before it has a limit."""


class SimulatedShaper:
    def __init__(self) -> None:
        self.enabled = True
        self.problem = ""
        """If set, nothing is shaped, as on a router without the modules."""
        self.limits: dict[int, Limit] = {}
        self.arrived: Counter[int] = Counter()
        self._queues: dict[int, QueueReading] = {}

    def apply(self, tables: Tables, directory: Directory, limits: Sequence[Limit], now: float) -> None:
        self.limits = {each.destination: each for each in limits if self.enabled and not self.problem}
        self._queues = {number: self._queues.get(number, QueueReading(0, 0, 0)) for number in self.limits}

    def queues(self) -> Mapping[int, QueueReading]:
        return dict(self._queues)

    def arrived_bytes(self) -> Mapping[int, int]:
        return self.arrived

    def send(self, destination: int, mbps: float, seconds: float) -> tuple[int, int]:
        """Return the bytes offered and sent. An infinite rate is TCP's: it offers only what it gets."""
        limit = self.limits.get(destination)
        allowed = limit.mbps if limit else UNSHAPED_ELASTIC_MBPS if math.isinf(mbps) else mbps
        sent = round(min(mbps, allowed) * seconds * 125_000)
        if queue := self._queues.get(destination):
            self._queues[destination] = QueueReading(queue.sent_bytes + sent, 0, int(mbps > allowed))
        return sent if math.isinf(mbps) else round(mbps * seconds * 125_000), sent
