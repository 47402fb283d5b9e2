"""What a demand's rate is worth, within one priority.

Under `sharing: most` it is the rate itself. Under `fair` the logarithm of the rate is added, as in
proportional fairness, and counts several times over below the demand's floor. Rates are measured against
the mesh's own typical rate, so multiplying every rate in a scenario changes no decision.
"""

import math
from statistics import fmean, median

from meshloom_schemas.scenario import Scenario

THROUGHPUT_WEIGHT = 1.6
"""The worth of one more typical rate, against that of multiplying a demand's rate by e."""
FLOOR_SHARE = 0.15
"""A demand starves below this share of what it asks, or of a typical link if that is less."""
STARVING_WEIGHT = 8.0
_MOST_WEIGHT = 6.0
"""Throughput's worth flattens into a logarithm of this weight, so that the fastest demands share too."""
_DEMANDS_A_LINK = 4
"""However much demands ask, a typical one cannot expect more than this part of a link."""


def worth(mbps: float, floor: float, per_mbps: float) -> float:
    """Return the worth of a rate. A floor of zero means `most`. The search kernel compiles this too."""
    if not floor:
        return per_mbps * mbps
    # The offset keeps a demand with no rate at all from being infinitely bad.
    level = math.log((mbps / floor + 0.01) / 1.01)
    throughput = _MOST_WEIGHT * math.log1p(per_mbps * mbps / _MOST_WEIGHT)
    return throughput + (level if level > 0 else STARVING_WEIGHT * level)


def marginal_worth(mbps: float, floor: float, per_mbps: float) -> float:
    if not floor:
        return per_mbps
    return per_mbps / (1 + per_mbps * mbps / _MOST_WEIGHT) + (1.0 if mbps > floor else STARVING_WEIGHT) / (
        mbps + 0.01 * floor
    )


class Utility:
    def __init__(self, scenario: Scenario) -> None:
        self.fair = scenario.sharing == "fair"
        wireless = [link for link in scenario.links if not link.wired]
        link_mbps = median([link.mbps for link in wireless or scenario.links] or [1.0])
        asked = [demand.mbps for demand in scenario.demands]
        self.typical_mbps = fmean([min(mbps, link_mbps / _DEMANDS_A_LINK) for mbps in asked if mbps] or [1.0])
        self.floors = [FLOOR_SHARE * min(mbps, link_mbps) * self.fair for mbps in asked]
        self.per_mbps = (THROUGHPUT_WEIGHT + (not self.fair)) / self.typical_mbps

    def of(self, demand: int, mbps: float) -> float:
        return worth(mbps, self.floors[demand], self.per_mbps)
