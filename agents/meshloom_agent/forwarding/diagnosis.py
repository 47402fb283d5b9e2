"""Finds out what a router lacks for forwarding, by trying each feature in a way that carries no traffic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from meshloom_agent.backends import BackendError
from meshloom_agent.forwarding import names
from meshloom_agent.forwarding.host import read_sysctl, run_batch
from meshloom_agent.forwarding.observe import read_links, read_routing
from meshloom_agent.shell import Shell, find_tool

_PROBE_DEVICE = "meshloom-probe"
_NOWHERE = "100::1"
"""From the block that is set aside for discarding."""
_PROBE_ROUTE = f"{_NOWHERE} table {names.TABLES.stop}"
_PROBE_RULE = f"pref 32707 to {_NOWHERE} lookup {names.TABLES.stop}"
_PROBE_RULESET = """
table inet meshloom_probe {
  counter bytes_seen {}
  map counters { type ipv4_addr : counter; flags interval; }
  set hops { type ipv6_addr; flags dynamic, timeout; timeout 1s; }
  chain probe {
    type route hook output priority 0
    counter name ip daddr map @counters
    update @hops { rt ip6 nexthop }
    exthdr frag missing jhash ip6 saddr mod 2 vmap { 0 : accept }
    numgen inc mod 2 vmap { 0 : accept }
  }
}
"""


@dataclass(frozen=True, slots=True)
class Lack:
    """A feature that forwarding needs and this router is missing."""

    text: str
    fatal: bool = True
    """Otherwise forwarding works, within the limit that the text names."""


def diagnose(shell: Shell, ports: Sequence[str], mtu: int) -> list[Lack]:
    missing = [
        Lack(f"{tool} is not installed (Debian: {debian}; OpenWrt: {openwrt})")
        for tool, debian, openwrt in (("ip", "iproute2", "ip-full"), ("nft", "nftables", "nftables-json"))
        if find_tool(tool) is None
    ]
    if read_sysctl("ipv6/conf/all/forwarding") is None:
        missing.append(Lack("the kernel has no IPv6, which carries all mesh traffic"))
    if missing:
        return missing
    try:
        links = read_links(shell)
        for family in (4, 6):
            read_routing(shell, family)
    except BackendError as error:
        return [Lack(f"cannot read routes and rules, which takes iproute2 5.3 or newer (ip-full): {error}")]
    needed = mtu + names.LABEL_OVERHEAD
    narrow = [
        Lack(
            f"{name} allows an MTU of {links[name].max_mtu}, and {mtu}-byte packets need {needed}: "
            f"set mtu = {links[name].max_mtu - names.LABEL_OVERHEAD} on every router"
        )
        for name in ports
        if name in links and links[name].max_mtu < needed
    ]
    return [*narrow, *_missing_features(shell)]


def _missing_features(shell: Shell) -> Iterator[Lack]:
    if error := _try(shell, f"rule add {_PROBE_RULE}", f"rule del {_PROBE_RULE}"):
        if "not permitted" in error:
            yield Lack("no permission to change routes: run as root, or with CAP_NET_ADMIN")
            return
        yield Lack(f"the kernel has no policy routing (CONFIG_IPV6_MULTIPLE_TABLES): {error}")
    tunnel = f"link add name {_PROBE_DEVICE} type vxlan external gpe dstport {names.UDP_PORT + 1}"
    if error := _try(shell, tunnel, f"link del dev {_PROBE_DEVICE}"):
        yield Lack(f"the kernel has no VXLAN-GPE (OpenWrt: kmod-vxlan): {error}")
    if error := _try_route(shell, f"encap ip6 id 1 dst {_NOWHERE}"):
        yield Lack(f"the kernel has no route encapsulation (CONFIG_LWTUNNEL): {error}")
    elif _try_route(shell, f"encap seg6 mode encap segs {_NOWHERE}"):
        text = "the kernel cannot send SRv6 (CONFIG_IPV6_SEG6_LWTUNNEL), so only the mode 'labels' works"
        yield Lack(text, fatal=False)
    try:
        shell.read(["nft", "--check", "-f", "-"], stdin=_PROBE_RULESET)
    except BackendError as refusal:
        yield Lack(
            f"nftables lacks counters, dynamic sets, jhash or numgen (OpenWrt: kmod-nft-core): {refusal}"
        )


def _try_route(shell: Shell, encapsulation: str) -> str | None:
    # A throw route needs no interface that is up.
    return _try(shell, f"route replace throw {_PROBE_ROUTE} {encapsulation}", f"route del {_PROBE_ROUTE}")


def _try(shell: Shell, action: str, undoing: str) -> str | None:
    """Return the error message of `ip` if the action fails."""
    try:
        run_batch(shell, 6, [action])
        run_batch(shell, 6, [undoing])
    except BackendError as error:
        return str(error)
    return None
