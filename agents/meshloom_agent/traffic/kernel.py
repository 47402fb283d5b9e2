"""The shaper for real routers. It is called at every poll, and starts a tool only if something differs."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from ipaddress import IPv6Network
from itertools import count

from meshloom_agent import addresses, netdev
from meshloom_agent.backends import BackendError, QueueReading
from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.prefixes import owners_of
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_agent.traffic import counters, devices, rules
from meshloom_agent.traffic.queues import CLASSES_PER_SLOT, IFB, Queues
from meshloom_schemas.wire import Directory, Limit, Tables

RENEW_S = rules.LEASE_S / 4
RETRY_S = 60.0


class KernelShaper:
    def __init__(self, shell: Shell, ports: Sequence[str], mtu: int = 1500, *, enabled: bool = True) -> None:
        self._shell, self._ports, self._mtu, self.enabled = shell, tuple(ports), mtu, enabled
        self.problem = ""
        self._is_dry = isinstance(shell, DryRunShell)
        self._prepared_for: object = None
        self._queues: Queues | None = None
        self._interface = 0
        self._slots: dict[int, tuple[int, Limit]] = {}
        """The slot of each destination that has classes, and the limit that they are set to."""
        self._sorted: dict[int, tuple[int, int]] = {}
        """The destinations whose packets nft sends to their slot."""
        self._loaded_for: object = None
        self._renew_at = self._retry_at = math.inf

    def apply(self, tables: Tables, directory: Directory, limits: Sequence[Limit], now: float) -> None:
        if now >= self._retry_at:
            self._prepared_for = self._loaded_for = None
            self._retry_at = math.inf
        try:
            self._prepare(tables, directory)
            wanted = {each.destination: each for each in limits} if self._queues else {}
            self._set_classes(wanted)
            self._load(tables, directory, wanted, now)
        except (BackendError, ValueError) as error:
            self.problem, self._retry_at = f"{error} ({devices.PACKAGES})", now + RETRY_S
            self._queues, self._slots = None, {}
            # Traffic goes on unshaped, and is still counted.
            with suppress(BackendError):
                devices.remove_ifb(self._shell, self._ports)
            self._prepared_for = self._setting(tables, directory)
            with suppress(BackendError, ValueError):
                self._load(tables, directory, {}, now)

    def queues(self) -> Mapping[int, QueueReading]:
        if not (self._queues and self._sorted) or self._is_dry:
            return {}
        classes, readings = counters.classes(self._interface), {}
        for number, (slot, _) in self._sorted.items():
            try:
                leaves = [classes[slot * CLASSES_PER_SLOT + place] for place in self._queues.leaves]
            except KeyError:
                self._prepared_for = None  # Someone removed them.
                return {}
            readings[number] = QueueReading(*map(sum, zip(*leaves, strict=True)))
        return readings

    def arrived_bytes(self) -> Mapping[int, int]:
        try:
            return counters.arrived_bytes()
        except BackendError:
            if not (self.problem or self._is_dry):
                self._loaded_for = None  # Someone removed the table.
            raise

    def remove(self) -> None:
        self._shell.change(["nft", "-f", "-"], stdin=rules.DELETE)
        devices.remove_ifb(self._shell, self._ports)
        devices.remove_root(self._shell)

    def diagnose(self) -> list[str]:
        return list(devices.try_out(self._shell, self._mtu))

    def _setting(self, tables: Tables, directory: Directory) -> object:
        """Return all that the root qdisc and the redirects depend on."""
        if tables.mode == "labels":
            return netdev.find(names.DEVICE)
        ports = [found and found.index for found in map(netdev.find, self._ports)]
        return netdev.find(IFB), ports, tables.number, directory.network

    def _prepare(self, tables: Tables, directory: Directory) -> None:
        setting = self._setting(tables, directory)
        if setting is None:
            # Forwarding has yet to make the tunnel, and reports it if it cannot.
            self._queues, self._slots, self._prepared_for = None, {}, None
        if setting == self._prepared_for:
            return
        self._queues, self._slots, self._loaded_for = None, {}, None
        device = IFB if tables.mode == "srv6" else names.DEVICE
        if not self.enabled or device != IFB:
            devices.remove_ifb(self._shell, self._ports)
        if not self.enabled:
            devices.remove_root(self._shell)
        else:
            if device == IFB:
                devices.add_ifb(self._shell)
            self._queues = devices.prepare(self._shell, device, self._mtu)
            if device == IFB:
                own = addresses.node_network(IPv6Network(directory.network), tables.number)
                devices.add_redirects(self._shell, self._ports, own)
        found = netdev.find(device)
        self._interface = found.index if found else 0
        self._prepared_for, self.problem = self._setting(tables, directory), ""

    def _set_classes(self, wanted: Mapping[int, Limit]) -> None:
        if (queues := self._queues) is None:
            return
        lines = []
        # Deleting a class drops what waits in it, so it outlives its rule by one call.
        for number in self._slots.keys() - wanted.keys() - self._sorted.keys():
            first = self._slots.pop(number)[0] * CLASSES_PER_SLOT
            lines += queues.delete([first + place for place in (0, *queues.leaves)])
        taken = {slot for slot, _ in self._slots.values()}
        free = (slot for slot in count(1) if slot not in taken)
        for number, limit in wanted.items():
            slot, held = self._slots.get(number) or (next(free), None)
            if limit != held:
                lines += queues.set_slot(slot, limit.mbps, limit.priority, is_new=held is None)
                self._slots[number] = slot, limit
        devices.run_tc(self._shell, lines)

    def _load(self, tables: Tables, directory: Directory, wanted: Mapping[int, Limit], now: float) -> None:
        slots = {
            number: (self._slots[number][0], (limit.priority > 0) - (limit.priority < 0))
            for number, limit in wanted.items()
        }
        inputs = tables.number, directory.network, slots, slots and (tables.gateway, directory.members)
        if inputs == self._loaded_for and now < self._renew_at:
            return
        # An earlier run's table may be of another release, so the first load starts afresh.
        script = rules.DELETE if self._loaded_for is None else ""
        self._loaded_for, self._sorted, self._renew_at = inputs, slots, now + RENEW_S if slots else math.inf
        network = IPv6Network(directory.network)
        script += rules.counting(network, tables.number, self._ports)
        if self._queues and slots:
            script += rules.shaping(self._queues, network, owners_of(tables, directory, ()), slots)
        self._shell.change(["nft", "-f", "-"], stdin=script, timeout_s=60)
