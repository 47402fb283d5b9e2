"""The relay, the dialler and the packet limit, on loopback sockets."""

import os
import socket
import threading
import time
from contextlib import ExitStack, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshloom_agent import log
from meshloom_agent.daemon import probe_repeater, relay
from meshloom_agent.daemon.loop import Loop
from meshloom_agent.daemon.stream import PacketLimit
from meshloom_agent.daemon.upstream import BrokerAddress, Dial
from meshloom_agent.outputs import SendHello
from meshloom_schemas.wire import Hello


class Bench:
    def __init__(self, stack):
        self._stack, self.loop = stack, Loop()
        stack.callback(self.loop.close)
        self.broker, self._door = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in "12")
        self.broker.setblocking(False)
        self.relay = relay.Relay(self.loop, self.address("127.0.0.1"))
        stack.callback(self.relay.close_all)

    def address(self, host):
        return BrokerAddress(self.loop, host, self.broker.getsockname()[1], lambda _: None)

    def client(self, neighbour="one"):
        client = self._stack.enter_context(socket.create_connection(self._door.getsockname()))
        client.setblocking(False)
        self.relay.carry(self._door.accept()[0], (neighbour,))
        return client

    def pipe(self, neighbour="one"):
        client = self.client(neighbour)
        far = self._stack.enter_context(self.until(self.broker.accept)[0])
        far.setblocking(False)
        return client, far

    def until(self, attempt):
        """Run the loop until the attempt neither blocks nor gives None."""
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            self.loop.run_once(time.monotonic() + 0.002)
            with suppress(BlockingIOError):
                if (result := attempt()) is not None:
                    return result
        raise AssertionError("waited in vain")

    def is_closed(self, sock):
        with suppress(ConnectionResetError):
            return self.until(lambda: sock.recv(1)) == b""
        return True


@pytest.fixture
def bench():
    with ExitStack() as stack:
        yield Bench(stack)


def test_bytes_pass_both_ways_and_the_last_ones_arrive_before_the_end(bench):
    client, far = bench.pipe()
    client.send(b"connect")
    assert bench.until(lambda: far.recv(99)) == b"connect"
    far.send(b"refused")
    far.close()
    assert bench.until(lambda: client.recv(99)) == b"refused"
    assert bench.is_closed(client)


def test_a_reader_that_stalls_holds_the_sender_back_and_loses_nothing(bench):
    client, far = bench.pipe()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16_384)
    data, sent, received = os.urandom(2_000_000), 0, b""
    for _ in range(1000):
        with suppress(BlockingIOError):
            sent += client.send(data[sent : sent + 65_536])
        bench.loop.run_once(0)
    assert sent < 1_000_000
    while len(received) < sent:
        received += bench.until(lambda: far.recv(1 << 20))
    assert received == data[:sent]


def test_a_change_of_parent_closes_both_ends(bench):
    ends = bench.pipe()
    bench.relay.close_all()
    assert all(map(bench.is_closed, ends))


def test_a_client_is_turned_away_at_once_when_the_broker_is_down(bench):
    bench.broker.close()
    assert bench.is_closed(bench.client())


def test_an_idle_pipe_is_closed(bench):
    client, _ = bench.pipe()
    bench.relay.close_idle(time.monotonic() + relay.IDLE_S + 1)
    assert bench.is_closed(client)


def test_a_full_relay_refuses_the_greedy_neighbour_and_makes_room_for_another(bench, monkeypatch):
    monkeypatch.setattr(relay, "MAX_PIPES", 3)
    oldest, *_ = (bench.pipe("greedy")[0] for _ in range(3))
    assert bench.is_closed(bench.client("greedy"))
    client, far = bench.pipe("modest")
    client.send(b"x")
    assert bench.until(lambda: far.recv(1)) == b"x"
    assert bench.is_closed(oldest)


def test_a_slow_name_lookup_does_not_stall_the_loop_and_its_answer_outlasts_dns(bench, monkeypatch):
    answering, answers = threading.Event(), [[(0, 0, 0, "", bench.broker.getsockname())]]

    def look_up(*_, flags, **__):
        if flags or not (answering.wait(30) and answers):
            raise socket.gaierror(-2, "Name or service not known")
        return answers.pop()

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    address, results = bench.address("broker.test"), []
    bench.loop.after(0.02, answering.set)
    for _ in range(3):
        Dial(bench.loop, address, results.append)
        with bench.until(lambda: results.pop() if results else None) as connected:
            assert connected.getpeername() == bench.broker.getsockname()


def packet(body):
    length, groups = len(body), []
    while length > 127:
        length, low = divmod(length, 128)
        groups.append(low | 0x80)
    return bytes([0x32, *groups, length]) + body


@given(st.lists(st.sampled_from([0, 1, 127, 128, 20_000]), max_size=5), st.sampled_from([3, 100, 16_384]))
def test_packets_within_the_limit_pass_however_they_are_split(sizes, piece):
    data, limit = b"".join(packet(b"\xff" * size) for size in sizes), PacketLimit(pytest.fail)
    assert b"".join(limit.filter(data[at : at + piece]) for at in range(0, len(data), piece)) == data


def test_an_oversized_packet_is_cut_short_and_the_next_is_whole():
    cuts = []
    passed = PacketLimit(cuts.append).filter(packet(b"x" * 5_000_000) + packet(b"next"))
    assert (passed, cuts) == (packet(b"x" * 16_384) + packet(b"next"), [5_000_000])


@pytest.mark.timeout(60, method="thread")
def test_probes_go_on_while_the_agent_is_blocked_but_not_for_ever():
    sent = []
    repeater = probe_repeater.ProbeRepeater(sent.append, probe_s=0.01)
    hello = SendHello("mesh0", "02:00:00:00:00:02", Hello("02:00:00:00:00:01", True, True))
    repeater.note(hello, time.monotonic())
    with repeater.covering(time.monotonic()):
        while len(sent) < 3:
            time.sleep(0.01)
    assert set(sent) == {hello}
    sent.clear()
    with repeater.covering(time.monotonic() - probe_repeater.LONGEST_S):
        time.sleep(0.05)
    assert sent == []


def test_a_flood_of_warnings_gives_one_line_that_cannot_steer_a_terminal(capsys):
    throttle = log.Throttle()
    for _ in range(100):
        throttle.warning("cause", "bad\n\x1b[2J")
    assert capsys.readouterr().err.splitlines()[0].endswith(r"bad\n\x1b[2J")
    throttle.warning("cause", "again")
    assert capsys.readouterr().err == ""
