"""Demand as measured: the rate at which traffic for each node is offered to the mesh."""

from collections.abc import Mapping

from meshloom_schemas.limits import MAX_DEMANDS, MAX_MBPS
from meshloom_schemas.wire import Directory, Traffic


class Meter:
    """Turns the forwarder's byte counters into Mbit/s."""

    def __init__(self) -> None:
        self._last: tuple[float, Mapping[int, int]] | None = None
        self._mbps: dict[int, float] = {}

    def sample(self, offered_bytes: Mapping[int, int], now: float) -> None:
        if self._last and now > self._last[0]:
            then, before = self._last
            self._mbps = {}
            for number, count in offered_bytes.items():
                earlier = before.get(number, 0)
                grown = count - earlier if count >= earlier else count
                if mbps := round(grown * 8e-6 / (now - then), 3):
                    self._mbps[number] = min(mbps, MAX_MBPS)
        self._last = (now, dict(offered_bytes))

    def traffic(self, declared: Mapping[str, float], directory: Directory | None) -> tuple[Traffic, ...]:
        """Return declared and measured demand together: the largest, if there are too many."""
        members = directory.members if directory and self._mbps else ()
        measured = {each.node: self._mbps[each.number] for each in members if each.number in self._mbps}
        rows = [
            Traffic(node, declared.get(node, 0.0), measured.get(node, 0.0)) for node in {*declared, *measured}
        ]
        rows.sort(key=lambda row: (-max(row.declared_mbps, row.measured_mbps), row.target))
        return tuple(rows[:MAX_DEMANDS])
