"""Demand from its three sources: the operator, agents' declarations, and measured traffic."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator

from meshloom_controller.state.expected import CarriedTraffic
from meshloom_controller.state.nodes import NodeState
from meshloom_controller.state.smoothing import DEMAND_GROWTH, DEMAND_MARGIN, LEAST_DEMAND_MBPS, Backlog, Peak
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.limits import MAX_DEMANDS, MAX_MBPS
from meshloom_schemas.scenario import Demand
from meshloom_schemas.wire import Traffic

ACKNOWLEDGEMENTS = 0.05
"""The most that TCP sends back, as a share of its data. It needs no plan: the models leave room for it."""


class Demands:
    def __init__(self, carried: CarriedTraffic) -> None:
        self.carried = carried
        self._backlogs: dict[tuple[str, str], Backlog] = {}
        self._declared: dict[str, dict[str, float]] = {}
        self._measured: dict[str, dict[str, Peak]] = defaultdict(dict)

    def resume(self, demands: Iterable[Demand], operators: Collection[OperatorDemand], now: float) -> None:
        """Start from the running plan's figures, so that demand does not drop to zero at a restart."""
        known = _by_pair(operators)
        for demand in demands:
            if demand.id == agent_demand_id(demand.source, demand.target):
                total = round(demand.mbps + known[demand.source, demand.target], 3)
                self._measured[demand.source][demand.target] = Peak(total, total / DEMAND_MARGIN, 0.0, now)

    def take(self, node: NodeState, known: Container[str], now: float) -> bool:
        """Record the traffic that a node reports sending. Return whether demand changed."""
        rows = {row.target: row for row in node.report.traffic if row.target != node.id}
        declared = {target: row.declared_mbps for target, row in rows.items() if row.declared_mbps >= 0.001}
        before = self._declared.get(node.id)
        changed = declared != (before or {})
        self._declared[node.id] = declared
        peaks = self._measured[node.id]
        if before is None:
            # `resume` cannot tell declared demand from measured. Drop what now proves to be declared.
            for target in declared.keys() & peaks.keys():
                if peaks[target].settled == round(declared[target], 3):
                    del peaks[target]
        for target, row in rows.items():
            if row.measured_mbps and target in known and target not in peaks and len(peaks) < MAX_DEMANDS:
                peaks[target] = Peak()
        for target, peak in list(peaks.items()):
            pair, row = (node.id, target), rows.get(target, Traffic(target))
            if now - peak.read_at >= node.reading_gap_s and row.measured_mbps >= LEAST_DEMAND_MBPS:
                self.carried.add(pair, row.measured_mbps * min(now - peak.read_at, node.interval_s))
            changed |= peak.take(row.measured_mbps, now, node.reading_gap_s)
            changed |= self._backlogs.setdefault(pair, Backlog()).take(row, now, node.reading_gap_s)
            if not (peak.settled or peak.last):
                del peaks[target], self._backlogs[pair]
        return changed

    def forget(self, node: str) -> None:
        self._declared.pop(node, None)
        for target in self._measured.pop(node, {}):
            self._backlogs.pop((node, target), None)
        self.carried.forget(node)

    def measured_in(self, demands: Iterable[Demand]) -> frozenset[str]:
        """Return the ids of the demands whose rate neither the operator nor an agent's config states."""
        return frozenset(
            each.id
            for each in demands
            if each.id == agent_demand_id(each.source, each.target)
            and each.mbps != round(self._declared.get(each.source, {}).get(each.target, 0.0), 3)
        )

    def elastic_in(self, demands: Iterable[Demand]) -> frozenset[str]:
        """Return the ids of the undeclared demands that take whatever they are given, as TCP does."""
        return self.measured_in(
            each
            for each in demands
            if self._backlogs.get((each.source, each.target), Backlog()).is_elastic
            and each.target not in self._declared.get(each.source, ())
        )

    def sending_since(self, demand: Demand) -> float:
        """Infinite if nothing is being sent. A measured demand outlasts its traffic by most of a minute."""
        return self._measured.get(demand.source, {}).get(demand.target, Peak()).since

    def declared(self) -> Iterator[tuple[str, tuple[str, str], float]]:
        """Yield the id, the ends and the rate of each demand that an agent's config states."""
        for source, targets in sorted(self._declared.items()):
            for target, mbps in sorted(targets.items()):
                yield agent_demand_id(source, target), (source, target), mbps

    def between(self, nodes: Collection[str], operators: Collection[OperatorDemand]) -> list[Demand]:
        """Return the demands whose ends are both among `nodes`."""
        demands = [
            Demand(**demand.model_dump())
            for demand in operators
            if demand.source in nodes and demand.target in nodes
        ]
        known = _by_pair(operators)
        for source in nodes:
            declared, peaks = self._declared.get(source, {}), self._measured.get(source, {})
            for target in sorted(each for each in declared.keys() | peaks.keys() if each in nodes):
                mbps = declared.get(target, 0.0)
                measured = peaks[target].settled if target in peaks else 0.0
                back = self._measured.get(target, {}).get(source)
                if back and measured < ACKNOWLEDGEMENTS * back.settled:
                    measured = 0.0
                # Headers make traffic measure a little above its stated rate, so allow a margin.
                if measured > (mbps + known[source, target]) * DEMAND_MARGIN * DEMAND_GROWTH:
                    mbps = measured - known[source, target]
                if mbps := min(round(mbps, 3), MAX_MBPS):
                    demands.append(
                        Demand(id=agent_demand_id(source, target), source=source, target=target, mbps=mbps)
                    )
        return demands


def _by_pair(operators: Iterable[OperatorDemand]) -> dict[tuple[str, str], float]:
    total: dict[tuple[str, str], float] = defaultdict(float)
    for demand in operators:
        total[demand.source, demand.target] += demand.mbps
    return total


def agent_demand_id(source: str, target: str) -> str:
    name = f"{source}->{target}"
    if name.count("->") == 1:
        return name
    # If a node id contains "->", two pairs could get the same name, so a hash tells them apart.
    return f"{name}#{hashlib.blake2s(source.encode(), digest_size=4).hexdigest()}"
