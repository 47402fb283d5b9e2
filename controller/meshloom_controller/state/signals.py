"""Which nodes hear each other, and at what level. As with links, both ends must report it."""

import math
from collections.abc import Collection, Iterator

from meshloom_controller.state.smoothing import Smoothed
from meshloom_schemas.scenario import Scenario, Signal

DB_PER_DECADE = 32.0
"""Levels are smoothed as 10^(dBm/32), on which scale a lasting drift is 4 dB and a jump is 10 dB."""
LOUDEST_DBM = 30


class Signals:
    def __init__(self) -> None:
        self._heard_at: dict[tuple[str, str], float] = {}
        """By the two nodes in sorted order."""
        self._levels: dict[tuple[str, str], Smoothed] = {}
        """By sender and receiver."""

    def resume(self, scenario: Scenario, now: float) -> None:
        """Start from the running plan's figures: pairs on different channels cannot be measured now."""
        for a, b in scenario.interference.heard or ():
            self._heard_at[min(a, b), max(a, b)] = now
        for signal in scenario.signals or ():
            self._heard_at[min(signal.source, signal.target), max(signal.source, signal.target)] = now
            self._levels[signal.source, signal.target] = Smoothed.starting_at(_linear(signal.dbm), now)

    def take(self, sender: str, receiver: str, dbm: int | None, now: float, least_gap_s: float) -> bool:
        """Return whether a pair or a level is new, or a level has moved."""
        pair = min(sender, receiver), max(sender, receiver)
        is_new, self._heard_at[pair] = pair not in self._heard_at, now
        if dbm is None:
            return is_new
        if level := self._levels.get((sender, receiver)):
            return level.take(_linear(dbm), now, least_gap_s)
        self._levels[sender, receiver] = Smoothed.starting_at(_linear(dbm), now)
        return True

    def forget(self, *, node: str | None = None, before: float = -math.inf) -> None:
        for a, b in [pair for pair, at in self._heard_at.items() if node in pair or at < before]:
            del self._heard_at[a, b]
            self._levels.pop((a, b), None)
            self._levels.pop((b, a), None)

    def pairs(self, *, with_levels: bool) -> set[tuple[str, str]]:
        """Return the pairs that hear each other, with or without those whose level is known."""
        known = self._levels
        return {(a, b) for a, b in self._heard_at if with_levels or not ((a, b) in known or (b, a) in known)}

    def between(self, nodes: Collection[str]) -> Iterator[Signal]:
        for (source, target), level in sorted(self._levels.items()):
            if source in nodes and target in nodes:
                dbm = float(round(DB_PER_DECADE * math.log10(level.settled) - 200))
                yield Signal.model_construct(source=source, target=target, dbm=dbm)


def _linear(dbm: float) -> float:
    return math.pow(10, (min(dbm, LOUDEST_DBM) + 200) / DB_PER_DECADE)
