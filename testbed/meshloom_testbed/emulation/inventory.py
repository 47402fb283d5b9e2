"""The hardware that a scenario stands for: each node's ports and addresses."""

from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any

from meshloom_controller.planning.model.network import Network
from meshloom_schemas.channels import mhz_of
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_NODE_ID_LENGTH, MAX_PORTS
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import PortRole
from meshloom_testbed.emulation.options import Options
from meshloom_testbed.radios import RadioModel

MAX_NODES = 1000
"""A Linux bridge, here the management network, has 1,023 ports."""
DEFAULT_CHANNELS = (36, 40, 44, 48, 149, 153, 157, 161, 165)
BROKER_ADDRESS = IPv4Address("172.31.0.1")


@dataclass(frozen=True, slots=True)
class Port:
    node: int
    name: str
    mac: str
    role: PortRole
    channels: tuple[int, ...] = ()
    """What a radio can hold. It boots on the first."""
    cable_to: int | None = None
    widths_mhz: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Site:
    """A router, with one host on the network behind it."""

    index: int
    id: str
    ports: tuple[Port, ...]
    managed: bool
    """It has a port on the management network, where the broker is."""

    def address(self, *, host: bool = False, ipv6: bool = False) -> str:
        number, last = self.index + 1, 2 if host else 1
        return f"fd00:{number}::{last}" if ipv6 else f"10.{number // 256}.{number % 256}.{last}"

    def on_lan(self, *, host: bool = False) -> tuple[str, str]:
        """Return the IPv4 and the IPv6 address, with their prefix lengths."""
        return f"{self.address(host=host)}/24", f"{self.address(host=host, ipv6=True)}/64"

    @property
    def management_address(self) -> IPv4Address:
        return BROKER_ADDRESS + 1 + self.index


class Inventory:
    """The routers, ports and channels that a scenario and the options call for."""

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.scenario = scenario
        self.options = options
        self.network = Network(scenario)
        self.radio_model = RadioModel(self.network)
        self.channels = scenario.channels or self._default_channels()
        self._check_size()
        self.home_channels = sorted(self.channels, key=self._radios_without)
        """Nodes find each other at home, so the channels that most radios can hold come first."""
        root = 0 if options.root is None else self._index(options.root)
        self.off = {self._index(node) for node in options.off}
        everywhere = options.control == "management"
        self.sites = [
            Site(index, name, self._ports(index), everywhere or (index == root and options.control != "none"))
            for index, name in enumerate(self.network.names)
        ]

    def site(self, node: str) -> Site:
        return self.sites[self._index(node)]

    def _index(self, node: str) -> int:
        if node not in self.network.index:
            raise InputError(f"the scenario has no node {node!r}")
        return self.network.index[node]

    def _default_channels(self) -> tuple[int, ...]:
        listed = {
            channel for radios in self.network.radios for radio in radios or () for channel in radio or ()
        }
        return (*DEFAULT_CHANNELS, *sorted(listed.difference(DEFAULT_CHANNELS)))

    def _radios_without(self, channel: int) -> int:
        return sum(
            able is not None and channel not in able
            for radios in self.network.radios
            for able in radios or ()
        )

    def _check_size(self) -> None:
        if not 1 <= len(self.network.names) <= MAX_NODES:
            raise InputError(f"a testbed holds 1 to {MAX_NODES} nodes, not {len(self.network.names)}")
        for name in self.network.names:
            if len(name) > MAX_NODE_ID_LENGTH:
                raise InputError(f"node {name!r}: an agent's id has at most {MAX_NODE_ID_LENGTH} characters")
        for channel in self.channels:
            if mhz_of(channel) is None:
                raise InputError(f"channel {channel} is no Wi-Fi channel, so no radio can be tuned to it")

    def _ports(self, node: int) -> tuple[Port, ...]:
        ports: list[Port] = []

        def add(name: str, role: PortRole, channels: tuple[int, ...] = (), **more: Any) -> None:
            mac = bytes((2, 0, 0, *divmod(node + 1, 256), len(ports) % 256)).hex(":")
            ports.append(Port(node, name, mac, role, channels, **more))

        radios = self.network.radios[node]
        for number, able in enumerate((None,) * self.options.radios if radios is None else radios):
            # A radio with none of the scenario's channels is of no use to the mesh.
            if channels := tuple(each for each in self.home_channels if able is None or each in able):
                add(f"mesh{number}", "radio", channels, widths_mhz=self.radio_model.widths_mhz(node, number))
        cabled = [peer for peer in self.network.neighbours[node] if self.network.arcs[node, peer].wired]
        for number, peer in enumerate(cabled):
            add(f"cable{number}", "wired", cable_to=peer)
        if self.options.control == "control-radio":
            add("control0", "control", (self._control_channel(),))
        if len(ports) > MAX_PORTS:
            name = self.network.names[node]
            raise InputError(f"node {name!r} has {len(ports)} radios and cables; an agent takes {MAX_PORTS}")
        return tuple(ports)

    def _control_channel(self) -> int:
        for channel in (1, 6, 11, *DEFAULT_CHANNELS):
            if channel not in self.channels:
                return channel
        raise InputError("the scenario's channels leave none for a control radio: free 1, 6 or 11")
