"""Turning noisy readings into figures that stand still until something has really changed."""

import math
from dataclasses import dataclass

MEMORY_S = 60.0
DRIFT = 0.75
"""The average must leave this ratio of the settled figure, up or down, before that follows it."""
JUMP = 0.5
"""Readings beyond this ratio are no jitter, so a few in a row are believed at once."""
JUMP_READINGS = 2
DRIFT_READINGS = 6
LEAST_DEMAND_MBPS = 0.1
"""Less than this rides on the airtime headroom, over the fallback routes."""
DEMAND_MARGIN = 1.1
DEMAND_GROWTH = 1.15


@dataclass(slots=True)
class Smoothed:
    """A positive reading that jitters, such as a link's capacity."""

    settled: float
    average: float
    read_at: float
    readings: int = 1
    drifts: int = 0
    jumps: int = 0

    @classmethod
    def starting_at(cls, value: float, now: float) -> "Smoothed":
        return cls(value, value, now)

    def take(self, value: float, now: float, least_gap_s: float) -> bool:
        """Return whether the settled figure moved. Readings in quick succession are one reading."""
        if now - self.read_at < least_gap_s:
            return False
        self.readings += 1
        weight = max(1 / self.readings, 1 - math.exp(-least_gap_s / MEMORY_S))
        self.average += weight * (value - self.average)
        self.read_at = now
        self.jumps = self.jumps + 1 if _ratio(value, self.settled) < JUMP else 0
        self.drifts = self.drifts + 1 if _ratio(self.average, self.settled) < DRIFT else 0
        if self.jumps >= JUMP_READINGS:
            self.average, self.readings = value, 1
        elif self.drifts < DRIFT_READINGS:
            return False
        self.settled, self.jumps, self.drifts = round(self.average, 3), 0, 0
        return True


@dataclass(slots=True)
class Peak:
    """Measured traffic. It is followed up quickly, so that a flow can grow, and down slowly."""

    settled: float = 0.0
    peak: float = 0.0
    last: float = 0.0
    read_at: float = -math.inf

    def take(self, value: float, now: float, least_gap_s: float) -> bool:
        if now - self.read_at < least_gap_s:
            return False
        # The lesser of two readings, so that one burst retunes nothing.
        self.peak = max(min(value, self.last), self.peak * math.exp(-(now - self.read_at) / MEMORY_S))
        self.last, self.read_at = value, now
        if self.settled * JUMP <= self.peak <= self.settled * DEMAND_GROWTH:
            return False
        # Traffic that has stopped goes in one step, not in a staircase of replans.
        rate = max(self.peak, value) if self.peak > self.settled else value
        wanted = round(rate * DEMAND_MARGIN, 3) if min(rate, self.peak) >= LEAST_DEMAND_MBPS else 0.0
        changed, self.settled = wanted != self.settled, wanted
        self.peak = rate if wanted else 0.0
        return changed


def _ratio(a: float, b: float) -> float:
    return min(a, b) / max(a, b)
