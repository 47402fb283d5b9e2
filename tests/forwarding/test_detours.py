"""Real packets around cut links, with the tables that the controller lays out for the four routers."""

import socket
import struct
from contextlib import contextmanager
from ipaddress import IPv6Address, IPv6Network
from itertools import pairwise

import pytest

from meshloom_agent.addresses import label_address, link_local, segment_address, tunnel_address
from meshloom_agent.forwarding import names
from tests.forwarding.test_packets import INTERNET, RIGHT_HOST, ROUTER_4, add_internet, lossless_stream
from tests.support.diamond import DIRECTORY, LAN_PREFIXES, NEIGHBOURS, UPPER, hop, mac, with_prefixes
from tests.support.routers import exchange
from tests.support.waiting import eventually

pytestmark = pytest.mark.kernel

# The shortest paths take the upper side, like the planned one.
LINKS = [(1, 2, 50), (2, 4, 50), (1, 3, 20), (3, 4, 20)]
BOTH_WAYS = (UPPER, UPPER[::-1])
THE_LONG_WAY = (3, 1, 2, 4)
PLANS = [(BOTH_WAYS, ()), ((), ()), ((), (2, 4)), ((THE_LONG_WAY,), ())]
"""The routes and gateways of the tests that also run in the guest."""
LAID_OUT = {}
"""The guest is handed these tables, since importing the controller would take it a minute."""


def laid_out(mode, routes, gateways):
    if (mode, routes, gateways) not in LAID_OUT:
        from tests.support.layouts import cabled_layout

        LAID_OUT[mode, routes, gateways] = cabled_layout(LINKS, routes, gateways, mac=mac, mode=mode).tables
    return LAID_OUT[mode, routes, gateways]


def install(mesh, routes=BOTH_WAYS, gateways=(), directory=DIRECTORY):
    tables = laid_out(mesh.mode, routes, gateways)
    for number, router in mesh.routers.items():
        interfaces = {mac(number, other): f"to{other}" for other in NEIGHBOURS[number]}
        router.call(mesh.forwarders[number].apply, tables[f"n{number}"], directory, interfaces)
    return tables


def tell(mesh, *links):
    """Tell the routers that these links are down, and all others up."""
    for number, router in mesh.routers.items():
        down = frozenset(hop(number, b) for link in links for a, b in (link, link[::-1]) if a == number)
        router.call(mesh.forwarders[number].set_down, down)


@contextmanager
def cut(mesh, *links):
    """Lose every frame, with the carrier still up, as a radio link does."""
    ends = [(mesh.routers[a], f"to{b}") for link in links for a, b in (link, link[::-1])]
    for router, port in ends:
        router.run(f"tc qdisc add dev {port} root pfifo limit 0")
    tell(mesh, *links)
    try:
        yield
    finally:
        for router, port in ends:
            router.run(f"tc qdisc del dev {port} root")
        tell(mesh)


def frames_for(mesh, source, address):
    """Send one packet that cannot arrive, and count the frames that it makes."""

    def sent():
        counts = (router.sent_packets() for router in mesh.routers.values())
        return sum(count for each in counts for port, count in each.items() if port.startswith("to"))

    before = sent()
    source.udp(address).sendto(b"x", (address, 9))
    return sent() - before


def test_full_size_packets_go_around_a_cut_at_the_source_and_at_a_relay(mesh):
    for routes in (BOTH_WAYS, ()):
        install(mesh, routes)
        for link in ((1, 2), (2, 4)):
            with cut(mesh, link):
                assert [exchange(mesh.left, mesh.right, to) for to in RIGHT_HOST] == [
                    "192.168.1.2",
                    "fd00:1::2",
                ]
                assert exchange(mesh.routers[1], mesh.routers[4], ROUTER_4[0]) == "10.0.0.1"


def test_taking_a_detour_and_giving_way_to_the_repair_lose_no_packet(mesh):
    install(mesh)
    with lossless_stream(mesh.left, mesh.right, RIGHT_HOST[0]):
        for link in ((1, 2), (2, 4)):
            before = mesh.routers[3].sent_packets()["to4"]
            tell(mesh, link)
            install(mesh)
            assert mesh.routers[3].sent_packets()["to4"] > before
            tell(mesh)


