"""`meshloom doctor`: checks the broker that the config names, from the controller's side and the routers'."""

import secrets
import tempfile
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import aiomqtt

from meshloom_controller.provision import authority, certificates, ports, renewal
from meshloom_controller.provision.folder import MeshFolder, write
from meshloom_controller.service.access import ASK_DOCTOR, AccessCheck, Mailbox, new_payload, probe_user
from meshloom_controller.service.connection import FAILURES, Connection, Receiver, cause_of, connection
from meshloom_controller.service.expiry import NOTICE, expiring
from meshloom_schemas.config import ControllerConfig, MqttConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.topics import Topics

_REFUSALS = ("refused the client certificate", "closed the connection", "not authorized", "bad user name")


@dataclass(frozen=True, slots=True)
class Finding:
    """The result of one check."""

    verdict: Literal["ok", "skipped", "FAULT"]
    text: str


async def examine(config: ControllerConfig, folder: MeshFolder) -> list[Finding]:
    mqtt, findings = config.mqtt, []
    if link := folder.shared_broker_link:
        findings.append(
            Finding(
                "FAULT",
                f"{link} loads this mesh into the system's mosquitto, where other files can turn the access "
                "rules off: see 'Upgrading' in docs/deployment.md",
            )
        )
    try:
        findings += await _controller_side(config)
    except FAILURES as error:
        cause = f"no connection to the broker at {mqtt.host}:{mqtt.port}: {cause_of(error)}"
        return [*findings, Finding("FAULT", cause)]
    try:
        if listeners := _router_ports(mqtt, folder):
            findings += await _router_side(mqtt, folder, listeners) + _certificate_names(folder)
        else:
            findings.append(
                Finding("skipped", f"routers' ports: {folder.broker_config} is not this broker's")
            )
    except (OSError, InputError) as error:
        findings.append(Finding("FAULT", f"the routers' ports could not be tested: {error}"))
    return findings


async def _controller_side(config: ControllerConfig) -> list[Finding]:
    mqtt, check = config.mqtt, AccessCheck(config.mqtt)
    async with await _connect(mqtt, check.receive) as client:
        findings = [Finding("ok", f"the controller can log in to the broker at {mqtt.host}:{mqtt.port}")]
        if mqtt.ca_file:
            ending = expiring(mqtt, client.broker_certificate)
            findings += _judged(
                ending, f"no certificate of that connection expires within {NOTICE.days} days"
            )
        if not mqtt.check_access:
            return [
                *findings,
                Finding("skipped", "the controller's access rules: mqtt.check_access is false"),
            ]
        await client.subscribe(Topics(mqtt.prefix).every("report"))
        advice = "check broker/acl, and that no other config is loaded into this mosquitto"
        faults = [fault.replace(ASK_DOCTOR, advice) for fault in await check.of_controller(client)]
    faults += check.limits_faults if config.forwarding.shaping else []
    return findings + _judged(faults, f"the access rules hold for the controller on port {mqtt.port}")


def _certificate_names(folder: MeshFolder) -> list[Finding]:
    faults = [
        f"the broker's certificate lacks {host}, used by {files[0]}"
        + f" and {len(files) - 1} more" * (len(files) > 1)
        + f": run `meshloom renew broker --host {host}`"
        for host, files in renewal.hosts_not_certified(folder).items()
    ]
    return _judged(faults, "the broker's certificate has each name that the configs use")


def _router_ports(config: MqttConfig, folder: MeshFolder) -> list[ports.Listener]:
    """Return the other listeners in the folder's broker config, if that is the broker in the config."""
    listeners = ports.listeners(folder.broker_config) if folder.broker_config.exists() else []
    others = [each for each in listeners if each.port != config.port]
    return others if len(others) < len(listeners) else []


