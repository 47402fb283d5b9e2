"""Keeps the agent connected to the broker, and turns its messages into wire types."""

import os
import time
from collections.abc import Callable

from meshloom_agent import log
from meshloom_agent.config import Config
from meshloom_agent.daemon.credentials import Credentials
from meshloom_agent.daemon.loop import Loop, Timer
from meshloom_agent.daemon.session import Login, Session
from meshloom_agent.daemon.upstream import Upstream
from meshloom_schemas.codec import WireError, decode, encode
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.topics import Topics, node_segment
from meshloom_schemas.wire import Desired, Directory, Farewell, Limits, Report

_FIRST_DELAY_S = 0.2
_LONGEST_DELAY_S = 5.0
_STABLE_S = 5.0
"""A connection that ends sooner counts as a failure, as when two routers share one id."""
_LEAVING_S = 1.0

BrokerEvent = Desired | Directory | Limits | bool
"""A message, or whether the broker is connected."""


class Broker:
    """The agent's MQTT client: it reconnects with backoff, one `Session` at a time."""

    def __init__(
        self,
        loop: Loop,
        upstream: Upstream,
        config: Config,
        credentials: Credentials,
        *,
        boot: str | None,
        on_event: Callable[[BrokerEvent], None],
    ) -> None:
        """Without `boot` it only listens, and leaves no will."""
        node, mqtt, topics = config.settings.node, config.mqtt, Topics(config.mqtt.prefix)
        self._loop, self._upstream, self._on_event = loop, upstream, on_event
        self._name = f"the broker at {mqtt.host} port {mqtt.port}"
        self._report_topic = topics.report(node)
        self._kinds: dict[str, type[Desired | Directory | Limits]] = {
            topics.directory: Directory,
            topics.desired(node): Desired,
        }
        required = tuple(self._kinds)
        if config.shaping:
            self._kinds[topics.limits(node)] = Limits
        # The same id each time, so that the broker drops a connection that a lost parent left behind.
        client_id = f"{node_segment(mqtt.prefix)}:{node_segment(node)}"
        will = (topics.farewell(node), encode(Farewell(boot))) if boot else None
        keepalive_s = config.settings.timing.keepalive_s
        self._login = Login(mqtt, credentials, client_id, tuple(self._kinds), will, required, keepalive_s)
        self._session: Session | None = None
        self._accepted_at: float | None = None
        self._retry: Timer | None = None
        self._delay_s = _FIRST_DELAY_S
        self._leaving = False
        self._throttle = log.Throttle()

    def connect(self) -> None:
        """Drop the present connection, if any, and make a new one without delay."""
        self.hang_up()
        self._delay_s = _FIRST_DELAY_S
        self._dial()

    def hang_up(self) -> None:
        self._loop.cancel(self._retry)
        if self._session:
            self._session.abort()
        self._forget_session()

    def report(self, report: Report) -> None:
        """Send a report if it can go now. A later one says the same and more, so none is queued."""
        if self._session and self._accepted_at is not None and not self._session.congested:
            self._session.publish(self._report_topic, encode(report))

    def leave(self) -> None:
        self._leaving = True
        if self._session and self._accepted_at is not None and self._login.will:
            self._session.publish(*self._login.will)
            if self._session:
                self._session.leave()
            deadline = time.monotonic() + _LEAVING_S
            while self._session and time.monotonic() < deadline:
                self._loop.run_once(deadline)
        self.hang_up()

    def on_accepted(self) -> None:
        self._accepted_at = time.monotonic()
        log.info(f"connected to {self._name}")
        self._on_event(True)

    def on_message(self, topic: str, payload: bytes) -> None:
        # An empty payload is how a retained message is deleted. What runs goes on running.
        if payload and topic in self._kinds:
            try:
                message = decode(self._kinds[topic], payload, MAX_STATE_BYTES)
            except WireError as error:
                self._throttle.warning(topic, f"dropped a message on {topic}: {error}")
            else:
                self._on_event(message)

    def on_refused(self, topic: str) -> None:
        log.warning(f"{self._name} refused the subscription to {topic}, so traffic is not shaped")

    def on_oversized(self, size: int) -> None:
        self._throttle.warning("size", f"cut short a message of {size} bytes; the limit is {MAX_STATE_BYTES}")

    def on_ended(self, cause: str) -> None:
        accepted_at = self._accepted_at
        self._forget_session()
        if self._leaving:
            return
        if accepted_at is None:
            self._throttle.warning("unreachable", f"cannot connect to {self._name}: {cause}")
        elif time.monotonic() - accepted_at < _STABLE_S:
            self._throttle.warning("brief", f"lost {self._name} soon after connecting: {cause}")
        else:
            log.warning(f"lost {self._name}: {cause}")
            self._delay_s = _FIRST_DELAY_S
        jitter = 0.5 + os.urandom(1)[0] / 510
        self._retry = self._loop.after(self._delay_s * jitter, self._dial)
        self._delay_s = min(2 * self._delay_s, _LONGEST_DELAY_S)

    def _dial(self) -> None:
        self._session = Session(self._loop, self._upstream, self._login, self)

    def _forget_session(self) -> None:
        was_connected = self._accepted_at is not None
        self._session = self._accepted_at = None
        if was_connected:
            self._on_event(False)
