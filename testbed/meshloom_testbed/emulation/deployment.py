"""A testbed's nodes, programs and medium, and the requests that act on them. It runs in the supervisor."""

import secrets
import shutil
import sys
import threading
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from meshloom_schemas.errors import InputError
from meshloom_schemas.topics import node_segment
from meshloom_testbed.broker import find_mosquitto
from meshloom_testbed.emulation import configs, namespaces
from meshloom_testbed.emulation.devices import Device, Fault
from meshloom_testbed.emulation.inventory import Inventory, Site
from meshloom_testbed.emulation.medium import Medium
from meshloom_testbed.emulation.programs import Program
from meshloom_testbed.emulation.status import LinkDamage, NodeStatus, PortStatus, Service, Status
from meshloom_testbed.emulation.tap_loop import TapLoop

HOME = Path("/run/meshloom-testbed")
CONTROLLER_CONFIG = HOME / "controller.json"


def agent_config_of(site: Site) -> Path:
    return HOME / namespaces.namespace(site) / "agent.toml"


class Deployment:
    def __init__(self, name: str, inventory: Inventory, http_port: int) -> None:
        self._name = name
        self._inventory = inventory
        self._http_port = http_port
        self._folders = [HOME / namespaces.namespace(site) for site in inventory.sites]
        self._logs = inventory.options.logs or HOME
        for folder in self._folders:
            folder.mkdir(parents=True)
        self.tap_loop = TapLoop(Medium(inventory), self._folders)
        self._medium_clock = time.pthread_getcpuclockid(threading.main_thread().ident or 0)
        self._on: set[int] = set()
        bare = inventory.options.control == "none"
        self._agents = {} if bare else {site.id: self._agent(site) for site in inventory.sites if site.ports}
        self._services = {} if bare else self._broker_and_controller()

    def bring_up(self) -> None:
        namespaces.build_management_network()
        for service in self._services.values():
            service.start()
        sites = [site for site in self._inventory.sites if site.index not in self._inventory.off]
        # All hardware first, so that the agents start together and do not slow the building.
        for site in sites:
            self._switch_on(site)
        for site in sites:
            self.start(site.id)

    def stop_programs(self) -> None:
        """End them before the medium, or their logs would close with the loss of every link."""
        for program in (*reversed(self._services.values()), *self._agents.values()):
            program.kill()

    def _agent(self, site: Site) -> Program:
        config = agent_config_of(site)
        config.write_text(configs.agent_config(self._inventory, site, config.parent), encoding="utf-8")
        enter = ["ip", "netns", "exec", namespaces.namespace(site)]
        command = [*enter, sys.executable, "-P", "-m", "meshloom_agent", "--config", str(config)]
        return Program(command, self._logs / f"agent-{node_segment(site.id)[:200]}.log")

    def _broker_and_controller(self) -> dict[Service, Program]:
        broker, controller = HOME / "mosquitto.conf", CONTROLLER_CONFIG
        broker.write_text(configs.BROKER_CONFIG)
        config = configs.controller_config(self._inventory, HOME, self._http_port)
        controller.write_text(config.model_dump_json(exclude_unset=True), encoding="utf-8")
        (HOME / "token").touch(mode=0o600)
        (HOME / "token").write_text(secrets.token_urlsafe(32))
        commands: dict[Service, list[str]] = {
            "broker": [find_mosquitto() or "mosquitto", "-c", str(broker)],
            "controller": [sys.executable, "-P", "-m", "meshloom", "controller", "--config", str(controller)],
        }
        return {name: Program(command, self._logs / f"{name}.log") for name, command in commands.items()}

    def _switch_on(self, site: Site) -> None:
        if site.index not in self._on:
            gateway = bool(self._inventory.scenario.nodes[site.index].gateway)
            self.tap_loop.plug(site.index, namespaces.build_site(site, gateway=gateway))
            self._on.add(site.index)

    def _program(self, node: str | None, service: Service | None) -> Program:
        if node is not None:
            self._inventory.site(node)
        if not self._services:
            raise InputError("this testbed runs no agent, broker or controller")
        if node is not None:
            if node not in self._agents:
                raise InputError(f"node {node!r} has no radio or cable, so it runs no agent")
            return self._agents[node]
        if service not in self._services:
            raise InputError(f"there is no service {service!r}, only broker and controller")
        return self._services[service]

    def _radio(self, medium: Medium, node: str, name: str) -> Device:
        radios = {d.port.name: d for d in medium.devices[self._inventory.site(node).index] if d.port.channels}
        if name not in radios:
            raise InputError(f"node {node!r} has no radio {name!r}; it has {', '.join(radios) or 'none'}")
        return radios[name]

    # Requests

    def start(self, node: str) -> None:
        self._switch_on(self._inventory.site(node))
        if node in self._agents:
            self._agents[node].start()

    def kill(self, node: str) -> None:
        site = self._inventory.site(node)
        if site.index in self._on:
            self._on.remove(site.index)
            # Disconnect first, because a router that loses power cannot close its connections.
            self.tap_loop.unplug(site.index)
            namespaces.remove_site(site)
            if node in self._agents:
                self._agents[node].kill()
            shutil.rmtree(self._folders[site.index] / "agent", ignore_errors=True)

    def kill_program(self, node: str | None = None, service: Service | None = None) -> None:
        self._program(node, service).kill()

    def start_service(self, service: Service) -> None:
        self._program(None, service).start()

    def log(self, node: str | None = None, service: Service | None = None) -> str:
        return self._program(node, service).log()

    def impair(self, source: str, target: str, one_way: bool, **damage: Any) -> None:
        a, b = self._inventory.site(source).index, self._inventory.site(target).index
        with self.tap_loop.paused() as medium:
            medium.impair(a, b, **damage)
            if not one_way:
                medium.impair(b, a, **damage)

    def tune(self, node: str, radio: str, channel: int) -> None:
        with self.tap_loop.paused() as medium:
            device = self._radio(medium, node, radio)
            if channel not in device.port.channels:
                raise InputError(f"{radio} of node {node!r} holds only channels {list(device.port.channels)}")
            medium.tune(device, channel, time.monotonic())

    def break_radio(self, node: str, radio: str, fault: Fault | None, channels: list[int]) -> None:
        if fault not in ("refuse", "lie", None):
            raise InputError(f"a radio can 'refuse' or 'lie', not {fault!r}")
        with self.tap_loop.paused() as medium:
            device = self._radio(medium, node, radio)
            device.fault, device.faulty_channels = fault, tuple(channels)

    def namespace(self, node: str, host: bool) -> str:
        site = self._inventory.site(node)
        if site.index not in self._on:
            raise InputError(f"node {node!r} is switched off")
        return namespaces.namespace(site, host=host)

    def address(self, node: str, host: bool, ipv6: bool) -> str:
        return self._inventory.site(node).address(host=host, ipv6=ipv6)

    def status(self) -> dict[str, Any]:
        names = self._inventory.network.names
        with self.tap_loop.paused() as medium:
            devices, damage, counts = medium.devices, dict(medium.damage), dict(medium.scheduler.sent_bytes)
        sent = self._by_port_and_neighbour(counts)
        return Status(
            name=self._name,
            control=self._inventory.options.control,
            url=f"http://127.0.0.1:{self._http_port}" if self._services else None,
            token_file=HOME / "token" if self._services else None,
            services={name: program.state for name, program in self._services.items()},
            nodes={
                site.id: self._node_status(site, devices[site.index], sent) for site in self._inventory.sites
            },
            damage=tuple(
                LinkDamage(source=names[a], target=names[b], **asdict(impairment))
                for (a, b), impairment in damage.items()
            ),
            medium_cpu_s=time.clock_gettime(self._medium_clock),
        ).model_dump(mode="json")

    def _by_port_and_neighbour(self, counts: dict[tuple[str, str], int]) -> dict[str, Counter[str]]:
        owners = {port.mac: site.id for site in self._inventory.sites for port in site.ports}
        sent: dict[str, Counter[str]] = {mac: Counter() for mac in owners}
        for (source, target), count in counts.items():
            if target in owners:
                sent[source][owners[target]] += count
        return sent

    def _node_status(self, site: Site, devices: list[Device], sent: dict[str, Counter[str]]) -> NodeStatus:
        return NodeStatus(
            on=site.index in self._on,
            agent=self._agents[site.id].state if site.id in self._agents else "stopped",
            address=site.address(),
            host_address=site.address(host=True),
            ports={device.port.name: _port_status(device, sent[device.port.mac]) for device in devices},
        )


def _port_status(device: Device, sent: Counter[str]) -> PortStatus:
    return PortStatus(
        role=device.port.role,
        mac=device.port.mac,
        channel=device.channel if device.has_carrier else None,
        retunes=device.retunes,
        failed_retunes=device.failed_retunes,
        fault=device.fault,
        sent_bytes=sent,
    )
