"""Gauges of the traffic that agents count, and of what was learned from it."""

from collections import defaultdict
from collections.abc import Iterable

from meshloom_controller.service.metrics.gauges.registry import Rows, Snapshot, mesh_gauge


@mesh_gauge("Measured: traffic that sources offer to the mesh, in Mbit/s.")
def demand_offered_mbps(now: Snapshot) -> float:
    return sum(each.offered_mbps or 0.0 for each in now.view.traffic)


@mesh_gauge("Measured: traffic that arrives, in Mbit/s, at the nodes whose agents count it.")
def demand_delivered_mbps(now: Snapshot) -> float:
    return sum(each.delivered_mbps or 0.0 for each in now.view.traffic)


@mesh_gauge("Measured: traffic that the node offers, in Mbit/s. Absent if it has no demand.", "node")
def node_demand_offered_mbps(now: Snapshot) -> Rows:
    return _totals((each.source, each.offered_mbps) for each in now.view.traffic)


@mesh_gauge("Measured: the node's traffic that arrives, in Mbit/s. Absent if no agent counts it.", "node")
def node_demand_delivered_mbps(now: Snapshot) -> Rows:
    return _totals((each.source, each.delivered_mbps) for each in now.view.traffic)


@mesh_gauge("Demands that have got under 85% of what is both planned and offered, for 20 s or more.")
def promises_broken(now: Snapshot) -> int:
    return sum(each.promise_broken for each in now.view.traffic)


@mesh_gauge(
    "What measured traffic has taught: pairs of nodes that interfere, and corrected capacities.", "kind"
)
def learned_factors(now: Snapshot) -> Rows:
    capacities = sum(bool(each.band) for each in now.view.learned)
    return ("interference", len(now.view.learned) - capacities), ("capacity", capacities)


@mesh_gauge("Learned: the weight of links at the source on links at the target.", "source", "target")
def interference_weight(now: Snapshot) -> Rows:
    return ((each.source, each.target, each.factor) for each in now.view.learned if not each.band)


def _totals(rates: Iterable[tuple[str, float | None]]) -> Rows:
    totals: dict[str, float] = defaultdict(float)
    for node, mbps in rates:
        if mbps is not None:
            totals[node] += mbps
    return totals.items()
