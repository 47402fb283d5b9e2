"""The connection to the MQTT broker, in one supervised loop."""

import asyncio
import random
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import NoReturn

import aiomqtt
import structlog

from meshloom_controller.service.access import AccessCheck, expects_rules
from meshloom_controller.service.connection import FAILURES, KEEPALIVE_S, Connection, cause_of, connection
from meshloom_controller.service.expiry import expiring
from meshloom_controller.service.logs import Throttle
from meshloom_controller.service.metrics.counters import Counters
from meshloom_controller.service.tasks import end
from meshloom_schemas.codec import encode
from meshloom_schemas.config import MqttConfig
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Beacon, Desired, Directory, Limits

log = structlog.get_logger()

FIRST_RETRY_S, LAST_RETRY_S = 0.2, 5.0
IN_FLIGHT = 500
"""Wide, because each acknowledgement arrives behind all the reports that are waiting to be read."""
RECHECK_S = 60.0
MAX_INTERRUPTED_CHECKS = 2
"""MQTT lets a broker disconnect a client that breaks its rules. Such a broker is not tested again."""

Retained = Desired | Limits | Directory | Beacon | None
"""None clears a topic."""


class Broker:
    def __init__(
        self,
        config: MqttConfig,
        instance: str,
        counters: Counters,
        on_message: Callable[[str, bytes, bool], None],
        on_connection: Callable[[bool], None],
    ) -> None:
        self._config = config
        self._identifier = f"meshloom-controller-{instance}"
        self._counters = counters
        self._on_message = on_message
        self._on_connection = on_connection
        self._address = f"{config.host}:{config.port}"
        self.problem = f"not yet connected to the broker at {self._address}"
        """Empty while connected and subscribed."""
        self.connected = False
        # Every message is a topic's whole state, so only the newest matters, which bounds the queue.
        self._outbox: OrderedDict[str, Retained] = OrderedDict()
        self._has_outgoing = asyncio.Event()
        self._oversized = Throttle(3)
        self.sends_limits = False
        """Whether it is a fault if the broker does not pass on rate limits."""
        self._access = AccessCheck(config)
        self._checks_access = config.check_access and expects_rules(config)
        self._interrupted_checks = 0
        self._access_faults: list[str] = []
        self._expiring: list[str] = []
        self._logged: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each fault in the broker's access rules, and each certificate near its end."""
        return (
            *self._access_faults,
            *(self._access.limits_faults if self.sends_limits else ()),
            *self._expiring,
        )

    def publish(self, topic: str, message: Retained) -> None:
        """Send in order. While disconnected, keep only deletions: the core sends all else again."""
        if self.connected or message is None:
            self._outbox[topic] = message
            self._has_outgoing.set()
        else:
            self._outbox.pop(topic, None)

    async def run(self) -> NoReturn:
        delay, complaints = FIRST_RETRY_S, Throttle(3)
        while True:
            began = time.monotonic()
            try:
                await self._session()
            except* FAILURES as errors:
                self.problem = f"no connection to the broker at {self._address}: {cause_of(errors)}"
            # A broker that accepts and then drops us at once must not get rapid retries either.
            if time.monotonic() - began > KEEPALIVE_S * 3:
                delay = FIRST_RETRY_S
            if (skipped := complaints.admit(self.problem, time.monotonic())) is not None:
                log.warning(self.problem, **skipped)
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(delay * 2, LAST_RETRY_S)

    async def _session(self) -> None:
        async with await connection(self._config, self._identifier, self._receive, IN_FLIGHT) as client:
            # Report the connection before subscribing, because retained messages can overtake the
            # acknowledgement.
            self._set_connected(True)
            try:
                await self._subscribe(client)
                self.problem = ""
                log.info("connected to the broker", address=self._address)
                await self._serve(client)
            finally:
                self.problem = f"lost the connection to the broker at {self._address}"
                self._set_connected(False)

    async def _serve(self, client: Connection) -> None:
        watch = asyncio.create_task(self._watch(client), name="mqtt-watch")
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._send(client), name="mqtt-send")
                # Nothing is ever queued: this only raises when the connection ends.
                await anext(client.messages)
        finally:
            await end(watch)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic.startswith(self._access.topic_start):
            self._access.receive(topic, payload)
        else:
            self._on_message(topic, payload, retained)

    async def _watch(self, client: Connection) -> None:
        """Repeat the checks, because a reload of the broker can change its rules and end no connection."""
        while True:
            self._expiring = await asyncio.to_thread(expiring, self._config, client.broker_certificate)
            if self._checks_access and self._interrupted_checks < MAX_INTERRUPTED_CHECKS:
                self._interrupted_checks += 1
                self._access_faults = await self._access.of_controller(client)
                self._interrupted_checks = 0
            for warning in self.warnings:
                if warning not in self._logged:
                    log.warning(warning)
            self._logged = self.warnings
            await asyncio.sleep(RECHECK_S)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        topics = Topics(self._config.prefix)
        filters = [topics.beacon, topics.every("report"), topics.every("farewell")]
        granted = await client.subscribe([(each, 0) for each in filters])
        for each, code in zip(filters, granted, strict=False):
            if getattr(code, "is_failure", False):
                raise aiomqtt.MqttError(f"it refused the subscription to {each}")

    async def _send(self, client: aiomqtt.Client) -> None:
        while True:
            await self._has_outgoing.wait()
            self._has_outgoing.clear()
            while self._outbox:
                batch = [self._outbox.popitem(last=False) for _ in range(min(IN_FLIGHT, len(self._outbox)))]
                payloads = await asyncio.to_thread(_encode_all, [message for _, message in batch])
                async with asyncio.TaskGroup() as tasks:
                    for (topic, message), payload in zip(batch, payloads, strict=True):
                        qos = 0 if isinstance(message, Beacon | Limits) else 1
                        retain = not isinstance(message, Limits)
                        tasks.create_task(self._send_one(client, topic, payload, qos, retain))

    async def _send_one(
        self, client: aiomqtt.Client, topic: str, payload: bytes, qos: int, retain: bool
    ) -> None:
        if len(payload) <= MAX_STATE_BYTES:
            await client.publish(topic, payload, qos, retain=retain)
            self._counters.published.inc()
        # Agents refuse a message this large, and the broker would disconnect the controller for sending it.
        elif (skipped := self._oversized.admit(topic, time.monotonic())) is not None:
            log.error(
                "state too large to send", topic=topic, size=len(payload), limit=MAX_STATE_BYTES, **skipped
            )

    def _set_connected(self, connected: bool) -> None:
        self.connected = connected
        self._outbox = OrderedDict(item for item in self._outbox.items() if item[1] is None)
        self._has_outgoing.set()
        self._on_connection(connected)


def _encode_all(messages: list[Retained]) -> list[bytes]:
    return [b"" if message is None else encode(message) for message in messages]
