"""Real packets through four routers, all with strict reverse-path filtering."""

import socket
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from meshloom_agent.forwarding import names
from tests.support.diamond import LOWER, UPPER, with_prefixes
from tests.support.routers import exchange, family_of
from tests.support.waiting import eventually

pytestmark = pytest.mark.kernel

ROUTER_4 = ("10.0.0.4", "fd00::4")
RIGHT_HOST = ("192.168.4.2", "fd00:4::2")
INTERNET = ("203.0.113.9", "2001:db8::9")
SEVENTY_THIRTY = {UPPER: 70, LOWER: 30}


def upper_share(mesh, source, address, flows, packets_each):
    """Send to the right-hand host, see every packet arrive, and return the share that router 2 relayed."""
    exchange(source, mesh.right, address)
    server = mesh.right.udp(address)
    before = [mesh.routers[relay].sent_packets()["to4"] for relay in (2, 3)]
    client = source.udp(address)
    servers = [server, *(mesh.right.udp(address) for _ in range(flows - 1))]
    for server in servers:
        for _ in range(packets_each):
            client.sendto(b"x", (address, server.getsockname()[1]))
            server.recv(10)
        server.close()
    upper, lower = (mesh.routers[relay].sent_packets()["to4"] - before[relay - 2] for relay in (2, 3))
    return upper / (upper + lower)


@contextmanager
def lossless_stream(source, target, address):
    exchange(source, target, address)
    server, client, stop, sent = target.udp(address), source.udp(address), threading.Event(), []

    def send():
        while not stop.is_set():
            began = time.thread_time()
            for _ in range(5):
                sent.append(len(sent).to_bytes(4))
                client.sendto(sent[-1], (address, server.getsockname()[1]))
            # An emulated processor is slow, and must have time left for the change that is under test.
            time.sleep(max(0.001, 12 * (time.thread_time() - began)))

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        stop.set()
        sender.join()
    assert len(sent) > 20
    assert sorted(server.recv(10) for _ in sent) == sent


def add_internet(mesh):
    mesh.right.ip(*(f"address replace {address} dev lo" for address in INTERNET))
    mesh.routers[4].ip(*(f"route replace default via {address}" for address in RIGHT_HOST))
    return with_prefixes(4, "0.0.0.0/0", "::/0")


def test_full_size_packets_cross_from_routers_and_hosts_on_trees_and_on_flows(mesh):
    for weights in (None, SEVENTY_THIRTY):
        mesh.apply(weights)
        for target, addresses in ((mesh.routers[4], ROUTER_4), (mesh.right, RIGHT_HOST)):
            assert [exchange(mesh.routers[1], target, to) for to in addresses] == ["10.0.0.1", "fd00::1"]
            assert [exchange(mesh.left, target, to) for to in addresses] == ["192.168.1.2", "fd00:1::2"]
        assert exchange(mesh.routers[2], mesh.routers[3], "10.0.0.3") == "10.0.0.2"


def test_tcp_crosses_a_split_by_packet(mesh):
    mesh.apply(SEVENTY_THIRTY, split="packet")
    payload = bytes(range(256)) * 2000
    for source in (mesh.routers[1], mesh.left):
        for address in RIGHT_HOST:
            listener = mesh.right.socket(family_of(address), socket.SOCK_STREAM)
            listener.bind((address, 0))
            listener.listen()
            client = source.socket(family_of(address), socket.SOCK_STREAM)
            client.connect(listener.getsockname())
            threading.Thread(target=client.sendall, args=(payload,)).start()
            with listener.accept()[0] as server, server.makefile("rb") as stream:
                server.settimeout(30)
                assert stream.read(len(payload)) == payload


def test_flows_split_by_weight_and_each_keeps_to_one_path(mesh):
    mesh.apply(SEVENTY_THIRTY)
    for source in (mesh.routers[1], mesh.left):
        for address in RIGHT_HOST:
            assert upper_share(mesh, source, address, 700, 1) == pytest.approx(0.7, abs=0.09)
            assert abs(upper_share(mesh, source, address, 1, 300) - 0.5) > 0.45


def test_one_flow_splits_by_packet(mesh):
    mesh.apply({UPPER: 51, LOWER: 204}, split="packet")
    for source in (mesh.routers[1], mesh.left):
        for address in RIGHT_HOST:
            assert upper_share(mesh, source, address, 1, 500) == pytest.approx(0.2, abs=0.02)


def test_a_change_of_routes_and_a_restart_lose_no_packet(mesh):
    mesh.apply({UPPER: 1}, relayed=[UPPER])
    with (
        lossless_stream(mesh.left, mesh.right, RIGHT_HOST[0]),
        lossless_stream(mesh.routers[1], mesh.right, RIGHT_HOST[1]),
        lossless_stream(mesh.right, mesh.left, "192.168.1.2"),
    ):
        mesh.apply({UPPER: 1}, trees=(2, 3))
        mesh.apply(SEVENTY_THIRTY, trees=(3, 2), split="packet")
        mesh.restart()
        mesh.apply(SEVENTY_THIRTY, trees=(3, 2), split="packet")
        mesh.apply({LOWER: 1}, trees=(3, 2), nodes=[1])
        mesh.apply({LOWER: 1}, trees=(3,), relayed=[LOWER])
        mesh.apply(None, trees=(3,), relayed=[LOWER], nodes=[1])
    assert upper_share(mesh, mesh.left, RIGHT_HOST[0], 1, 300) < 0.05


def test_routers_in_label_mode_relay_and_receive_the_other_mode(mesh):
    mesh.apply(SEVENTY_THIRTY, mode="labels")
    with lossless_stream(mesh.left, mesh.right, RIGHT_HOST[0]):
        for number in (1, 4, 2, 3):
            mesh.apply(SEVENTY_THIRTY, nodes=[number])
        mesh.apply(SEVENTY_THIRTY, mode="labels")


