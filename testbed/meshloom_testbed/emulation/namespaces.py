"""The network namespaces of a testbed and the devices in them."""

from meshloom_testbed.emulation import kernel
from meshloom_testbed.emulation.inventory import BROKER_ADDRESS, Site

OUTSIDE = ("192.0.2.1", "2001:db8::1")
"""The host behind each gateway also has these addresses, and so stands for the internet."""

_PROMPT_IPV6 = {
    "ipv6/conf/default/disable_ipv6": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/addr_gen_mode": 0,
}
_ROUTER = {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1}


def namespace(site: Site, *, host: bool = False) -> str:
    return f"{'host' if host else 'router'}{site.index + 1}"


def build_management_network() -> None:
    """Set up the calling process's own namespace, where the broker and the controller run."""
    kernel.set_sysctls({"ipv4/ip_forward": 0})
    kernel.ip(
        [
            "link set lo up",
            # Without an address of its own, a bridge takes its lowest port's, which changes as nodes die.
            "link add management address 02:00:01:00:00:01 up type bridge",
            f"address add {BROKER_ADDRESS}/16 dev management",
        ]
    )


def build_site(site: Site, *, gateway: bool) -> list[int]:
    """Make a router and its host. Return a TAP descriptor for each of the router's ports."""
    router, host = namespace(site), namespace(site, host=True)
    kernel.ip(
        [f"netns add {router}", f"netns add {host}", *(_plug_into_bridge(site) if site.managed else ())]
    )
    with kernel.inside(host):
        kernel.set_sysctls(_PROMPT_IPV6)
    with kernel.inside(router):
        kernel.set_sysctls(_PROMPT_IPV6 | _ROUTER)
        taps = [kernel.open_tap(port.name) for port in site.ports]
        kernel.ip(_router_commands(site, gateway))
    with kernel.inside(host):
        kernel.ip(_host_commands(site, gateway))
    return taps


def remove_site(site: Site) -> None:
    names = (namespace(site), namespace(site, host=True))
    if site.managed:
        kernel.ip([f"link delete {namespace(site)}"])
    for name in names:
        kernel.kill_all_in(name)
    kernel.ip(f"netns delete {name}" for name in names)


def _plug_into_bridge(site: Site) -> list[str]:
    name, mac = namespace(site), bytes((2, 0, 2, 0, *divmod(site.index, 256))).hex(":")
    return [
        f"link add {name} up master management type veth peer name mgmt address {mac} netns {name}",
        # Routers reach the broker this way, but never each other.
        f"link set {name} type bridge_slave isolated on",
    ]


def _router_commands(site: Site, gateway: bool) -> list[str]:
    commands = [
        "link set lo up",
        f"link add lan up type veth peer name eth0 netns {namespace(site, host=True)}",
        *(f"address add {address} dev lan" for address in site.on_lan()),
        *(f"link set {port.name} address {port.mac} up" for port in site.ports),
    ]
    if site.managed:
        commands += [f"address add {site.management_address}/16 dev mgmt", "link set mgmt up"]
    if gateway:
        commands += _default_routes(site, via_host=True)
    return commands


def _host_commands(site: Site, gateway: bool) -> list[str]:
    return [
        "link set lo up",
        "link set eth0 up",
        *(f"address add {address} dev eth0" for address in site.on_lan(host=True)),
        *(f"address add {address} dev lo" for address in OUTSIDE if gateway),
        *_default_routes(site, via_host=False),
    ]


def _default_routes(site: Site, *, via_host: bool) -> list[str]:
    return [
        f"route add 0.0.0.0/0 via {site.address(host=via_host)}",
        f"route add ::/0 via {site.address(host=via_host, ipv6=True)}",
    ]
