"""Gives each source its limits, again whenever the traffic or the running plan has changed."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from meshloom_controller.effects import Allocate
from meshloom_controller.rollout.layout import Layout
from meshloom_controller.state.demands import ACKNOWLEDGEMENTS
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import Intent
from meshloom_controller.state.scenario import operator_demands
from meshloom_controller.state.view import TrafficView
from meshloom_controller.traffic.allocation import Want
from meshloom_controller.traffic.correction import Correction
from meshloom_controller.traffic.losses import Losses
from meshloom_controller.traffic.meter import Meter, Pair
from meshloom_controller.traffic.paths import Paths
from meshloom_controller.traffic.promises import Delivery, Promise, promises_of
from meshloom_schemas.limits import MAX_DEMANDS, MAX_MBPS
from meshloom_schemas.wire import Limit, Report

ROUND_S = 1.0
VALID_S = 30.0
"""After this long without new limits, an agent relaxes them."""
REFRESH_S = VALID_S / 3
ROOM_TO_GROW = 1.1
AT_LIMIT = 0.9
"""TCP offers only what it gets, so traffic at this share of its limit is taken to want more."""
LEAST_LIMIT_MBPS = 0.25
"""Enough for ssh, and for a new flow to show that it wants more."""
PROMISE_MARGIN = 1.05
"""A limit counts IP and TCP headers, and a stream held to exactly its rate never catches up after a burst."""
WORTH_SENDING = 0.03
"""The least change of a limit, as a share of it."""


class RateOrder(NamedTuple):
    """What one agent is told."""

    limits: tuple[Limit, ...] = ()
    measure_often: bool = False


class RateLoop:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._meter = Meter()
        self._delivery = Delivery(self._meter)
        self._losses = Losses(self._meter)
        self.correction = Correction(mesh, self._meter)
        self._paths: Paths | None = None
        self._promises: dict[Pair, Promise] = {}
        self._is_stale = self._is_allocating = False
        self._round_at = -math.inf
        self._limits: dict[str, tuple[Limit, ...]] = {}
        self._mbps: dict[Pair, float] = {}
        self._elastic: set[Pair] = set()
        self._agents: dict[str, str] = {}
        """Each node's boot and whether it shapes."""
        self._sent: dict[str, tuple[RateOrder, float]] = {}

    def on_report(self, node: str, report: Report) -> None:
        state = f"{report.boot} {report.shaping}"
        if self._agents.get(node) != state:
            # An agent starts without limits.
            self._agents[node], self._is_stale = state, True
            if node in self._sent:
                self._sent[node] = RateOrder(), -math.inf
        for target in self._meter.take(node, report, self._mesh.claims.by_node):
            self._is_stale = True
            # Judged once, against the limit that held then. A higher one would make it look content.
            pair = node, target
            reading, limit = self._meter.reading(pair), self._mbps.get(pair, LEAST_LIMIT_MBPS)
            if reading and (reading.is_backlogged or reading.offered_mbps >= AT_LIMIT * limit):
                self._elastic.add(pair)
            else:
                self._elastic.discard(pair)

    def step(self, running: Layout | None, intent: Intent, now: float, *, may_shape: bool) -> Allocate | None:
        if running and (self._paths is None or self._paths.layout is not running):
            self._paths, self._promises, self._is_stale = Paths(running), promises_of(running), True
        if now < self._round_at or self._paths is None:
            return None
        self._round_at = now + ROUND_S
        online = {name for name, node in self._mesh.nodes.items() if node.online}
        if self._meter.keep_only(online):
            self._is_stale = True
            self._elastic = {pair for pair in self._elastic if pair[0] in online}
            self._agents = {node: state for node, state in self._agents.items() if node in online}
        self._delivery.judge(self._promises, now)
        self._is_stale |= self._losses.judge(now)
        if not may_shape or not any(map(self._mesh.shapes, online)):
            self._limits, self._mbps, self._is_stale = {}, {}, True
            self.correction.pause(now)
        elif not self._is_allocating and (self.correction.step(self._paths, now) or self._is_stale):
            self._is_stale, self._is_allocating = False, True
            return Allocate(self._paths, self._wants(intent))
        return None

    def on_allocated(self, job: Allocate, mbps: Mapping[Pair, float]) -> None:
        self._is_allocating = False
        numbers = job.paths.layout.wiring.numbers
        by_source = defaultdict(list)
        self._mbps = {}
        for (source, target), rate in mbps.items():
            if self._mesh.shapes(source):
                want = job.wants[source, target]
                has_margin = want.priority > 0 or rate >= 0.99 * want.promised_mbps
                margin = PROMISE_MARGIN * min(rate, want.promised_mbps) * has_margin
                floor = max(LEAST_LIMIT_MBPS, ACKNOWLEDGEMENTS * mbps.get((target, source), 0.0), margin)
                rate = self._mbps[source, target] = round(min(max(rate, floor), MAX_MBPS), 3)
                by_source[source].append(Limit(numbers[target], rate, want.priority))
        self._limits = {source: tuple(limits[:MAX_DEMANDS]) for source, limits in by_source.items()}

    def due_orders(self, now: float) -> dict[str, RateOrder]:
        """Return what to send now. A node for which nothing holds any more is told so once."""
        fast = self.correction.fast_reports.nodes if self._limits else frozenset()
        told = dict.fromkeys(filter(self._mesh.shapes, sorted(fast)), ()) | self._limits
        due = dict.fromkeys(sorted(self._sent.keys() - told.keys()), RateOrder())
        for node in due:
            del self._sent[node]
        for node, limits in told.items():
            sent, sent_at = self._sent.get(node, (RateOrder(), -math.inf))
            has_changed = sent.limits is not limits and _differ(sent.limits, limits)
            if has_changed or now - sent_at >= REFRESH_S or sent.measure_often != (node in fast):
                due[node] = RateOrder(limits, node in fast)
                self._sent[node] = due[node], now
        return due

    def views(self, now: float) -> tuple[TrafficView, ...]:
        return tuple(self._delivery.views(self._promises, self._mbps, now))

    def _only_acknowledges(self, pair: Pair) -> bool:
        """A fast transfer's acknowledgements exceed the least limit, but would not use a share."""
        own, back = self._meter.reading(pair), self._meter.reading((pair[1], pair[0]))
        return bool(
            own and back and not own.is_backlogged and own.offered_mbps < ACKNOWLEDGEMENTS * back.offered_mbps
        )

    def _wants(self, intent: Intent) -> dict[Pair, Want]:
        """Only stated demand is promised ahead of others. Traffic that was merely measured shares fairly."""
        stated: dict[Pair, float] = defaultdict(float)
        for demand in operator_demands(self._mesh.config, intent):
            stated[demand.source, demand.target] += demand.mbps
        for _, pair, mbps in self._mesh.demands.declared():
            stated[pair] += mbps
        wants = {}
        for pair in sorted({*self._meter.active_pairs(), *(stated.keys() & self._promises.keys())}):
            reading, promise = self._meter.reading(pair), self._promises.get(pair)
            offered = reading.offered_mbps if reading else 0.0
            mbps = (
                math.inf
                if pair in self._elastic and not self._only_acknowledges(pair)
                else offered * ROOM_TO_GROW
            )
            promised, priority = (min(stated[pair], promise.mbps), promise.priority) if promise else (0.0, 0)
            wants[pair] = Want(mbps, promised, priority, pair in self._losses.lossy)
        return wants


def _differ(old: tuple[Limit, ...], new: tuple[Limit, ...]) -> bool:
    return len(old) != len(new) or any(
        (a.destination, a.priority) != (b.destination, b.priority)
        or abs(a.mbps - b.mbps) > WORTH_SENDING * a.mbps
        for a, b in zip(old, new, strict=True)
    )
