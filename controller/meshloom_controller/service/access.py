"""Tests that the broker enforces the access rules, by sending messages that the rules forbid.

The messages are not retained, and their topics belong to user names that no node can have. So no agent
receives them, whatever the broker does. A permitted message goes last: the broker keeps the order, so
once that one has arrived, the others were refused.
"""

import asyncio
import secrets
from contextlib import suppress
from ipaddress import ip_address

import aiomqtt

from meshloom_controller.service.expiry import certificates_in
from meshloom_schemas.config import MqttConfig
from meshloom_schemas.topics import CONTROLLER_USER, RESERVED, Topics

WAIT_S = 10.0
ASK_DOCTOR = "run `meshloom doctor`"
NO_LIMITS = (
    "the broker's access rules keep rate limits from the routers: "
    "run `meshloom renew rules`, and reload the broker"
)


class Mailbox:
    """Records the topics on which one client received this test's own messages."""

    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self.topics: set[str] = set()
        self._arrived = asyncio.Event()

    def receive(self, topic: str, payload: bytes, _retained: bool = False) -> None:
        if payload == self.payload:
            self.topics.add(topic)
            self._arrived.set()

    async def gets(self, topic: str) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(WAIT_S):
                while topic not in self.topics:
                    self._arrived.clear()
                    await self._arrived.wait()
        return topic in self.topics


class AccessCheck:
    """Tests the rules with the controller's own login, on a connection that may be in use."""

    def __init__(self, config: MqttConfig) -> None:
        self._config = config
        self._topics = Topics(config.prefix)
        self._user = probe_user()
        self._mailbox = Mailbox(new_payload())
        self.limits_faults: list[str] = []
        """From the last test. These matter only where the controller shapes traffic."""
        self.topic_start = self._topics.of_user(RESERVED, "").removesuffix("/")
        """Messages whose topic starts with this belong to a test, and go to `receive`."""

    def receive(self, topic: str, payload: bytes, _retained: bool = False) -> None:
        self._mailbox.receive(topic, payload)

    async def of_controller(self, client: aiomqtt.Client) -> list[str]:
        """Return a sentence for each fault. The client must be subscribed to all reports."""
        self._mailbox = mailbox = Mailbox(new_payload())
        report, desired = (self._topics.of_user(self._user, kind) for kind in ("report", "desired"))
        permitted = self._topics.of_user(CONTROLLER_USER, "report")
        limits = self._topics.of_user(CONTROLLER_USER, "limits")
        # No timeouts, so that a slow broker cannot make this test end the connection.
        await client.subscribe([(desired, 0), (limits, 0)], timeout=float("inf"))
        for topic in (report, desired, limits, permitted):
            await client.publish(topic, mailbox.payload, timeout=float("inf"))
        is_delivered = await mailbox.gets(permitted)
        # Only the rules of `meshloom init` are known to permit the last two messages.
        is_standard = await asyncio.to_thread(has_standard_login, self._config)
        lacks_limits = is_standard and is_delivered and limits not in mailbox.topics
        self.limits_faults = [NO_LIMITS] if lacks_limits else []
        broker = f"the broker at {self._config.host}:{self._config.port}"
        deeds = {report: "write a node's report", desired: "read a node's desired state"}
        if allowed := [deed for topic, deed in deeds.items() if topic in mailbox.topics]:
            return [
                f"the access rules are not in force on {broker}: it let the controller's login "
                f"{' and '.join(allowed)}, so one router may be able to pose as another; {ASK_DOCTOR}"
            ]
        if is_standard and not is_delivered:
            return [
                f"{broker} delivered no test message under the prefix {self._config.prefix!r}: "
                "its access rules may be for another prefix; run `meshloom renew rules`"
            ]
        return []


def expects_rules(config: MqttConfig) -> bool:
    """A local broker that is used without a login, as in the demo, is not expected to have rules."""
    try:
        is_local = ip_address(config.host).is_loopback
    except ValueError:
        is_local = config.host == "localhost"
    return bool(config.username or config.cert_file or not is_local)


def has_standard_login(config: MqttConfig) -> bool:
    certificates = certificates_in(config.cert_file) if config.cert_file else []
    return any(each.subject.rfc4514_string() == f"CN={CONTROLLER_USER}" for each in certificates)


def probe_user() -> str:
    return f"{RESERVED}probe-{secrets.token_hex(6)}"


def new_payload() -> bytes:
    return f"access test {secrets.token_hex(8)}".encode()