def test_the_gateway_carries_the_default_route_over_a_split(mesh):
    directory = with_prefixes(2, "0.0.0.0/0", "::/0", directory=add_internet(mesh))
    mesh.apply(SEVENTY_THIRTY, directory, gateway=4, split="packet")
    for source in (mesh.routers[1], mesh.left):
        for address in INTERNET:
            assert upper_share(mesh, source, address, 1, 300) == pytest.approx(0.7, abs=0.03)
    for number in (2, 4):
        assert "default" not in mesh.routers[number].ip(f"route show table {names.PREFIX_TABLE}")


def test_the_mesh_takes_neither_connected_networks_nor_the_way_to_the_broker(mesh):
    directory = with_prefixes(4, "192.168.0.0/16", "172.16.0.0/12", directory=add_internet(mesh))
    router = mesh.routers[1]
    mesh.left.ip("address add 172.16.0.7 dev lo", "address add 198.51.100.53 dev lo")
    router.ip("route add default via 192.168.1.2")
    mesh.forwarders[1].keep_off_mesh("172.16.0.7")
    for _ in range(2):
        mesh.apply(None, directory, gateway=4)
        for address in ("192.168.1.2", "172.16.0.7", "198.51.100.53"):
            assert exchange(router, mesh.left, address) == "192.168.1.1"
        assert "meshloom0" in router.ip("route get 172.16.0.8")
        assert exchange(mesh.left, mesh.right, INTERNET[0]) == "192.168.1.2"
        mesh.restart()


def test_offered_bytes_count_what_enters_here_even_if_it_is_dropped(mesh):
    mesh.apply(SEVENTY_THIRTY)
    for source in (mesh.routers[1], mesh.left):
        for address in RIGHT_HOST:
            exchange(source, mesh.right, address, size=1000)
    exchange(mesh.left, mesh.routers[1], "10.0.0.1")
    assert mesh.offered(1) == {2: 0, 3: 0, 4: 4000}
    assert mesh.offered(4) == {1: 4000, 2: 0, 3: 0}
    assert not any(mesh.offered(2).values())

    mesh.apply(None, relayed=(), trees=(), nodes=[1])
    for source in (mesh.routers[1], mesh.left):
        with suppress(OSError):  # SRv6 tells a local sender that there is no route.
            source.udp("10.0.0.3").sendto(bytes(72), ("10.0.0.3", 9))
    eventually(lambda: mesh.offered(1) == {2: 0, 3: 200, 4: 4000})


def test_forwarding_outlives_a_loss_of_carrier_and_returns_after_a_port_was_down(mesh):
    mesh.apply({UPPER: 1})
    router, relay = mesh.routers[1], mesh.routers[2]
    relay.ip("link set dev to1 down")
    eventually(lambda: "NO-CARRIER" in router.ip("link show dev to2"))
    mesh.apply({UPPER: 1}, nodes=[2])
    relay.ip("link set dev to1 up")
    eventually(
        lambda: "state UP" in router.ip("link show dev to2") and "state UP" in relay.ip("link show dev to1")
    )
    mesh.apply({UPPER: 1}, nodes=[2])
    assert exchange(mesh.left, mesh.right, RIGHT_HOST[0]) == "192.168.1.2"


def test_tunnel_packets_are_taken_only_from_mesh_ports(mesh):
    mesh.apply()
    router = mesh.routers[1]
    server = router.udp("fd00::1", 7)
    udp = b"\0\7\0\7\0\x0a"
    inner = socket.inet_pton(socket.AF_INET6, "fd00::2") + socket.inet_pton(socket.AF_INET6, "fd00::1")

    def tunnel_packet(text):
        words = inner + b"\0\x11\0\x0a" + udp + text
        checksum = -int.from_bytes(words) % 0xFFFF
        return b"\x0c\0\0\2\0\0\1\0" + b"\x60\0\0\0\0\x0a\x11\x40" + inner + udp + checksum.to_bytes(2) + text

    label = "fd6d:6c6f:6f6d:1:1::2"
    for address in (label, "fd00:1::1", "192.168.1.1"):
        exchange(mesh.left, router, "fd00:1::1" if ":" in address else address)
        mesh.left.udp(address).sendto(tunnel_packet(b"no"), (address, names.UDP_PORT))
    mesh.routers[2].udp(label).sendto(tunnel_packet(b"ok"), (label, names.UDP_PORT))
    assert server.recv(10) == b"ok"


def test_a_packet_dies_between_two_routers_that_each_send_it_to_the_other(mesh):
    mesh.apply(None, with_prefixes(4, "10.9.0.0/16"), nodes=[1, 2, 3])
    mesh.apply(None, with_prefixes(1, "10.9.0.0/16"), nodes=[4])
    before = mesh.offered(1)[4]
    mesh.left.udp("10.9.0.1").sendto(bytes(972), ("10.9.0.1", 9))
    exchange(mesh.left, mesh.right, RIGHT_HOST[0], size=100)
    crossings = (mesh.offered(1)[4] - before) // 1000
    assert crossings == 1 if mesh.mode == "srv6" else 1 <= crossings <= 34


def test_a_smaller_mtu_fits_a_plain_cable_and_senders_are_told(mesh):
    mesh.restart(mtu=1444)
    mesh.apply()
    assert "mtu 1500" in mesh.routers[1].ip("link show dev to2")
    for address in RIGHT_HOST:
        exchange(mesh.left, mesh.right, address, size=1444)
        mesh.left.udp(address).sendto(bytes(1450), (address, 9))
        eventually(lambda address=address: "mtu 1444" in mesh.left.ip(f"route get {address}"))
