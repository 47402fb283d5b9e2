"""The forwarder for real routers. Each pass reads the kernel, and changes only what differs."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from ipaddress import IPv6Network, ip_address

from meshloom_agent.addresses import tunnel_address
from meshloom_agent.backends import BackendError
from meshloom_agent.forwarding import names, prefixes, routes, ruleset
from meshloom_agent.forwarding.changes import Changes, compare
from meshloom_agent.forwarding.detours import detours_for
from meshloom_agent.forwarding.diagnosis import Lack, diagnose
from meshloom_agent.forwarding.host import Host, run_batch
from meshloom_agent.forwarding.observe import (
    FAMILIES,
    Link,
    Routing,
    read_links,
    read_routing,
    read_ruleset,
)
from meshloom_agent.forwarding.routes import KernelSpec
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_agent.traffic import counters
from meshloom_schemas.wire import Directory, Hop, Tables

_PORT_NAME = re.compile(r"[0-9A-Za-z_][0-9A-Za-z_.-]{0,14}")


class KernelForwarder:
    def __init__(
        self,
        shell: Shell,
        ports: Sequence[str],
        state_dir: str | os.PathLike[str],
        mtu: int = 1500,
        *,
        beside_babeld: bool = False,
    ) -> None:
        """`ports` names the mesh interfaces, and `mtu` is the largest packet that the mesh carries."""
        for name in ports:
            if not _PORT_NAME.fullmatch(name):
                raise ValueError(f"{name!r} is no interface name")
        self._shell = shell
        self._ports = tuple(ports)
        self._mtu = mtu
        self._beside_babeld = beside_babeld
        self._down: frozenset[Hop] = frozenset()
        self._applied: KernelSpec | None = None
        self._host = Host(shell, state_dir)
        self._broker: str | None = None
        self._counts: Mapping[int, int] = {}
        self._loaded: tuple[int, int] | None = None
        """Hashes of the nft script that was last loaded, and of the kernel's listing of it."""
        self._settled: int | None = None
        """A hash of all that the last pass saw, if it found nothing to do."""

    def prepare(self) -> None:
        """Make the ports ready for probes. A port that is absent is skipped."""
        self._host.prepare_ports(self._own(read_links(self._shell)), self._mtu + names.LABEL_OVERHEAD)

    def keep_off_mesh(self, address: str) -> None:
        """From the next pass on, route the router's own packets for this address outside the mesh."""
        self._broker = str(ip_address(address.partition("%")[0]))

    def apply(self, tables: Tables, directory: Directory, interfaces: Mapping[str, str]) -> None:
        try:
            self._reconcile(tables, directory, interfaces)
        except BackendError:
            # A port may have gone down between reading and writing, as it can during a retune.
            self._reconcile(tables, directory, interfaces)

    def set_down(self, hops: frozenset[Hop]) -> None:
        """Traffic is being lost meanwhile, so this reads nothing and writes only what the detours change."""
        self._down, old = hops, self._applied
        if old is None:
            return
        new = self._applied = replace(old, detours=detours_for(old.tables, hops, old.gateways))
        if new.detours == old.detours:
            return
        self._settled = None
        self._shell.change(["nft", "-f", "-"], stdin=ruleset.swap_script(new))
        numbers = {number for spec in (old, new) for number, _ in spec.detours.broken()}
        for family in FAMILIES:
            before = set(routes.prefix_routes(old, family, numbers))
            after = routes.prefix_routes(new, family, numbers)
            run_batch(self._shell, family, [f"route replace {each}" for each in after if each not in before])

    def offered_bytes(self) -> Mapping[int, int]:
        # The table may be gone for a moment, and the last counts then stand.
        self._counts = counters.offered_bytes() or self._counts
        return self._counts

    def remove(self) -> None:
        """Take away all that any run of the agent added, and put the router's settings back."""
        for family in FAMILIES:
            run_batch(self._shell, family, compare(read_routing(self._shell, family), family).removals)
        links = read_links(self._shell)
        if links.pop(names.DEVICE, None):
            self._shell.change(["ip", "link", "del", "dev", names.DEVICE])
        self._host.restore(links)
        self._shell.change(["nft", "-f", "-"], stdin=ruleset.DELETE)
        self._loaded = self._settled = self._applied = None

    def diagnose(self) -> list[Lack]:
        return diagnose(self._shell, self._ports, self._mtu)

    def _reconcile(self, tables: Tables, directory: Directory, interfaces: Mapping[str, str]) -> None:
        links = read_links(self._shell)
        held = {family: read_routing(self._shell, family) for family in FAMILIES}
        listing = read_ruleset(self._shell)
        wanted = (tables, directory, self._broker, self._down, *interfaces.items())
        seen = hash((wanted, _fingerprint(listing), *links.items(), *held.values()))
        is_dry = isinstance(self._shell, DryRunShell)
        if seen == self._settled:
            if not is_dry:
                self._set_up_host(tables, links, held[6])
            return
        try:
            spec = self._spec(tables, directory, interfaces, links, held)
            self._applied = spec
            changed = self._change(spec, links, held, listing)
        except ValueError as error:
            raise BackendError(f"unusable tables: {error}") from None
        self._settled = seen if is_dry or not changed else None

    def _change(
        self, spec: KernelSpec, links: Mapping[str, Link], held: Mapping[int, Routing], listing: str | None
    ) -> bool:
        """Add routes, swap the nft table, then remove old routes. Return whether anything changed."""
        changes = {family: _changes(spec, family, held[family], self._broker) for family in FAMILIES}
        script = hash(ruleset.script(spec, self._ports, {}))
        needs_load = self._loaded != (script, _fingerprint(listing))
        if listing is None:
            # The filter for tunnel packets must be in place before the tunnel's socket opens.
            self._load(spec, script, "")
        source = tunnel_address(spec.network, spec.tables.number)
        made_tunnel = self._host.prepare_tunnel(links.get(names.DEVICE), source, self._mtu)
        self._set_up_host(spec.tables, read_links(self._shell) if made_tunnel else links, held[6])
        # IPv4 prefixes rely on IPv6 labels.
        for family in (6, 4):
            run_batch(self._shell, family, changes[family].additions)
        if needs_load and listing is not None:
            self._load(spec, script, listing)
        for family in (4, 6):
            run_batch(self._shell, family, changes[family].removals)
        return needs_load or made_tunnel or any(each.additions or each.removals for each in changes.values())

    def _spec(
        self,
        tables: Tables,
        directory: Directory,
        interfaces: Mapping[str, str],
        links: Mapping[str, Link],
        held: Mapping[int, Routing],
    ) -> KernelSpec:
        addresses = [
            address
            for name, link in links.items()
            for address in link.addresses
            if address.is_global and name != names.DEVICE
        ]
        local = [*(address.text for address in addresses), *held[4].main_prefixes, *held[6].main_prefixes]
        babel = [*held[4].babel_prefixes, *held[6].babel_prefixes]
        local, spare = (local, babel) if self._beside_babeld else ([*local, *babel], [])
        gateways = prefixes.gateways_in(directory)
        usable = [address.text for address in addresses if address.is_usable]
        own = prefixes.own_prefixes(tables, directory)
        up = {name: link for name, link in self._own(links).items() if link.is_up}
        # A radio that failed one reading is missing from `interfaces`, but must not lose its routes.
        ports = {link.mac: name for name, link in up.items()}
        ports.update((mac, name) for mac, name in interfaces.items() if name in up)
        return KernelSpec(
            tables=tables,
            network=IPv6Network(directory.network),
            owners=prefixes.owners_of(tables, directory, local, spare),
            paths=routes.paths_by_destination(tables),
            ports=ports,
            sources={family: prefixes.source_address(family, own, usable) for family in FAMILIES},
            mtu=self._mtu,
            gateways=gateways,
            detours=detours_for(tables, self._down, gateways),
            beside_babeld=self._beside_babeld,
        )

    def _set_up_host(self, tables: Tables, links: Mapping[str, Link], held: Routing) -> None:
        ports = self._own(links)
        mtu = names.MAX_PORT_MTU if tables.mode == "srv6" else self._mtu + names.LABEL_OVERHEAD
        self._host.prepare_ports(ports, mtu)
        tunnel = {name: link for name, link in links.items() if name == names.DEVICE}
        self._host.enable_forwarding(ports | tunnel, held.advertised_on)

    def _load(self, spec: KernelSpec, script: int, listing: str) -> None:
        text = ruleset.script(spec, self._ports, ruleset.counts_in(listing))
        self._shell.change(["nft", "-f", "-"], stdin=text, timeout_s=60)
        self._loaded = script, _fingerprint(read_ruleset(self._shell))

    def _own(self, links: Mapping[str, Link]) -> dict[str, Link]:
        return {name: links[name] for name in self._ports if name in links}


def _changes(spec: KernelSpec, family: int, held: Routing, broker: str | None) -> Changes:
    rules = routes.rules(spec, family, broker)
    if broker is None:
        # A restarted agent needs its predecessor's rule to reach the broker at all.
        rules |= {rule for rule in held.rules if rule.startswith(routes.BROKER_RULE)}
    neighbours = routes.neighbours(spec) if family == 6 else set()
    return compare(held, family, routes.routes(spec, family), rules, neighbours)


def _fingerprint(listing: str | None) -> int:
    return hash(listing and ruleset.without_counts(listing))
