"""What the running plan promises each pair of nodes, and what is delivered."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.demands import agent_demand_id
from meshloom_controller.state.view import TrafficView
from meshloom_controller.traffic.meter import Meter, Pair
from meshloom_schemas.scenario import Demand

KEPT_SHARE = 0.85
"""A pair that gets less than this share of its promise, and of what it offers, is short."""
LEAST_JUDGED_MBPS = 0.1
BROKEN_AFTER_S = 20.0
"""Source and target sample at different moments, so a change of rate looks like a loss for a while."""


@dataclass(frozen=True, slots=True)
class Promise:
    demands: tuple[tuple[Demand, float], ...]
    """The pair's demands, each with its planned rate. Routers cannot tell their packets apart."""

    @property
    def mbps(self) -> float:
        return sum(planned for _, planned in self.demands)

    @property
    def priority(self) -> int:
        return max(demand.priority for demand, _ in self.demands)


def promises_of(layout: Layout) -> dict[Pair, Promise]:
    planned: dict[str, float] = defaultdict(float)
    for route in layout.plan.routes:
        planned[route.demand] += route.mbps
    by_pair = defaultdict(list)
    for demand in layout.scenario.demands:
        by_pair[demand.source, demand.target].append((demand, planned[demand.id]))
    return {pair: Promise(tuple(demands)) for pair, demands in by_pair.items()}


class Delivery:
    """Compares what arrives with what was promised."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._short_since: dict[Pair, float] = {}

    def judge(self, promises: Mapping[Pair, Promise], now: float) -> None:
        short = (pair for pair, promise in promises.items() if self._is_short(pair, promise))
        self._short_since = {pair: self._short_since.get(pair, now) for pair in short}

    def views(
        self, promises: Mapping[Pair, Promise], limits: Mapping[Pair, float], now: float
    ) -> Iterator[TrafficView]:
        """List each demand, and each pair that sends without one. A pair's figures go by asked rate."""
        for pair in sorted({*promises, *self._meter.active_pairs()}):
            reading, promise = self._meter.reading(pair), promises.get(pair)
            parts = [(each.id, each.mbps, planned) for each, planned in promise.demands] if promise else []
            asked = sum(mbps for _, mbps, _ in parts)
            for name, mbps, planned in parts or [(agent_demand_id(*pair), 0.0, 0.0)]:
                share = mbps / asked if asked else 1.0
                yield TrafficView(
                    id=name,
                    source=pair[0],
                    target=pair[1],
                    asked_mbps=mbps,
                    planned_mbps=round(planned, 3),
                    limit_mbps=_part(limits.get(pair), share),
                    offered_mbps=_part(reading.offered_mbps if reading else None, share),
                    sent_mbps=_part(reading.sent_mbps if reading else None, share),
                    delivered_mbps=_part(reading.delivered_mbps if reading else None, share),
                    promise_broken=now - self._short_since.get(pair, now) >= BROKEN_AFTER_S,
                )

    def _is_short(self, pair: Pair, promise: Promise) -> bool:
        reading = self._meter.reading(pair)
        if reading is None or reading.delivered_mbps is None:
            return False
        due = min(promise.mbps, reading.offered_mbps)
        return due >= LEAST_JUDGED_MBPS and reading.delivered_mbps < KEPT_SHARE * due


def _part(mbps: float | None, share: float) -> float | None:
    return None if mbps is None else round(mbps * share, 3)
