"""The status of a running testbed."""

from collections import Counter
from pathlib import Path
from typing import Literal

from meshloom_schemas.base import Model
from meshloom_schemas.wire import PortRole
from meshloom_testbed.emulation.devices import Fault
from meshloom_testbed.emulation.options import Control

Service = Literal["broker", "controller"]
ProcessState = Literal["running", "stopped", "failed"]
"""Failed: it ended by itself. Its log says why."""


class PortStatus(Model):
    role: PortRole
    mac: str
    channel: int | None
    """Where the radio really is, whatever it reports."""
    retunes: int
    failed_retunes: int
    """How often it refused a channel or only pretended to move."""
    fault: Fault | None
    sent_bytes: dict[str, int]
    """The IP bytes that it has sent to each neighbour, broadcasts apart."""


class NodeStatus(Model):
    on: bool
    agent: ProcessState
    address: str
    host_address: str
    ports: dict[str, PortStatus]


class LinkDamage(Model):
    source: str
    target: str
    cut: bool
    mbps: float | None
    loss: float


class Status(Model):
    name: str
    control: Control
    url: str | None
    token_file: Path | None
    """Holds the token that changes through the controller's HTTP API need."""
    services: dict[Service, ProcessState]
    nodes: dict[str, NodeStatus]
    damage: tuple[LinkDamage, ...]
    medium_cpu_s: float
    """The processor time that the medium has used. Above 0.4 of a core, links may fall below their rates."""

    def sent_bytes(self) -> Counter[tuple[str, str]]:
        """Count the IP bytes sent from node to node. Subtract an earlier count to see where traffic goes."""
        sent: Counter[tuple[str, str]] = Counter()
        for name, node in self.nodes.items():
            for port in node.ports.values():
                sent.update({(name, peer): count for peer, count in port.sent_bytes.items()})
        return sent
