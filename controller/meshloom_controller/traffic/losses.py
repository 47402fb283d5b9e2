"""Finds the pairs whose packets are lost on the way, so that the air around them is shared more warily."""

import math

from meshloom_controller.traffic.meter import Meter, Pair

LOSSY_SHARE = 0.9
"""A pair is losing packets while less than this share of what it sends is delivered."""
LEAST_JUDGED_MBPS = 0.2
LOSSY_AFTER_S = 12.0
"""Source and target sample at different moments, so a rise in rate looks like a loss for a while."""
FIRST_HOLD_S, LONGEST_HOLD_S = 120.0, 3600.0
"""The hold doubles whenever the loss returns, so that the limits do not swing to and fro."""


class Losses:
    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._losing_since: dict[Pair, float] = {}
        self._holds: dict[Pair, tuple[float, float]] = {}
        """When each pair's hold ends, and its length."""
        self.lossy: frozenset[Pair] = frozenset()

    def judge(self, now: float) -> bool:
        """Return whether `lossy` has changed."""
        losing = filter(self._is_losing, self._meter.active_pairs())
        self._losing_since = {pair: self._losing_since.get(pair, now) for pair in losing}
        for pair, since in self._losing_since.items():
            if now - since >= LOSSY_AFTER_S:
                ends_at, length = self._holds.get(pair, (-math.inf, FIRST_HOLD_S / 2))
                length = length if now < ends_at else min(2 * length, LONGEST_HOLD_S)
                self._holds[pair] = now + length, length
        self._holds = {pair: hold for pair, hold in self._holds.items() if now < hold[0] + LONGEST_HOLD_S}
        before, self.lossy = (
            self.lossy,
            frozenset(pair for pair, hold in self._holds.items() if now < hold[0]),
        )
        return self.lossy != before

    def _is_losing(self, pair: Pair) -> bool:
        reading = self._meter.reading(pair)
        if reading is None or reading.sent_mbps is None or reading.delivered_mbps is None:
            return False
        return (
            reading.sent_mbps >= LEAST_JUDGED_MBPS
            and reading.delivered_mbps < LOSSY_SHARE * reading.sent_mbps
        )
