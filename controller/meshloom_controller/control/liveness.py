"""Which nodes a plan can count on, and whether the controller sees enough of the mesh to tell."""

import math
from collections.abc import Collection

from meshloom_controller.state import presence
from meshloom_controller.state.mesh import Mesh

USUAL_REPORT_S = 5.0


class Liveness:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._connected_at = math.inf
        self.present: set[str] = set()
        self.awaiting_reports = True
        """Since the connection was made, not every node has had the time to report."""

    @property
    def is_connected(self) -> bool:
        return self._connected_at < math.inf

    def on_broker(self, connected: bool, now: float) -> None:
        self._connected_at, self.awaiting_reports = now if connected else math.inf, True

    def update(self, expected: Collection[str] | None, excluded: set[str], now: float) -> bool:
        """Return whether `present` changed. `expected` are the nodes of the newest stored plan, if any."""
        before, self.present = self.present, presence.present(self._mesh) - excluded
        self.awaiting_reports = self.awaiting_reports and not self._all_had_time(expected, now)
        return before != self.present

    def why_out_of_contact(self, planned: Collection[str], now: float) -> str:
        if not self.is_connected:
            return "no connection to the broker"
        if self.awaiting_reports:
            return "waiting for the nodes to report"
        if not self._mesh.nodes:
            return "no agent has reported yet"
        if presence.is_unreachable(self._mesh, planned, now):
            return "most nodes are silent, so the running plan is left as it is"
        return ""

    def _all_had_time(self, expected: Collection[str] | None, now: float) -> bool:
        nodes = self._mesh.nodes
        intervals = sorted(node.interval_s for node in nodes.values()) or [USUAL_REPORT_S]
        waited = (now - self._connected_at) / intervals[len(intervals) // 2]
        if waited >= self._mesh.config.timing.missed_reports:
            return True
        if expected is None:
            return waited > 1.2
        return all(name in nodes and nodes[name].heard_at >= self._connected_at for name in expected)
