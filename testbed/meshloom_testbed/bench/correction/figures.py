"""What a trial measured, and the targets."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from meshloom_schemas.plan import Plan

Pair = tuple[str, str]

ARRIVING, WORST = 0.95, 0.85
FIRST_S = 9.0
"""No rate is corrected this soon."""


@dataclass(frozen=True, slots=True)
class Delivery:
    promised_mbps: float
    delivered_mbps: float
    """With what sources sent beyond their promises."""
    arriving: float
    """The share of all promises that is kept."""
    worst: float
    """The least share of its promise that any demand gets."""

    @classmethod
    def of(cls, plan: Plan, delivered: Mapping[Pair, float]) -> "Delivery":
        promised: dict[Pair, float] = defaultdict(float)
        for route in plan.routes:
            promised[route.nodes[0], route.nodes[-1]] += route.mbps
        kept = {pair: min(delivered.get(pair, 0.0), mbps) for pair, mbps in promised.items()}
        total, worst = sum(promised.values()), min(kept[pair] / mbps for pair, mbps in promised.items())
        return cls(total, sum(delivered.values()), sum(kept.values()) / total, worst)

    @property
    def keeps_promises(self) -> bool:
        return self.arriving >= ARRIVING and self.worst >= WORST


@dataclass(frozen=True, slots=True)
class Trial:
    before: Delivery
    after: Delivery | None = None
    """None if the first plan kept its promises."""
    plans: int = 0
    retunes: int = 0

    @property
    def misses(self) -> list[str]:
        after = self.after or self.before
        targets = {
            "too little arrives": after.arriving >= ARRIVING,
            "a demand is short": after.worst >= WORST,
            "the total fell": after.delivered_mbps >= self.before.delivered_mbps,
        }
        return [miss for miss, is_met in targets.items() if not is_met]
