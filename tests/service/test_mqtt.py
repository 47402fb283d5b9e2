import asyncio
import shutil
import socket
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import aiomqtt
import pytest
import structlog
from structlog.testing import capture_logs

from meshloom_controller.provision import certificates, mesh, nodes, renewal
from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.service.access import AccessCheck
from meshloom_controller.service.broker import Broker
from meshloom_controller.service.expiry import expiring
from meshloom_controller.service.metrics.counters import Counters
from meshloom_controller.service.settings import load_config
from meshloom_schemas.codec import decode
from meshloom_schemas.config import MqttConfig
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.wire import Desired
from meshloom_testbed.broker import LOOPBACK, find_mosquitto, mosquitto
from tests.support.secure_broker import secure_broker

pytestmark = [pytest.mark.integration, pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")]
STATE = Desired("c", 1, 1, "digest")


def broker_for(config):
    return Broker(config, "test", Counters(), lambda *_: None, lambda _: None)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@asynccontextmanager
async def running(broker):
    task = asyncio.create_task(broker.run())
    try:
        yield broker
    finally:
        while task.cancel():
            await asyncio.wait([task], timeout=1)


def test_states_go_out_in_order_and_only_a_clearing_waits_for_the_broker():
    async def check(port):
        broker = broker_for(MqttConfig(port=port))
        broker.publish("t/dropped", STATE)
        broker.publish("t/cleared", None)
        async with aiomqtt.Client(LOOPBACK, port) as agent:
            await agent.subscribe("t/#")
            async with running(broker):
                await until(lambda: not broker.problem)
                broker.publish("t/too-large", replace(STATE, digest="x" * MAX_STATE_BYTES))
                for version in (1, 2):
                    for node in range(600):
                        broker.publish(f"t/{node}", replace(STATE, version=version))
                cleared, *states = [await anext(agent.messages) for _ in range(601)]
        assert (cleared.topic.value, cleared.payload) == ("t/cleared", b"")
        assert [each.topic.value for each in states] == [f"t/{node}" for node in range(600)]
        assert {decode(Desired, each.payload, MAX_STATE_BYTES).version for each in states} == {2}

    with mosquitto() as port:
        asyncio.run(check(port))


def test_a_certificate_logs_in_and_a_broker_of_another_authority_is_not_trusted(tmp_path):
    async def check(config):
        async with running(broker_for(config)) as broker:
            await until(lambda: not broker.problem)
        async with running(broker_for(config.model_copy(update={"ca_file": tmp_path / "ca.crt"}))) as broker:
            await until(lambda: "certificate verify failed" in broker.problem)

    mesh.create(MeshFolder(tmp_path), [LOOPBACK], 8883, "meshloom")
    with secure_broker() as site:
        asyncio.run(check(load_config(site.folder.controller_config).mqtt))


def test_a_wrong_password_is_named_but_not_logged_and_a_mended_one_needs_no_restart(tmp_path):
    async def check(config, password):
        async with running(broker_for(config)) as broker:
            await until(lambda: "Not authorized" in broker.problem)
            config.password_file.write_text(password)
            await until(lambda: not broker.problem)

    structlog.reset_defaults()
    with secure_broker() as site, capture_logs() as logs:
        password = (nodes.issue(site.folder, "user", password=True, replace=False) / "password").read_text()
        site.restart()
        (wrong := tmp_path / "password").write_text("wrong-horse")
        ca_file = site.folder.root / "ca.crt"
        config = MqttConfig(port=site.port + 1, username="user", password_file=wrong, ca_file=ca_file)
        asyncio.run(check(config, password))
    assert "Not authorized" in str(logs)
    assert "horse" not in str(logs)
    assert password.strip() not in str(logs)


@pytest.mark.parametrize(
    ("offset", "login", "cause"),
    [
        (0, "revoked", "refused the client certificate: it is revoked"),
        (0, "controller", "refused the client certificate: it does not know who signed it"),
        (2, None, "refused the client certificate: this port needs one"),
        (2, "no TLS", "closed the connection before the login"),
    ],
)
def test_a_refused_certificate_is_called_that(tmp_path, offset, login, cause):
    async def check(config):
        async with running(broker_for(config)) as broker:
            # The alert can be lost when the broker resets the connection, so a retry may be needed.
            await until(lambda: cause in broker.problem or "timed out" in broker.problem)
            assert cause in broker.problem

    with secure_broker() as site:
        shutil.copytree(nodes.issue(site.folder, "a", password=False, replace=False), tmp_path / "a")
        nodes.revoke(site.folder, "a")
        site.restart()
        pair = {"revoked": tmp_path / "a/node", "controller": site.folder.root / "controller"}.get(login)
        files = {"cert_file": f"{pair}.crt", "key_file": f"{pair}.key"} if pair else {}
        ca_file = None if login == "no TLS" else site.folder.root / "ca.crt"
        asyncio.run(check(MqttConfig(port=site.port + offset, ca_file=ca_file, **files)))


def test_a_reload_that_drops_the_rules_is_noticed_and_test_messages_reach_nobody(monkeypatch):
    async def check(site):
        config = load_config(site.folder.controller_config).mqtt
        async with running(
            Broker(config, "test", Counters(), lambda *all: heard.append(all), print)
        ) as broker:
            await until(lambda: len(results) > 1)
            assert (results[0], broker.warnings) == ([], ())
            rules = (acl := site.folder.broker / "acl").read_text()
            acl.write_text("pattern readwrite #\n")
            site.reload()
            await until(lambda: "write a node's report and read" in str(broker.warnings))
            assert "access rules are not in force" in broker.warnings[0]
            acl.write_text(rules.replace("/limits", "/other"))
            site.reload()
            await until(lambda: not broker.warnings)
            broker.sends_limits = True
            await until(lambda: "keep rate limits from the routers" in str(broker.warnings))

    async def recorded(*arguments):
        results.append(await real(*arguments))
        return results[-1]

    heard, results, real = [], [], AccessCheck.of_controller
    monkeypatch.setattr(AccessCheck, "of_controller", recorded)
    monkeypatch.setattr("meshloom_controller.service.broker.RECHECK_S", 0.05)
    with secure_broker() as site:
        asyncio.run(check(site))
    assert heard == []


def test_a_broker_that_hangs_up_on_the_test_is_soon_left_in_peace(monkeypatch):
    async def hang_up(_check, client):
        attempts.append(client)
        client._client.socket().shutdown(socket.SHUT_RDWR)
        await asyncio.Event().wait()

    async def check(port):
        async with aiomqtt.Client(LOOPBACK, port) as agent:
            await agent.subscribe("t")
            async with running(broker_for(MqttConfig(port=port, username="u"))) as broker:
                await until(lambda: len(attempts) >= 2 and broker.problem)
                await until(lambda: not broker.problem)
                broker.publish("t", STATE)
                await anext(agent.messages)
                assert (len(attempts), broker.warnings) == (2, ())

    attempts = []
    monkeypatch.setattr(AccessCheck, "of_controller", hang_up)
    with mosquitto() as port:
        asyncio.run(check(port))


def test_certificates_that_end_within_a_month_are_named(monkeypatch):
    async def check(config):
        async with running(broker_for(config)) as broker:
            await until(lambda: broker.warnings)
            return broker.warnings

    with secure_broker() as site:
        monkeypatch.setattr(certificates, "_FOR_EVER", soon := datetime.now(UTC) + timedelta(days=29))
        renewal.renew_broker(site.folder)
        monkeypatch.setattr(certificates, "_FOR_EVER", soon + timedelta(days=2))
        renewal.renew_controller(site.folder)
        site.restart()
        config = load_config(site.folder.controller_config).mqtt
        (warning,) = asyncio.run(check(config))
        assert warning.startswith(f"the broker's certificate expires on {soon:%Y-%m-%d}")
        monkeypatch.setattr(certificates, "_FOR_EVER", soon - timedelta(days=30))
        renewal.renew_controller(site.folder)
        (warning,) = expiring(config, None)
        assert "controller.crt expired on" in warning