async def _router_side(
    config: MqttConfig, folder: MeshFolder, listeners: list[ports.Listener]
) -> list[Finding]:
    findings = []
    for listener in listeners:
        port = listener.port
        if listener.address not in ("", "0.0.0.0", "::", config.host):
            findings.append(
                Finding("skipped", f"port {port} listens on {listener.address}, not on mqtt.host")
            )
            continue
        if listener.settings.get("protocol") == "websockets":
            findings.append(Finding("skipped", f"port {port} is for WebSockets"))
            continue
        ca_file = (config.ca_file or folder.root / "ca.crt") if "certfile" in listener.settings else None
        router = MqttConfig(host=config.host, port=port, prefix=config.prefix, ca_file=ca_file)
        try:
            faults = await _logins_accepted(router)
            findings += _judged(faults, f"port {port} refuses clients without credentials")
            if listener.settings.get("require_certificate") == "true":
                faults = await _between_routers(config, router, folder)
                findings += _judged(faults, f"on port {port}, a router can speak only for itself")
        except FAILURES as error:
            findings.append(Finding("FAULT", f"port {port} could not be tested: {cause_of(error)}"))
    return findings


async def _logins_accepted(router: MqttConfig) -> list[str]:
    faults = []
    for kind, user in (("no login", None), ("a made-up user name", probe_user())):
        try:
            async with await _connect(router.model_copy(update={"username": user}), lambda *_: None):
                faults.append(f"port {router.port} lets in a client with {kind}")
        except aiomqtt.MqttError as error:
            if not any(words in cause_of(error).lower() for words in _REFUSALS):
                raise
    return faults


async def _between_routers(config: MqttConfig, router: MqttConfig, folder: MeshFolder) -> list[str]:
    """Log in as two test routers, and let the first try the second's topics."""
    topics, payload = Topics(config.prefix), new_payload()
    first, second = probe_user(), probe_user()
    at_first, at_second, at_controller = Mailbox(payload), Mailbox(payload), Mailbox(payload)
    own_report, report = (topics.of_user(user, "report") for user in (first, second))
    own_state, state = (topics.of_user(user, "desired") for user in (first, second))
    async with AsyncExitStack() as stack:
        keys = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meshloom-doctor-")))
        clients = []
        for login, mailbox, wanted in (
            (_test_router(router, folder, first, keys / "first"), at_first, (own_state, state)),
            (_test_router(router, folder, second, keys / "second"), at_second, (state,)),
            (config, at_controller, (own_report, report)),
        ):
            clients.append(await stack.enter_async_context(await _connect(login, mailbox.receive)))
            await clients[-1].subscribe([(topic, 0) for topic in wanted])
        sender, receiver, controller = clients
        for topic in (report, state, own_report):
            await sender.publish(topic, payload)
        if not await at_controller.gets(own_report):
            return [f"on port {router.port}, a router's own report does not reach the controller"]
        # The answer arrives behind anything that the broker has passed on to this client.
        await receiver.unsubscribe(state)
        at_first.topics.clear()
        for topic in (state, own_state):
            await controller.publish(topic, payload)
        if not await at_first.gets(own_state):
            return [f"on port {router.port}, a router does not receive its desired state"]
    deeds = {
        "write another's report": report in at_controller.topics,
        "write another's desired state": state in at_second.topics,
        "read another's desired state": state in at_first.topics,
    }
    return [f"on port {router.port}, a router can {deed}" for deed, happened in deeds.items() if happened]


def _test_router(router: MqttConfig, folder: MeshFolder, user: str, path: Path) -> MqttConfig:
    identity = certificates.new_client(authority.trusted(folder)[-1], user)
    write(path, identity.key_pem + identity.certificate_pem)
    return router.model_copy(update={"cert_file": path, "key_file": path})


async def _connect(config: MqttConfig, receive: Receiver) -> Connection:
    return await connection(config, f"meshloom-doctor-{secrets.token_hex(8)}", receive)


def _judged(faults: list[str], otherwise: str) -> list[Finding]:
    return [Finding("FAULT", fault) for fault in faults] or [Finding("ok", otherwise)]
