"""Joins the agent's logic to the broker, the neighbours and the router."""

import os
import signal
import socket
import time
from dataclasses import replace

from meshloom_agent import log
from meshloom_agent.backends import BackendError
from meshloom_agent.certificate_expiry import first_expiry
from meshloom_agent.config import Config
from meshloom_agent.daemon.broker import Broker, BrokerEvent
from meshloom_agent.daemon.credentials import load_credentials
from meshloom_agent.daemon.echoes import open_echoes
from meshloom_agent.daemon.loop import Loop
from meshloom_agent.daemon.notify import notify
from meshloom_agent.daemon.ports import Ports
from meshloom_agent.daemon.probe_repeater import ProbeRepeater
from meshloom_agent.daemon.relay import Relay
from meshloom_agent.daemon.removals import watch_removals
from meshloom_agent.daemon.run_dir import RunDir
from meshloom_agent.daemon.sockets import Address
from meshloom_agent.daemon.upstream import BrokerAddress, ParentAddress, Upstream
from meshloom_agent.logic.core import Agent
from meshloom_agent.outputs import Log, Output, Remember, SendHello, SendReport
from meshloom_agent.router import forwarder_for, radios_for, shaper_for
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_schemas.wire import Desired, Directory, Hello, Limits

_HOUSEKEEPING_S = 1.0
_PREPARE_AGAIN_S = 5.0


class Daemon:
    def __init__(self, config: Config, shell: Shell, run_dir: RunDir) -> None:
        credentials, settings = load_credentials(config.mqtt), config.settings
        self._run_dir, self._dry = run_dir, isinstance(shell, DryRunShell)
        self._certificate_expires = first_expiry(config.mqtt.cert_file, config.mqtt.ca_file)
        self._loop = loop = Loop()
        self._stopping = self._unprepared = False
        self._housekeeping_at = self._prepare_at = 0.0
        self._throttle = log.Throttle()
        self._forwarder = forwarder = forwarder_for(config, shell)
        self._parent = ParentAddress()
        upstream: Upstream = self._parent
        if not settings.in_band:
            upstream = BrokerAddress(loop, config.mqtt.host, config.mqtt.port, forwarder.keep_off_mesh)
        boot = os.urandom(8).hex()
        self._ports = Ports(loop, config.port_names, self._on_hello, self._on_client)
        self._repeater = ProbeRepeater(self._send_hello, settings.timing.probe_s)
        self._relay = Relay(loop, upstream)
        self._broker = Broker(
            loop, upstream, config, credentials, boot=None if self._dry else boot, on_event=self._on_event
        )
        radios = radios_for(config, shell)
        self._agent = Agent(
            settings,
            radios,
            forwarder,
            boot=boot,
            now=time.monotonic(),
            snapshot=run_dir.recall(),
            echoes=open_echoes(config.mtu, dry_run=self._dry),
            shaper=shaper_for(config, shell),
        )
        watch_removals(loop, config.port_names, lambda: self._agent.on_removal(time.monotonic()))

    def run(self) -> None:
        """Serve until SIGTERM or SIGINT. Channels and forwarding then stay as they are."""
        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, lambda *_: self._loop.post(self._stop))
        settings = self._agent.settings
        log.info(f"node {settings.node} started" + (" a dry run: nothing is changed" if self._dry else ""))
        if not settings.in_band:
            self._broker.connect()
        notify("READY=1")
        while not self._stopping:
            self._turn()
        notify("STOPPING=1")
        self._broker.leave()
        self._relay.close_all()
        self._loop.close()
        log.info("stopped; forwarding stays as it is")

    def _turn(self) -> None:
        now = time.monotonic()
        if now >= self._housekeeping_at:
            self._housekeep(now)
        if now >= self._agent.wake_at:
            with self._repeater.covering(now):
                outputs = self._agent.step(now)
            for output in outputs:
                self._carry_out(output)
        self._follow_parent()
        self._loop.run_once(min(self._agent.wake_at, self._housekeeping_at))

    def _stop(self) -> None:
        self._stopping = True

    def _housekeep(self, now: float) -> None:
        self._housekeeping_at = now + _HOUSEKEEPING_S
        notify("WATCHDOG=1")
        self._relay.close_idle(now)
        self._unprepared |= self._ports.refresh()
        if self._unprepared and now >= self._prepare_at:
            self._prepare(now)

    def _prepare(self, now: float) -> None:
        self._prepare_at = now + (float("inf") if self._dry else _PREPARE_AGAIN_S)
        try:
            with self._repeater.covering(now):
                self._forwarder.prepare()
            self._unprepared = False
        except BackendError as error:
            self._throttle.warning("prepare", f"cannot prepare the ports: {error}")

    def _follow_parent(self) -> None:
        parent = self._agent.parent
        address = self._ports.address_of(parent.port, parent.mac) if parent else None
        if address == self._parent.address:
            return
        self._parent.address = address
        self._relay.close_all()
        if parent and address:
            log.info(f"reaching the broker through {parent.mac} on {parent.port}")
            self._broker.connect()
        else:
            log.warning("no neighbour offers a way to the broker")
            self._broker.hang_up()

    def _carry_out(self, output: Output) -> None:
        match output:
            case Log("warning", text):
                log.warning(text)
            case Log(_, text):
                log.info(text)
            case SendHello():
                self._repeater.note(output, time.monotonic())
                self._send_hello(output)
            case SendReport(report) if not self._dry:
                self._broker.report(replace(report, certificate_expires=self._certificate_expires))
            case Remember(snapshot) if not self._dry:
                self._run_dir.remember(snapshot)

    def _send_hello(self, order: SendHello) -> None:
        # A dry run relays for nobody, so it must not offer a way to the broker.
        self._ports.send(
            order.port, order.to, replace(order.hello, uplink=None) if self._dry else order.hello
        )

    def _on_event(self, event: BrokerEvent) -> None:
        now = time.monotonic()
        if isinstance(event, Desired):
            self._agent.on_desired(event, now)
        elif isinstance(event, Directory):
            self._agent.on_directory(event, now)
        elif isinstance(event, Limits):
            self._agent.on_limits(event, now)
        else:
            self._agent.on_broker(event, now)

    def _on_hello(self, port: str, hello: Hello) -> None:
        self._agent.on_hello(port, hello, time.monotonic())

    def _on_client(self, client: socket.socket, neighbour: Address) -> None:
        # Two nodes may for a moment be each other's parent, and would pass a connection to and fro.
        if self._dry or neighbour == self._parent.address:
            client.close()
        else:
            self._relay.carry(client, neighbour)
