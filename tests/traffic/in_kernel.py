"""Checks of the shaper with real packets. They run here by labels, and in the guest by SRv6."""

import socket
import time
from contextlib import suppress
from select import select

from meshloom_agent.shell import Shell
from meshloom_agent.traffic.kernel import KernelShaper
from meshloom_schemas.wire import Limit
from tests.support.diamond import DIRECTORY, LOWER, NEIGHBOURS, UPPER, tables_for
from tests.support.routers import exchange, family_of
from tests.support.waiting import eventually

RIGHT_HOST = ("192.168.4.2", "fd00:4::2")
PACKET = 1000
SO_SNDBUFFORCE = 32


class Shaped:
    """A diamond whose routers all have a shaper. Traffic from 1 to 4 is split over both sides."""

    def __init__(self, mesh):
        self.mesh, self.now, self.shapers = mesh, 0.0, {}
        mesh.apply({UPPER: 1, LOWER: 1})
        for address in RIGHT_HOST:
            exchange(mesh.left, mesh.right, address)
        for number in 1, 4:
            self.restart(number)
            self.limit(number=number)

    def restart(self, number=1, shell=None, **options):
        ports = [f"to{other}" for other in NEIGHBOURS[number]]
        self.shapers[number] = KernelShaper(shell or Shell(), ports, **options)

    def limit(self, *limits, number=1):
        tables = tables_for(number, mode=self.mesh.mode)
        self.mesh.routers[number].call(self.shapers[number].apply, tables, DIRECTORY, limits, self.now)

    def read(self, number, what):
        return self.mesh.routers[number].call(getattr(self.shapers[number], what))

    def burst(self, address, packets, source=None, port=0):
        """Send packets at once, and return the socket that gets them."""
        server, client = self.mesh.right.udp(address, port), (source or self.mesh.left).udp(address)
        payload = bytes(PACKET - (48 if ":" in address else 28))
        for _ in range(packets):
            client.sendto(payload, (address, server.getsockname()[1]))
        return server

    def passed(self, address, packets, source=None):
        """Return how many packets of a burst arrive, and how long they took."""
        began, server, count = time.monotonic(), self.burst(address, packets, source), 0
        eventually(lambda: not any(queue.waiting for queue in self.read(1, "queues").values()))
        seconds = time.monotonic() - began
        server.settimeout(0.2)
        with suppress(TimeoutError):
            while server.recv(PACKET):
                count += 1
        return count, seconds

    def state(self):
        router = self.mesh.routers[1]
        return [router.run(each) for each in ("tc qdisc show", "nft list tables", "ip -brief link")]


def check_arrivals_count_by_source_without_headers(shaped):
    before = shaped.read(4, "arrived_bytes").get(1, 0)
    servers = [shaped.burst(address, 5) for address in RIGHT_HOST]
    shaped.burst(RIGHT_HOST[0], 3, shaped.mesh.routers[2])
    for server in servers:
        server.recv(PACKET)
    eventually(lambda: shaped.read(4, "arrived_bytes") == {1: before + 10 * PACKET, 2: 3 * PACKET}, 20)


def check_a_limit_holds_for_hosts_and_the_router_and_is_lifted(shaped):
    shaped.limit(Limit(4, 1.0))
    assert shaped.shapers[1].problem == ""
    total = 0
    for source, address in zip(
        (None, None, shaped.mesh.routers[1]), (*RIGHT_HOST, RIGHT_HOST[0]), strict=True
    ):
        count, seconds = shaped.passed(address, 100, source)
        assert 5 <= count <= 4 + seconds * 1e6 / 8 / PACKET
        total += count
    (queue,) = shaped.read(1, "queues").values()
    assert 0 < queue.drops <= 300 - total  # The class does not see all that fq_codel drops.
    assert total * PACKET <= queue.sent_bytes <= total * PACKET * 1.02
    shaped.limit(Limit(4, 1000.0))
    assert shaped.passed(RIGHT_HOST[0], 100)[0] == 100
    for _ in range(2):
        shaped.limit()
    assert shaped.passed(RIGHT_HOST[0], 100)[0] == 100
    assert "class" not in "".join(
        shaped.mesh.routers[1].run(f"tc class show dev {line.split()[4]}")
        for line in shaped.state()[0].splitlines()
        if "htb" in line
    )


def check_ssh_and_a_new_flow_pass_a_full_queue(shaped):
    shaped.limit(Limit(4, 0.05))
    address = RIGHT_HOST[0]
    listener = shaped.mesh.right.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind((address, 22))
    listener.listen()
    client = shaped.mesh.left.socket(socket.AF_INET, socket.SOCK_STREAM)
    shaped.burst(address, 100)
    # A new flow may hash to the flood's queue, but not all of these will.
    assert select([shaped.burst(address, 1) for _ in range(6)], [], [], 20)[0]
    assert shaped.read(1, "queues")[4].waiting
    for _ in range(40):
        shaped.burst(address, 8)
    client.connect((address, 22))
    client.send(b"hello")
    assert listener.accept()[0].recv(10) == b"hello"
    assert shaped.read(1, "queues")[4].waiting > 10, "ssh waited for the floods"
    shaped.limit(Limit(4, 1000.0))
    client.close()
    shaped.passed(address, 1)


def check_priorities_reach_the_relays_in_the_outer_header(shaped):
    last = shaped.mesh.routers[4]
    rules = "".join(
        f"ip6 daddr {DIRECTORY.network} ip6 dscp {name} meta length > {PACKET} counter;"
        for name in ("cs5", "cs1")
    )
    last.run(
        "nft -f -", f"table inet seen {{ chain c {{ type filter hook prerouting priority -200; {rules} }}; }}"
    )

    def seen():
        lines = last.run("nft list table inet seen").splitlines()
        return [int(line.split()[-3]) for line in lines if "counter" in line]

    for priority, packets in (3, 2), (0, 1), (-1, 3):
        shaped.limit(Limit(4, 100.0, priority))
        for address in RIGHT_HOST:
            assert shaped.passed(address, packets)[0] == packets
    assert seen() == [4, 6], seen()


def check_tcp_with_offloading_crosses_a_limit(shaped):
    shaped.limit(Limit(4, 8.0))
    for address in RIGHT_HOST:
        listener = shaped.mesh.right.socket(family_of(address), socket.SOCK_STREAM)
        listener.bind((address, 0))
        listener.listen()
        client = shaped.mesh.left.socket(family_of(address), socket.SOCK_STREAM)
        client.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 20)
        client.connect(listener.getsockname())
        began = time.monotonic()
        client.sendall(bytes(200_000))
        with listener.accept()[0] as server:
            assert len(server.recv(200_000, socket.MSG_WAITALL)) == 200_000
        assert time.monotonic() - began > 0.17


def check_clean_leaves_nothing(shaped):
    shaped.limit(Limit(4, 1.0, 1))
    assert "htb" in str(shaped.state())
    shaped.restart()
    shaped.read(1, "remove")
    assert not [word for word in ("htb", "clsact", "meshloom1", "traffic") if word in str(shaped.state())]
    assert shaped.passed(RIGHT_HOST[0], 100)[0] == 100


CHECKS = [check for name, check in list(globals().items()) if name.startswith("check_")]
