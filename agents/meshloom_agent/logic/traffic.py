"""The agent's side of the rate loop: it holds traffic to its limits, and measures what becomes of it."""

import math
from contextlib import suppress

from meshloom_agent.backends import BackendError, Forwarder, Shaper
from meshloom_agent.logic.follower import Follower
from meshloom_agent.logic.limiter import Limiter
from meshloom_agent.logic.meter import Meter
from meshloom_agent.outputs import Log
from meshloom_schemas.wire import Limit, Limits

POLL_PROBES = 0.9
"""Just under the time between probes, so that polls need no wake-up of their own."""
POLL_S_PER_COUNTER = 0.004
POLL_S_PER_QUEUE = 0.04
"""With many of either, polls are further apart, so that their cost stays the same."""
LEAST_NEWS_GAP_S = 0.9
SHORT_INTERVAL = 0.4
"""As a share of the usual one, while the controller corrects a loss."""


class TrafficControl:
    def __init__(
        self, follower: Follower, forwarder: Forwarder, shaper: Shaper | None, probe_s: float
    ) -> None:
        self._poll_s = POLL_PROBES * probe_s
        self._follower, self._forwarder, self._shaper = follower, forwarder, shaper
        self.meter = Meter()
        self._limiter = Limiter()
        self._applied: tuple[Limit, ...] = ()
        self._must_apply = self._has_news = False
        self._poll_at = self._news_at = self._polled_at = -math.inf
        self._problem = ""

    @property
    def shaping(self) -> str:
        if not (self._shaper and self._shaper.enabled):
            return "off"
        return "unavailable" if self._shaper.problem else "on"

    def on_limits(self, limits: Limits, now: float) -> None:
        state = self._follower.state
        if state is None or limits.epoch >= state.epoch:
            self._limiter.take(limits, now)
            self._must_apply = True

    def interval_share(self, now: float) -> float:
        return SHORT_INTERVAL if self._limiter.measures_often(now) else 1.0

    def step(self, now: float) -> list[Log]:
        tables, directory = self._follower.tables, self._follower.directory
        # Where shaping is turned off, nothing needs figures between two reports.
        if tables and now >= self._poll_at and (self._shaper is None or self._shaper.enabled):
            self._poll(now)
        if not (tables and directory and self._must_apply):
            return []
        self._must_apply, self._applied = False, self._limiter.in_force(now)
        if self._shaper is None:
            return []
        self._shaper.apply(tables, directory, self._applied, now)
        before, self._problem = self._problem, self._shaper.problem
        if self._problem == before:
            return []
        self._has_news = True
        if self._problem:
            return [Log("warning", f"traffic is not shaped: {self._problem}")]
        return [Log("info", "traffic is shaped again")]

    def take_news(self, now: float) -> bool:
        """Say whether something has happened that should not wait for the next regular report."""
        if not self._has_news or now < self._news_at:
            return False
        self._has_news, self._news_at = False, now + LEAST_NEWS_GAP_S
        return True

    def end_interval(self, now: float) -> None:
        if self._follower.tables is None:
            return
        # Over a shorter time, one burst would look like a new flow.
        if now - self._polled_at >= self._poll_s:
            self._poll(now)
        arrived = None
        with suppress(BackendError):
            arrived = self._shaper.arrived_bytes() if self._shaper else None
        self.meter.end_interval(arrived, now)

    def _poll(self, now: float) -> None:
        self._polled_at, self._poll_at, self._must_apply = now, now + self._poll_s, True
        # Unreadable counters cost one poll. A fault that matters shows when tables are applied.
        with suppress(BackendError):
            offered, queues = self._forwarder.offered_bytes(), self._shaper.queues() if self._shaper else {}
            self._has_news |= self.meter.poll(offered, queues, self._applied, now)
            busy_s = POLL_S_PER_COUNTER * len(offered) + POLL_S_PER_QUEUE * len(queues)
            self._poll_at = now + max(self._poll_s, busy_s)
