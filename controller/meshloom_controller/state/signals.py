"""Which nodes hear each other, and at what level. As with links, both ends must report it.

Levels and rates are kept as they would be at 20 MHz and full power, so a retune does not change them.
"""

import math
from collections.abc import Collection, Iterator

from meshloom_controller.state.nodes import PortState
from meshloom_controller.state.smoothing import Smoothed
from meshloom_schemas.rates import WEAKEST_DBM, at_20_mhz, margin_db, width_loss_db
from meshloom_schemas.scenario import Scenario, Signal

DB_PER_DECADE = 32.0
"""Levels are smoothed as 10^(dBm/32), on which scale a lasting drift is 4 dB and a jump is 10 dB."""
LOUDEST_DBM = 30
USUAL_DBM = -70.0
"""For a link whose driver gives no level."""
DOUBTFUL_DB = 10.0
"""A link that should have more than this to spare did not fail because of a channel's width or power."""


class Signals:
    def __init__(self) -> None:
        self._heard_at: dict[tuple[str, str], float] = {}
        """By the two nodes in sorted order."""
        self._levels: dict[tuple[str, str], Smoothed] = {}
        """By sender and receiver."""
        self.margins_db: dict[tuple[str, str], float] = {}
        """What links have shown that they can lose, where their levels suggest otherwise. In sorted order."""
        self._worked_db: dict[tuple[str, str], float] = {}
        """The most that each has worked with. Both are forgotten when the link's level moves."""

    def resume(self, scenario: Scenario, now: float) -> None:
        """Start from the running plan's figures: pairs on different channels cannot be measured now."""
        for a, b in scenario.interference.heard or ():
            self._heard_at[min(a, b), max(a, b)] = now
        for signal in scenario.signals or ():
            self._heard_at[min(signal.source, signal.target), max(signal.source, signal.target)] = now
            self._levels[signal.source, signal.target] = Smoothed.starting_at(_linear(signal.dbm), now)
        for link in scenario.links:
            if link.margin_db is not None and link.source < link.target:
                self.margins_db[link.source, link.target] = link.margin_db

    def take(self, sender: str, receiver: str, dbm: float | None, now: float, least_gap_s: float) -> bool:
        """Return whether a pair or a level is new, or a level has moved."""
        pair = min(sender, receiver), max(sender, receiver)
        is_new, self._heard_at[pair] = pair not in self._heard_at, now
        if dbm is None:
            return is_new
        if level := self._levels.get((sender, receiver)):
            if has_moved := level.take(_linear(dbm), now, least_gap_s):
                self._forget_margin(pair)
            return has_moved
        self._levels[sender, receiver] = Smoothed.starting_at(_linear(dbm), now)
        return True

    def narrow_mbps(self, sender: str, receiver: str, sending: PortState, receiving: PortState) -> float:
        """Return the rate that one port reports towards another, as it would be at 20 MHz and full power."""
        mbps = sending.peers[receiving.port.mac].mbps
        width, power_db = min(sending.width_mhz, receiving.width_mhz), sending.power_db
        if mbps < 0.001 or (width == 20 and not power_db):
            return mbps
        return max(0.001, at_20_mhz(mbps, self._dbm(sender, receiver) or USUAL_DBM, width, power_db))

    def note_working(self, pair: tuple[str, str], a: PortState, b: PortState) -> bool:
        """Return whether the link works on a channel for which it seemed too weak."""
        loss_db = width_loss_db(min(a.width_mhz, b.width_mhz)) - min(a.power_db, b.power_db)
        if not loss_db:
            return False
        self._worked_db[pair] = max(loss_db, self._worked_db.get(pair, 0.0))
        if is_news := loss_db > self._margin_db(pair):
            self.margins_db[pair] = loss_db
        return is_news

    def note_silent(self, pair: tuple[str, str], loss_db: float) -> bool:
        """Blame a link's silence on a channel that weakens it by this much. False if that is unlikely."""
        worked_db = self._worked_db.get(pair, 0.0)
        if is_likely := worked_db < loss_db <= self._margin_db(pair) < loss_db + DOUBTFUL_DB:
            self.margins_db[pair] = max(worked_db, loss_db - 1)
        return is_likely

    def _forget_margin(self, pair: tuple[str, str]) -> None:
        self.margins_db.pop(pair, None)
        self._worked_db.pop(pair, None)

    def _margin_db(self, pair: tuple[str, str]) -> float:
        if pair in self.margins_db:
            return self.margins_db[pair]
        return margin_db(min(self._dbm(*ends) or WEAKEST_DBM for ends in (pair, pair[::-1])))

    def _dbm(self, sender: str, receiver: str) -> float | None:
        level = self._levels.get((sender, receiver)) or self._levels.get((receiver, sender))
        return _decibels(level) if level else None

    def forget(self, *, node: str | None = None, before: float = -math.inf) -> None:
        for a, b in [pair for pair, at in self._heard_at.items() if node in pair or at < before]:
            del self._heard_at[a, b]
            self._forget_margin((a, b))
            self._levels.pop((a, b), None)
            self._levels.pop((b, a), None)

    def pairs(self, *, with_levels: bool) -> set[tuple[str, str]]:
        """Return the pairs that hear each other, with or without those whose level is known."""
        known = self._levels
        return {(a, b) for a, b in self._heard_at if with_levels or not ((a, b) in known or (b, a) in known)}

    def between(self, nodes: Collection[str]) -> Iterator[Signal]:
        for (source, target), level in sorted(self._levels.items()):
            if source in nodes and target in nodes:
                yield Signal.model_construct(source=source, target=target, dbm=_decibels(level))


def _decibels(level: Smoothed) -> float:
    return float(round(DB_PER_DECADE * math.log10(level.settled) - 200))


def _linear(dbm: float) -> float:
    return math.pow(10, (min(dbm, LOUDEST_DBM) + 200) / DB_PER_DECADE)
