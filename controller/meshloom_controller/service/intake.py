"""From raw MQTT messages to the core's inputs. The cheap refusals come first."""

from collections import OrderedDict, defaultdict
from dataclasses import dataclass
from typing import Literal

import structlog

from meshloom_controller.control.controller import Controller
from meshloom_controller.service.logs import Throttle
from meshloom_controller.service.metrics.counters import Counters, DropReason
from meshloom_controller.service.validation import BEACON, FAREWELL, REPORT, read
from meshloom_schemas import limits
from meshloom_schemas.codec import WireError
from meshloom_schemas.topics import Topics

log = structlog.get_logger()

TOKENS_PER_S = 20.0
BURST = 60.0
BYTES_PER_TOKEN = 16 * 1024
"""A message costs one token, and one more for this many bytes."""
IDLE_S = 60.0
LOGGED_SENDERS = 5
"""For each reason, in a minute."""


@dataclass(slots=True)
class _Bucket:
    tokens: float = BURST
    used: float = float("-inf")

    def take(self, size: int, now: float) -> bool:
        self.tokens = min(BURST, self.tokens + (now - self.used) * TOKENS_PER_S)
        self.used = now
        cost = 1 + size / BYTES_PER_TOKEN
        if self.tokens < cost:
            return False
        self.tokens -= cost
        return True


class Buckets:
    """A token bucket for each sender. Senders that find the table full share one."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._by_last_use: OrderedDict[str, _Bucket] = OrderedDict()
        self._overflow = _Bucket()

    def take(self, sender: str, size: int, now: float) -> bool:
        table = self._by_last_use
        if sender in table:
            table.move_to_end(sender)
            return table[sender].take(size, now)
        while table and now - next(iter(table.values())).used > IDLE_S:
            table.popitem(last=False)
        bucket = table.setdefault(sender, _Bucket()) if len(table) < self.most else self._overflow
        return bucket.take(size, now)


class Intake:
    """Checks each MQTT message against the limits, and passes it to the core."""

    def __init__(self, core: Controller, topics: Topics, counters: Counters, max_nodes: int) -> None:
        self._core = core
        self._topics = topics
        self._counters = counters
        self._buckets = Buckets(max_nodes)
        self._beacons = _Bucket()
        self._throttles: defaultdict[str, Throttle] = defaultdict(lambda: Throttle(LOGGED_SENDERS))

    def allow_nodes(self, max_nodes: int) -> None:
        self._buckets.most = max_nodes

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> bool:
        """Hand a message to the core and return True, or count and log why not. Never raises."""
        try:
            kind = self._deliver(topic, payload, retained, now)
        except (WireError, _Dropped) as refusal:
            self._drop(refusal.kind, topic, str(refusal), now)
        except Exception:
            # If this error escaped, one router's reports could crash the controller again and again.
            self._drop("error", topic, "a fault in the controller", now)
        else:
            self._counters.received[kind].inc()
            return True
        return False

    def _deliver(self, topic: str, payload: bytes, retained: bool, now: float) -> str:
        if len(payload) > limits.MAX_REPORT_BYTES:
            raise WireError("oversized", f"{len(payload)} bytes, and the limit is {limits.MAX_REPORT_BYTES}")
        if topic == self._topics.beacon:
            _within_rate(self._beacons.take(len(payload), now))
            self._core.on_beacon(read(BEACON, payload), now, retained=retained)
            return "beacon"
        node, kind = self._sender(topic)
        if retained:
            raise _Dropped("retained", "kept by the broker, so of unknown age")
        _within_rate(self._buckets.take(node, len(payload), now))
        if kind == "farewell":
            self._core.on_farewell(node, read(FAREWELL, payload), now)
        elif not self._core.on_report(node, read(REPORT, payload), now):
            raise _Dropped("stale", "repeated, overtaken, or from a node beyond max_nodes")
        return kind

    def _sender(self, topic: str) -> tuple[str, str]:
        node, kind = self._topics.parse(topic) or ("", "")
        is_id = 0 < len(node) <= limits.MAX_NODE_ID_LENGTH and node.isprintable()
        if not is_id or kind not in ("report", "farewell"):
            raise _Dropped("topic", "the topic holds no valid node id")
        return node, kind

    def _drop(self, reason: DropReason, topic: str, detail: str, now: float) -> None:
        self._counters.dropped[reason].inc()
        topic = topic[:300]
        if (skipped := self._throttles[reason].admit(topic, now)) is not None:
            write = {"error": log.exception, "stale": log.info}.get(reason, log.warning)
            write("message dropped", reason=reason, topic=topic, detail=detail, **skipped)


class _Dropped(Exception):
    def __init__(self, kind: Literal["topic", "retained", "too_frequent", "stale"], detail: str) -> None:
        super().__init__(detail)
        self.kind: DropReason = kind


def _within_rate(allowed: bool) -> None:
    if not allowed:
        raise _Dropped("too_frequent", f"more than {TOKENS_PER_S:.0f} a second")
