"""OpenWrt's firewall, DNS and LAN, as far as the mesh's traffic depends on them."""

from collections.abc import Iterator
from ipaddress import IPv4Interface, IPv4Network, ip_network

from meshloom_agent.forwarding.names import DEVICE
from meshloom_agent.setup.steps import Change, Choices, Router, Step
from meshloom_agent.setup.store import UciPackage, read_file

_ZONE = "meshloom"
_HARMFUL_DEFAULTS = {
    "flow_offloading": "flow offloading bypasses the mesh's counters and its split over paths",
    "drop_invalid": "drop_invalid drops relayed packets, whose replies take another path",
}
_KEEP_LIST = "/lib/upgrade/keep.d/meshloom"
_KEPT = ("/etc/meshloom/", "/usr/bin/meshloom-agent", "/etc/init.d/meshloom-agent", _KEEP_LIST)


def network_steps(router: Router, choices: Choices) -> Iterator[Step]:
    firewall = UciPackage(router, "firewall")
    if firewall.exists:
        yield from _firewall_steps(router, firewall)
    yield from _dns_steps(router, choices, firewall)
    yield from _lan_steps(router)
    if read_file(router, _KEEP_LIST) is None and _KEPT[0] not in (
        read_file(router, "/etc/sysupgrade.conf") or ""
    ):
        keep = Change("file", _KEEP_LIST, "".join(f"{path}\n" for path in _KEPT))
        yield Step("a sysupgrade would delete the agent and its keys", (keep,), essential=False)


def _is_gateway(router: Router) -> bool:
    return any(prefix.endswith("/0") for prefix in router.config.settings.prefixes)


def _firewall_steps(router: Router, firewall: UciPackage) -> Iterator[Step]:
    zones = firewall.of_type("zone")
    zone = next((each for each in zones if DEVICE in each.words("device")), None)
    devices = (*router.config.port_names, DEVICE)
    if zone is None:
        zone, name = firewall.new_section("zone", _ZONE), _ZONE
        policies = dict.fromkeys(("input", "output", "forward"), "ACCEPT")
        yield Step(
            "the firewall has no zone for the mesh",
            firewall.differences(zone, name=name, device=devices, **policies),
        )
    else:
        name, listed = zone.get("name"), zone.words("device")
        if missing := [each for each in devices if each not in listed]:
            finding = f"the firewall's zone {name} lacks {', '.join(missing)}"
            yield Step(finding, firewall.differences(zone, device=(*listed, *missing)))
    names = {name, *(each.get("name") for each in zones)}
    present = {(each.get("src"), each.get("dest")) for each in firewall.of_type("forwarding")}
    for source, target in ("lan", name), (name, "lan"), *([(name, "wan")] if _is_gateway(router) else []):
        if source != target and {source, target} <= names and (source, target) not in present:
            section = firewall.new_section("forwarding", f"{source}_to_{target}")
            changes = firewall.differences(section, src=source, dest=target)
            yield Step(f"the firewall does not forward from {source} to {target}", changes, essential=False)
    for defaults in firewall.of_type("defaults"):
        for option, finding in _HARMFUL_DEFAULTS.items():
            if defaults.is_on(option):
                yield Step(finding, firewall.differences(defaults, **{option: "0"}))


def _dns_steps(router: Router, choices: Choices, firewall: UciPackage) -> Iterator[Step]:
    dhcp = UciPackage(router, "dhcp")
    for dnsmasq in dhcp.of_type("dnsmasq")[:1]:
        servers = dnsmasq.words("server")
        has_upstream = any(not each.startswith("/") for each in servers) or "nameserver" in (
            read_file(router, dnsmasq.get("resolvfile", "/tmp/resolv.conf.d/resolv.conf.auto")) or ""
        )
        if added := [each for each in choices.dns if each not in servers]:
            finding = f"dnsmasq does not ask {', '.join(added)}"
            yield Step(finding, dhcp.differences(dnsmasq, server=(*servers, *added)), essential=False)
        elif not has_upstream and not _is_gateway(router):
            finding = "dnsmasq has no server to ask, so this router's clients have no DNS"
            yield Step(
                finding, needs="give --dns with a gateway's LAN address or a public resolver", essential=False
            )
        if _is_gateway(router) and dnsmasq.is_on("localservice", default=True):
            finding = "dnsmasq on this gateway does not answer the other routers"
            wan = [each.get("input") for each in firewall.of_type("zone") if each.get("name") == "wan"]
            # Without the firewall's cover, it would answer the whole internet.
            if wan and set(wan) <= {"REJECT", "DROP"}:
                yield Step(finding, dhcp.differences(dnsmasq, localservice="0"), essential=False)
            else:
                yield Step(finding, needs="make the firewall's zone wan reject input first", essential=False)


def _lan_steps(router: Router) -> Iterator[Step]:
    lan = UciPackage(router, "network").sections.get("lan")
    prefixes = [ip_network(each) for each in router.config.settings.prefixes if not each.endswith("/0")]
    if lan is None or not lan.words("ipaddr"):
        return
    address = lan.words("ipaddr")[0]
    try:
        subnet = IPv4Interface(address if "/" in address else f"{address}/{lan.get('netmask', '32')}").network
    except ValueError:
        return
    if not any(isinstance(each, IPv4Network) and subnet.subnet_of(each) for each in prefixes):
        advice = "give each router's LAN a subnet of its own, and list it under prefixes in the config"
        yield Step(f"the mesh does not route to this router's LAN, {subnet}", needs=advice, essential=False)