def test_a_second_failure_on_the_detour_makes_no_loop(mesh):
    install(mesh)
    with cut(mesh, (2, 4), (3, 4)):
        assert frames_for(mesh, mesh.left, RIGHT_HOST[0]) < 20


def test_traffic_for_a_dead_gateway_goes_to_another_and_its_own_does_not_loop(mesh):
    directory = with_prefixes(2, "0.0.0.0/0", "::/0", directory=add_internet(mesh))
    install(mesh, (), (2, 4), directory)
    with cut(mesh, (1, 2), (2, 4)):
        assert [exchange(mesh.left, mesh.right, to) for to in INTERNET] == ["192.168.1.2", "fd00:1::2"]
        assert frames_for(mesh, mesh.left, "10.0.0.2") < 20
    with cut(mesh, (1, 2), (2, 4), (3, 4)):
        assert frames_for(mesh, mesh.left, INTERNET[0]) < 20


def test_beside_babeld_plans_come_first_and_what_has_no_live_path_follows_its_routes(mesh):
    mesh.restart(beside_babeld=True)
    for nodes, lan in (((1, 3, 4), 4), ((4, 3, 1), 1)):
        for here, there in pairwise(nodes):
            via = f"via inet6 {link_local(mac(there, here))} dev to{there} proto {names.BABEL_PROTOCOL}"
            mesh.routers[here].ip(*(f"route add {prefix} {via}" for prefix in LAN_PREFIXES[lan]))
    for here, lan, there in ((2, 4, 1), (2, 1, 4)):
        via = f"via inet6 {link_local(mac(there, here))} dev to{there} proto {names.BABEL_PROTOCOL}"
        mesh.routers[here].ip(*(f"route add {prefix} {via}" for prefix in LAN_PREFIXES[lan]))
    # These tables hold no detours.
    mesh.apply({UPPER: 1})
    before = mesh.routers[2].sent_packets()["to4"]
    with lossless_stream(mesh.left, mesh.right, RIGHT_HOST[0]):
        eventually(lambda: mesh.routers[2].sent_packets()["to4"] > before + 50)
    for link in ((1, 2), (2, 4)):
        with cut(mesh, link):
            assert [exchange(mesh.left, mesh.right, to) for to in RIGHT_HOST] == ["192.168.1.2", "fd00:1::2"]
    mesh.routers[1].ip("route del 192.168.4.0/24")
    with cut(mesh, (2, 4)):
        assert frames_for(mesh, mesh.left, RIGHT_HOST[0]) < 20


def test_an_srv6_packet_skips_its_segments_for_the_detour(mesh):
    """The packet is made by hand, since relays need no kernel that can send SRv6."""
    (planned,) = install(mesh, (THE_LONG_WAY,))["n3"].flows[0].paths
    network = IPv6Network(DIRECTORY.network)
    segments = [
        *(segment_address(network, each) for each in planned.hops[:-1]),
        label_address(network, 4, planned.label),
    ]
    server = mesh.right.udp(RIGHT_HOST[0])
    udp = struct.pack("!4H", 9, server.getsockname()[1], 1480, 0) + bytes(1472)
    header = struct.pack("!BxH4xBB2x", 0x45, 1500, 64, 17) + bytes([10, 0, 0, 3, 192, 168, 4, 2])
    checksum = -sum(struct.unpack("!10H", header)) % 0xFFFF
    srh = bytes([4, 6, 4, 2, 2, 0, 0, 0]) + b"".join(IPv6Address(each).packed for each in reversed(segments))
    payload = srh + header[:10] + checksum.to_bytes(2) + header[12:] + udp
    ends = IPv6Address(tunnel_address(network, 3)).packed + IPv6Address(segments[0]).packed
    packet = struct.pack("!IHBB", 6 << 28, len(payload), 43, 64) + ends + payload
    sender = mesh.routers[3].socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_RAW)
    for number, router in mesh.routers.items():
        router.ip(*(f"link set to{other} mtu {names.MAX_PORT_MTU}" for other in NEIGHBOURS[number]))
    for links in ([], [(1, 2)], [(2, 4)]):
        with cut(mesh, *links):
            sender.sendto(packet, (segments[0], 0))
            assert len(server.recv(2000)) == 1472
