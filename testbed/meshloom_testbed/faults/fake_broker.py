"""A broker on the virtual clock, which can lose, repeat and reorder what it carries."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from meshloom_schemas.wire import Beacon, Desired, Directory, Farewell, Limits, Report

MqttMessage = Report | Farewell | Desired | Limits | Directory | Beacon


@dataclass(frozen=True, slots=True)
class Impairment:
    loss: float = 0.0
    repeats: float = 0.0
    delay_s: float = 0.0
    """Each message takes up to this long, so messages overtake each other."""


@dataclass(frozen=True, slots=True)
class Delivery:
    node: str
    """The agent that sent it or is to get it; empty for a beacon."""
    message: MqttMessage


class FakeBroker:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._for_limits = Random(str(random.getstate()))
        """Limits have their own, so that a change to the rate loop leaves the rest of each run as it is."""
        self._under_way: list[tuple[float, int, Delivery]] = []
        self._sent = 0
        self.up = True
        self.impairment = Impairment()
        self.desired: dict[str, Desired] = {}
        self.directory: Directory | None = None
        self.beacon: Beacon | None = None

    def send(self, delivery: Delivery, now: float) -> None:
        impairment = self.impairment
        chance = (self._for_limits if isinstance(delivery.message, Limits) else self._random).random
        copies = 0 if chance() < impairment.loss else 2 if chance() < impairment.repeats else 1
        for _ in range(copies):
            self._sent += 1
            heapq.heappush(self._under_way, (now + impairment.delay_s * chance() ** 2, self._sent, delivery))

    def due(self, now: float) -> Iterator[Delivery]:
        while self._under_way and self._under_way[0][0] <= now:
            yield heapq.heappop(self._under_way)[2]

    def crash(self) -> None:
        """Go down and, like a broker without persistence, forget what was retained."""
        self.up, self._under_way = False, []
        self.desired, self.directory, self.beacon = {}, None, None
