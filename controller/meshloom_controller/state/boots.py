"""Tells a node's fresh reports from late ones, and from those of a second router with the same id."""

import math
from collections.abc import Collection

from meshloom_schemas.wire import Report

REMEMBERED_BOOTS = 8
DUPLICATE_REPORTS = 3
"""An earlier boot on the same radios must go on for this many reports to count as a second agent."""
DUPLICATE_MEMORY_S = 120.0


class Boots:
    """Tracks one node's boot ids and sequence numbers, to decide which reports to accept."""

    def __init__(self, first: Report, stored_macs: Collection[str]) -> None:
        self._stored_macs = frozenset(stored_macs)
        self._current = first
        self._past: dict[str, int] = {}
        """The last sequence number of each earlier boot."""
        self._earlier_boot_reports = 0
        self._duplicate_macs: frozenset[str] = frozenset()
        self._duplicate_heard_at = -math.inf

    def duplicate(self, now: float) -> list[str] | None:
        """Return the MACs of a second sender that uses this node's id, if one was heard lately."""
        return sorted(self._duplicate_macs) if now - self._duplicate_heard_at < DUPLICATE_MEMORY_S else None

    def admit(self, report: Report, now: float, *, is_online: bool) -> bool:
        """Say whether a report is the node's newest. Of two routers with one id, only one is followed."""
        current = self._current
        if report.boot == current.boot:
            is_newest = report.sequence > current.sequence
        else:
            # Accept any boot id from an offline node: the id that we hold as current may have come from
            # a late message.
            is_newest = not is_online or self._replaces_current(report, now)
        if is_newest:
            if report.boot != current.boot:
                self._remember(current)
                self._earlier_boot_reports = 0
            self._current = report
        return is_newest

    def _replaces_current(self, report: Report, now: float) -> bool:
        macs, current_macs = _macs(report), _macs(self._current)
        if macs != current_macs and self.duplicate(now) == sorted(macs):
            self._duplicate_heard_at = now
            return False
        last = self._past.get(report.boot)
        if last is None:
            return True
        if report.sequence <= last:
            return False
        # An earlier boot id is still sending new reports, so two agents are running with this id.
        self._remember(report)
        if macs.isdisjoint(current_macs):
            came_first = self._stored_macs.isdisjoint(current_macs)
            self._duplicate_macs, self._duplicate_heard_at = current_macs if came_first else macs, now
            return came_first
        self._earlier_boot_reports += 1
        if self._earlier_boot_reports >= DUPLICATE_REPORTS:
            self._duplicate_macs, self._duplicate_heard_at = macs, now
        return False

    def _remember(self, report: Report) -> None:
        self._past[report.boot] = report.sequence
        if len(self._past) > REMEMBERED_BOOTS:
            del self._past[next(iter(self._past))]


def _macs(report: Report) -> frozenset[str]:
    return frozenset(port.mac for port in report.ports)
