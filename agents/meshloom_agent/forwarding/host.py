"""Sets the sysctls, MTUs and addresses that forwarding needs, and records the old values to restore."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from meshloom_agent.addresses import link_local
from meshloom_agent.backends import BackendError
from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.observe import Link, packed
from meshloom_agent.shell import DryRunShell, Shell

_SYSCTLS = "/proc/sys/net"
_PLACEHOLDER = "127.77.0.1"
"""Even loose reverse-path filtering drops packets on an interface that has no IPv4 address at all."""


def run_batch(shell: Shell, family: int, lines: Sequence[str]) -> None:
    """Run many `ip` commands in one process. One that fails does not stop the rest."""
    if lines:
        shell.change(
            ["ip", f"-{family}", "-force", "-batch", "-"], stdin="\n".join(lines) + "\n", timeout_s=60
        )


def read_sysctl(name: str) -> str | None:
    try:
        return Path(_SYSCTLS, name).read_text().strip()
    except OSError:
        return None


class Host:
    """The router's settings other than routes and nft rules."""

    def __init__(self, shell: Shell, state_dir: str | os.PathLike[str]) -> None:
        self._shell = shell
        self._record = Path(state_dir, "forwarding.json")

    def prepare_ports(self, ports: Mapping[str, Link], mtu: int) -> None:
        """Give each port room for the tunnel's headers, and an address that neighbours can work out."""
        for name in ports:
            self._set(f"ipv6/conf/{name}/accept_dad", "0")
            self._set(f"ipv6/conf/{name}/disable_ipv6", "0")
        lines = []
        for name, link in ports.items():
            lines += self._link_local(name, link)
            if link.mtu < min(mtu, link.max_mtu):
                self._remember("mtu", name, str(link.mtu))
                lines.append(f"link set dev {name} mtu {min(mtu, link.max_mtu)}")
        run_batch(self._shell, 6, lines)

    def prepare_tunnel(self, link: Link | None, source: str, mtu: int) -> bool:
        """Create or correct the tunnel device. Return whether anything changed."""
        device = f"dev {names.DEVICE}"
        if link and not link.is_tunnel:
            raise BackendError(f"{names.DEVICE} exists and is not Meshloom's tunnel: rename or delete it")
        lines = [] if link else [f"link add name {names.DEVICE} {names.DEVICE_TYPE}"]
        if not link or not link.is_up or link.mtu != mtu:
            lines.append(f"link set {device} mtu {mtu} up")
        run_batch(self._shell, 6, lines)
        self._set(f"ipv6/conf/{names.DEVICE}/disable_ipv6", "0")
        # Or SRv6 would take any other address of the router's as its source, and could not be counted.
        self._set(f"ipv6/conf/{names.DEVICE}/use_oif_addrs_only", "1")
        present = [own.text for own in link.addresses if own.is_global and ":" in own.text] if link else []
        renumbering = [f"address del {own}/128 {device}" for own in present if packed(own) != packed(source)]
        if not (link and link.find(source)):
            # SRv6 needs a source address. It is marked deprecated, so that programs do not pick it.
            renumbering.insert(0, f"address add {source}/128 {device} nodad noprefixroute preferred_lft 0")
        run_batch(self._shell, 6, renumbering)
        return bool(lines or renumbering)

    def enable_forwarding(self, receivers: Mapping[str, Link], advertised_on: Iterable[str]) -> None:
        """`receivers` are the interfaces on which packets come out of a tunnel."""
        if read_sysctl("ipv6/conf/all/forwarding") == "0":
            # Turning forwarding on would take these interfaces' default routes away.
            for name in advertised_on:
                if read_sysctl(f"ipv6/conf/{name}/accept_ra") == "1":
                    self._set(f"ipv6/conf/{name}/accept_ra", "2")
            self._set("ipv6/conf/all/forwarding", "1")
        self._set("ipv4/ip_forward", "1")
        self._set("ipv6/conf/all/seg6_enabled", "1")
        # The stricter of an interface's filter and that of "all" holds, unless the interface's is loose.
        filters = read_sysctl("ipv4/conf/all/rp_filter") != "0"
        lines = []
        for name, link in receivers.items():
            self._set(f"ipv4/conf/{name}/forwarding", "1")
            self._set(f"ipv4/conf/{name}/rp_filter", "2" if filters else "0")
            if name != names.DEVICE:
                self._set(f"ipv6/conf/{name}/seg6_enabled", "1")
            if filters and not any("." in address.text for address in link.addresses):
                self._remember("address", f"{_PLACEHOLDER}/32 {name}", "")
                lines.append(f"address add {_PLACEHOLDER}/32 dev {name} scope host")
        run_batch(self._shell, 4, lines)

    def restore(self, links: Mapping[str, Link]) -> None:
        record = self._load()
        for entry, original in reversed(record.items()):
            kind, _, subject = entry.partition(" ")
            if kind == "sysctl" and read_sysctl(subject) not in (None, original):
                self._shell.write(f"{_SYSCTLS}/{subject}", original)
            elif kind == "mtu" and subject in links:
                self._shell.change(["ip", "link", "set", "dev", subject, "mtu", original])
            elif kind == "address":
                address, _, name = subject.partition(" ")
                if name in links and links[name].find(address.partition("/")[0]):
                    self._shell.change(["ip", "address", "del", address, "dev", name])
        if not isinstance(self._shell, DryRunShell):
            self._record.unlink(missing_ok=True)

    def _link_local(self, name: str, link: Link) -> list[str]:
        try:
            address = link_local(link.mac)
        except ValueError:
            raise BackendError(f"{name} has no MAC address, so it cannot be a mesh port") from None
        present = link.find(address)
        if present and present.is_usable:
            return []
        if present is None and read_sysctl(f"ipv6/conf/{name}/addr_gen_mode") != "0":
            # In mode 0 the kernel would make this same address, so it stays when the agent goes.
            self._remember("address", f"{address}/64 {name}", "")
        waiting = [f"address del {address}/64 dev {name}"] if present else []
        return [*waiting, f"address replace {address}/64 dev {name} nodad"]

    def _set(self, name: str, value: str) -> None:
        present = read_sysctl(name)
        if present not in (None, value):
            self._remember("sysctl", name, str(present))
            self._shell.write(f"{_SYSCTLS}/{name}", value)

    def _remember(self, kind: str, subject: str, original: str) -> None:
        """Record the original value before it is changed, so that a crash cannot lose it."""
        record = self._load()
        if f"{kind} {subject}" in record or isinstance(self._shell, DryRunShell):
            return
        draft = self._record.with_suffix(".new")
        try:
            self._record.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps(record | {f"{kind} {subject}": original}, indent=1))
            draft.replace(self._record)
        except OSError as error:
            raise BackendError(f"cannot write {self._record}: {error.strerror}") from None

    def _load(self) -> dict[str, str]:
        # Without the record only `clean` suffers, so a damaged one must not stop forwarding.
        with suppress(OSError, ValueError, AttributeError):
            return {key: str(value) for key, value in json.loads(self._record.read_text()).items()}
        return {}
