"""Leaving something out for a while, and for longer each time that it fails again."""

import math
from dataclasses import dataclass

MAX_DOUBLINGS = 7
FORGIVEN_AFTER_PERIODS = 10


@dataclass(slots=True)
class HoldDown:
    failures: int = 0
    until: float = -math.inf

    def count_failure(self, period_s: float, now: float, *, tolerated: int = 0) -> float:
        """Count a failure and return the seconds that it costs. The first `tolerated` cost none."""
        if self.is_forgiven(period_s, now):
            self.failures = 0
        self.failures += 1
        doublings = self.failures - tolerated - 1
        seconds = period_s * (1 << min(doublings, MAX_DOUBLINGS)) if doublings >= 0 else 0.0
        self.until = max(self.until, now + seconds)
        return seconds

    def holds(self, now: float) -> bool:
        return now < self.until

    def is_forgiven(self, period_s: float, now: float) -> bool:
        return now - self.until > FORGIVEN_AFTER_PERIODS * period_s
