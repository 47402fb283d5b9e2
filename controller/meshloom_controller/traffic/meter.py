"""What each pair of nodes offers, sends and receives, as its two ends report it."""

from collections import defaultdict
from collections.abc import Collection, Container
from dataclasses import dataclass

from meshloom_schemas.wire import Report, Traffic

Pair = tuple[str, str]
"""Source and target."""


@dataclass(frozen=True, slots=True)
class Reading:
    offered_mbps: float
    sent_mbps: float | None
    delivered_mbps: float | None
    """None where the agent that would know does not count."""
    is_backlogged: bool


class Meter:
    def __init__(self) -> None:
        self._sending: dict[str, dict[str, Traffic]] = {}
        self._arriving: dict[str, dict[str, float] | None] = defaultdict(lambda: None)

    def take(self, node: str, report: Report, known: Container[str]) -> list[str]:
        """Return the targets for which the node's own traffic has changed."""
        rows = {row.target: row for row in report.traffic if row.target in known and row.target != node}
        before, self._sending[node] = self._sending.get(node, {}), rows
        arrivals = report.arrivals
        self._arriving[node] = None if arrivals is None else {each.source: each.mbps for each in arrivals}
        return [target for target in {*rows, *before} if rows.get(target) != before.get(target)]

    def keep_only(self, nodes: Collection[str]) -> bool:
        """Drop the figures of nodes that no longer report, so that old ones are not shown as measured."""
        gone = self._sending.keys() - nodes
        for node in gone:
            del self._sending[node], self._arriving[node]
        return bool(gone)

    def active_pairs(self) -> list[Pair]:
        return [
            (source, target)
            for source, rows in sorted(self._sending.items())
            for target, row in sorted(rows.items())
            if row.measured_mbps
        ]

    def reading(self, pair: Pair) -> Reading | None:
        source, target = pair
        if source not in self._sending:
            return None
        row, arriving = (
            self._sending[source].get(target, Traffic(target, sent_mbps=0.0)),
            self._arriving.get(target),
        )
        # An agent that does not count may also send SRv6 from an address that does not name it.
        delivered = None if arriving is None else arriving.get(source, None if row.sent_mbps is None else 0.0)
        return Reading(row.measured_mbps, row.sent_mbps, delivered, row.backlogged)
