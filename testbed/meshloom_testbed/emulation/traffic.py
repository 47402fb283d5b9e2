"""Test traffic between the hosts behind routers: numbered UDP packets, and iperf3."""

import json
import socket
import struct
import subprocess
import threading
import time
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise

from meshloom_testbed.emulation.errors import TestbedError
from meshloom_testbed.emulation.namespaces import OUTSIDE
from meshloom_testbed.emulation.testbed import Testbed

PACKET_BYTES = 1500
SEGMENT_BYTES = 1400
"""Fits in one TCP packet, over IPv6 too."""
TICK_S = 0.004
SO_RCVBUFFORCE = 33
FIRST_IPERF_PORT = 5201
_NUMBER = struct.Struct("I")


@dataclass(frozen=True, slots=True)
class Flow:
    source: str
    target: str
    mbps: float
    connections: int = 1
    """Forwarding keeps a connection on one path, so a split shows only over many."""
    ipv6: bool = False
    gateways: tuple[str, ...] = ()
    """If given, a stream takes the default route, and may arrive at any of these. `target` is one of them."""


class Stream:
    """The fate of each packet of a flow. Times are `time.monotonic()` at sending."""

    def __init__(
        self,
        flow: Flow,
        senders: Sequence[socket.socket],
        receiver: socket.socket,
        gateways: Mapping[str, socket.socket] | None = None,
    ) -> None:
        self.flow = flow
        self.arrives_at = flow.target
        """The node behind which the last packet arrived."""
        self._senders = senders
        self._receivers = gateways or {flow.target: receiver}
        self._target = receiver.getsockname()
        self._padding = bytes(PACKET_BYTES - (48 if flow.ipv6 else 28) - _NUMBER.size)
        self._sent_at = array("d")
        self._arrived = bytearray()

    @property
    def received_bytes(self) -> int:
        return self._arrived.count(1) * PACKET_BYTES

    def losses(self, since: float, until: float) -> list[float]:
        """Return when each packet of this time was sent that has not arrived."""
        numbers = range(bisect_left(self._sent_at, since), bisect_left(self._sent_at, until))
        return [self._sent_at[number] for number in numbers if not self._arrived[number]]

    def longest_gap_s(self, since: float, until: float) -> float:
        """Return the longest part of this time in which no packet was sent that has arrived."""
        numbers = range(bisect_left(self._sent_at, since), bisect_left(self._sent_at, until))
        times = [since, *(self._sent_at[number] for number in numbers if self._arrived[number]), until]
        return max(later - earlier for earlier, later in pairwise(times))

    def _send_due(self, began: float, now: float) -> None:
        for number in range(len(self._sent_at), int((now - began) * self.flow.mbps / (PACKET_BYTES * 8e-6))):
            self._arrived.append(0)
            self._sent_at.append(now)
            with suppress(OSError):
                self._senders[number % len(self._senders)].sendto(
                    _NUMBER.pack(number) + self._padding, self._target
                )

    def _receive(self) -> None:
        for node, receiver in self._receivers.items():
            with suppress(BlockingIOError):
                while True:
                    self._arrived[_NUMBER.unpack(receiver.recv(_NUMBER.size))[0]] = 1
                    self.arrives_at = node


def received_mbps(running: Sequence[Stream], seconds: float) -> list[float]:
    """Wait, and return the rate in IP bytes at which each stream arrived meanwhile."""
    began, before = time.monotonic(), [stream.received_bytes for stream in running]
    time.sleep(seconds)
    scale = 8e-6 / (time.monotonic() - began)
    return [(stream.received_bytes - count) * scale for stream, count in zip(running, before, strict=True)]


@contextmanager
def streams(testbed: Testbed, flows: Sequence[Flow]) -> Iterator[list[Stream]]:
    """Send full-size UDP packets at each flow's rate until the block ends."""
    with ExitStack() as stack:
        opened = [_open(testbed, flow, stack) for flow in flows]
        stop = threading.Event()
        thread = threading.Thread(target=_run, args=(opened, stop), name="streams")
        thread.start()
        try:
            yield opened
        finally:
            stop.set()
            thread.join()


def _open(testbed: Testbed, flow: Flow, stack: ExitStack) -> Stream:
    def on(node: str) -> socket.socket:
        family = socket.AF_INET6 if flow.ipv6 else socket.AF_INET
        return stack.enter_context(
            testbed.socket(node, family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, host=True)
        )

    def listen(node: str, address: str, port: int = 0) -> socket.socket:
        receiver = on(node)
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
        receiver.bind((address, port))
        return receiver

    senders = [on(flow.source) for _ in range(flow.connections)]
    if not flow.gateways:
        return Stream(
            flow, senders, listen(flow.target, testbed.address(flow.target, host=True, ipv6=flow.ipv6))
        )
    first = listen(flow.target, OUTSIDE[flow.ipv6])
    others = {node: listen(node, *first.getsockname()[:2]) for node in flow.gateways if node != flow.target}
    return Stream(flow, senders, first, {flow.target: first} | others)


def _run(opened: Sequence[Stream], stop: threading.Event) -> None:
    began = time.monotonic()
    while not stop.wait(TICK_S):
        for stream in opened:
            stream._send_due(began, time.monotonic())
            stream._receive()


def iperf3(testbed: Testbed, flows: Sequence[Flow], seconds: int, *, warm_up: int = 1) -> list[float]:
    """Run all flows at once over TCP, each paced to its rate. Return the Mbit/s of payload received."""
    with ExitStack() as stack:
        ports = [str(FIRST_IPERF_PORT + number) for number in range(len(flows))]
        servers = [
            stack.enter_context(
                testbed.spawn(flow.target, ["iperf3", "-s1", "--forceflush", "-p", port], host=True)
            )
            for flow, port in zip(flows, ports, strict=True)
        ]
        for server in servers:
            _wait_for_banner(server)
        timing = ["--time", str(seconds), "--omit", str(warm_up)]
        clients = [
            stack.enter_context(
                testbed.spawn(flow.source, [*_client(testbed, flow, port), *timing], host=True)
            )
            for flow, port in zip(flows, ports, strict=True)
        ]
        return [
            _result_of(client, flow, seconds + warm_up) for client, flow in zip(clients, flows, strict=True)
        ]


def _wait_for_banner(server: subprocess.Popen[str]) -> None:
    if not (server.stdout and server.stdout.readline()):
        raise TestbedError(f"iperf3 did not start: {server.communicate()[1].strip()}")


def _client(testbed: Testbed, flow: Flow, port: str) -> list[str]:
    target = testbed.address(flow.target, host=True, ipv6=flow.ipv6)
    bits = max(round(flow.mbps * 1e6 / flow.connections), 1)
    # A rate is measured in whole writes, so a slow connection makes small ones: ten a second, or one segment.
    write_bytes = min(max(bits // 80 // SEGMENT_BYTES, 1) * SEGMENT_BYTES, 8192)
    shape = ["--bitrate", str(bits), "--length", str(write_bytes), "--parallel", str(flow.connections)]
    return ["iperf3", "--json", "--client", target, "--port", port, *shape]


def _result_of(client: subprocess.Popen[str], flow: Flow, seconds: int) -> float:
    try:
        result = json.loads(client.communicate(timeout=seconds + 60)[0])
    except subprocess.TimeoutExpired:
        result = {"error": "it did not finish"}
    if "error" in result:
        raise TestbedError(f"iperf3 from {flow.source!r} to {flow.target!r}: {result['error']}")
    return float(result["end"]["sum_received"]["bits_per_second"]) / 1e6
