"""Turning noisy readings into figures that stay constant until there is a real change."""

import math
from dataclasses import dataclass

from meshloom_schemas.wire import Traffic

MEMORY_S = 60.0
DRIFT = 0.75
"""The settled figure moves when the average is below this share of it, or above the inverse."""
JUMP = 0.5
"""Readings that are off by more than this ratio are a real change, so a few in a row are enough."""
JUMP_READINGS = 2
DRIFT_READINGS = 6
LEAST_DEMAND_MBPS = 0.1
"""Less traffic than this is not planned. It takes the fallback routes, and fits in the spare airtime."""
DEMAND_MARGIN = 1.1
DEMAND_GROWTH = 1.15
ELASTIC_EXCESS = 1.25
"""TCP offers little more than its limit lets through. Traffic that offers more has a rate of its own."""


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
    """Measured traffic. The figure rises quickly, so that a flow can grow, and falls slowly."""

    settled: float = 0.0
    peak: float = 0.0
    last: float = 0.0
    read_at: float = -math.inf
    since: float = math.inf
    """From when every reading has shown traffic."""

    def take(self, value: float, now: float, least_gap_s: float) -> bool:
        if now - self.read_at < least_gap_s:
            return False
        # The lesser of two readings, so that one burst retunes nothing.
        self.peak = max(min(value, self.last), self.peak * math.exp(-(now - self.read_at) / MEMORY_S))
        self.last, self.read_at = value, now
        self.since = min(self.since, now) if value >= LEAST_DEMAND_MBPS else math.inf
        if self.settled * JUMP <= self.peak <= self.settled * DEMAND_GROWTH:
            return False
        # Drop straight to the present rate, since each smaller step would cause a replan.
        rate = max(self.peak, value) if self.peak > self.settled else value
        wanted = round(rate * DEMAND_MARGIN, 3) if min(rate, self.peak) >= LEAST_DEMAND_MBPS else 0.0
        changed, self.settled = wanted != self.settled, wanted
        self.peak = rate if wanted else 0.0
        return changed


@dataclass(slots=True)
class Backlog:
    """Whether traffic fills any limit that it is given. Two readings in a row say so, for a minute."""

    is_elastic: bool = False
    since: float = math.inf
    seen_at: float = -math.inf

    def take(self, row: Traffic, now: float, least_gap_s: float) -> bool:
        """Return whether `is_elastic` changed."""
        is_held = row.backlogged and row.measured_mbps <= ELASTIC_EXCESS * (row.sent_mbps or 0.0)
        self.since = min(self.since, now) if is_held else math.inf
        if is_held and (self.is_elastic or now - self.since >= least_gap_s / 2):
            self.seen_at = now
        before, self.is_elastic = self.is_elastic, now - self.seen_at < MEMORY_S
        return self.is_elastic != before


def _ratio(a: float, b: float) -> float:
    return min(a, b) / max(a, b)
