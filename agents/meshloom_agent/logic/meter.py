"""Turns byte counters into the rates that a report holds: offered, sent and arrived."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from meshloom_agent.backends import QueueReading
from meshloom_schemas.limits import MAX_DEMANDS, MAX_MBPS
from meshloom_schemas.wire import Arrival, Directory, Limit, Traffic

STARTED_MBPS = 0.25
"""A flow has started when it offers this much more than twice what was last reported."""
NEAR_LIMIT = 0.8
BACKLOGGED_SHARE = 1 / 3
"""Of the time between two reports."""


class Rates(NamedTuple):
    offered: float = 0.0
    sent: float = 0.0
    is_backlogged: bool = False


class Totals(NamedTuple):
    since: float
    offered_bytes: int = 0
    sent_bytes: int = 0
    backlogged_s: float = 0.0

    def rates(self, until: float) -> Rates:
        seconds = until - self.since
        is_backlogged = self.backlogged_s >= BACKLOGGED_SHARE * seconds
        return Rates(_mbps(self.offered_bytes, seconds), _mbps(self.sent_bytes, seconds), is_backlogged)


class Meter:
    """Rates are means over a report interval. A sudden change starts the mean afresh."""

    def __init__(self) -> None:
        self._polled: tuple[float, Mapping[int, int], Mapping[int, QueueReading]] | None = None
        self._began_at = 0.0
        self._totals: dict[int, Totals] = {}
        self._rates: dict[int, Rates] = {}
        self._arrived: tuple[float, Mapping[int, int]] | None = None
        self._arriving: dict[int, float] | None = None

    def poll(
        self,
        offered: Mapping[int, int],
        queues: Mapping[int, QueueReading],
        limits: Iterable[Limit],
        now: float,
    ) -> bool:
        """Return whether a flow has started or become backlogged. `limits` held since the last poll."""
        last, self._polled = self._polled, (now, dict(offered), queues)
        if last is None:
            self._began_at = now
        if last is None or now <= last[0]:
            return False
        seconds, allowed = now - last[0], {each.destination: each.mbps for each in limits}
        has_news = False
        for number, size in _growth(last[1], offered).items():
            sent, is_held = size, False
            queue, before = queues.get(number), last[2].get(number)
            if queue and before and queue.sent_bytes >= before.sent_bytes:
                sent = queue.sent_bytes - before.sent_bytes
                # A burst also waits, but does not keep the rate at the limit.
                is_near = _mbps(sent, seconds) >= NEAR_LIMIT * allowed.get(number, MAX_MBPS)
                is_held = is_near and bool(queue.waiting or queue.drops > before.drops)
            recent = Rates(_mbps(size, seconds), _mbps(sent, seconds), is_held)
            known = self._rates.get(number, Rates())
            if recent.offered > 2 * known.offered + STARTED_MBPS or is_held > known.is_backlogged:
                self._rates[number], self._totals[number], has_news = recent, Totals(last[0]), True
            since, offered_sum, sent_sum, held_s = self._totals.get(number, Totals(self._began_at))
            self._totals[number] = Totals(
                since, offered_sum + size, sent_sum + sent, held_s + seconds * is_held
            )
        return has_news

    def end_interval(self, arrived: Mapping[int, int] | None, now: float) -> None:
        if self._polled and (until := self._polled[0]) > self._began_at:
            self._rates = {number: totals.rates(until) for number, totals in self._totals.items()}
            self._began_at, self._totals = until, {}
        last, self._arrived = self._arrived, None if arrived is None else (now, dict(arrived))
        self._arriving = None
        if last and arrived is not None and now > last[0]:
            self._arriving = {n: _mbps(size, now - last[0]) for n, size in _growth(last[1], arrived).items()}

    def traffic(self, declared: Mapping[str, float], directory: Directory | None) -> tuple[Traffic, ...]:
        """Return declared and measured demand together: the largest, if there are too many."""
        names = _names(directory, self._rates)
        measured = {name: self._rates[number] for number, name in names if self._rates[number].offered}
        rows = [
            Traffic(node, declared.get(node, 0.0), *measured.get(node, Rates()))
            for node in {*declared, *measured}
        ]
        rows.sort(key=lambda row: (-max(row.declared_mbps, row.measured_mbps), row.target))
        return tuple(rows[:MAX_DEMANDS])

    def arrivals(self, directory: Directory | None) -> tuple[Arrival, ...] | None:
        if (rates := self._arriving) is None:
            return None
        rows = [Arrival(name, rates[number]) for number, name in _names(directory, rates) if rates[number]]
        return tuple(sorted(rows, key=lambda row: (-row.mbps, row.source))[:MAX_DEMANDS])


def _growth(before: Mapping[int, int], after: Mapping[int, int]) -> dict[int, int]:
    """A count that has fallen has restarted at 0."""
    return {
        number: count - earlier if count > earlier else count
        for number, count in after.items()
        if count != (earlier := before.get(number, 0))
    }


def _mbps(size: int, seconds: float) -> float:
    return min(round(size * 8e-6 / seconds, 3), MAX_MBPS)


def _names(directory: Directory | None, numbers: Mapping[int, object]) -> list[tuple[int, str]]:
    members = directory.members if directory and numbers else ()
    return [(each.number, each.node) for each in members if each.number in numbers]
