"""TCP transfers and round-trip times between the hosts behind routers, and retunes meanwhile."""

import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from meshloom_testbed.emulation.testbed import Testbed

Pair = tuple[str, str]

PING_S = 0.2
ROUND_S = 3.0
_CHUNK = bytes(1 << 16)
_ECHO = struct.Struct("!BBHHHd")
_REQUEST = 8


class Transfers:
    """One endless TCP connection for each pair, with CUBIC, the default of most hosts."""

    def __init__(self, testbed: Testbed, pairs: Sequence[Pair], stack: ExitStack) -> None:
        self.received = [0] * len(pairs)
        self._ends: list[tuple[socket.socket, socket.socket]] = []
        for source, target in pairs:
            sender, listener = (
                stack.enter_context(testbed.socket(node, socket.AF_INET, socket.SOCK_STREAM, host=True))
                for node in (source, target)
            )
            listener.bind((testbed.address(target, host=True), 0))
            listener.listen()
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            sender.settimeout(30)
            listener.settimeout(30)
            sender.connect(listener.getsockname())
            self._ends.append((sender, stack.enter_context(listener.accept()[0])))
        for ends in self._ends:
            for end in ends:
                end.setblocking(False)

    def serve(self) -> None:
        for index, (sender, receiver) in enumerate(self._ends):
            with suppress(BlockingIOError):
                for _ in range(16):
                    sender.send(_CHUNK)
            with suppress(BlockingIOError):
                while size := len(receiver.recv(len(_CHUNK))):
                    self.received[index] += size
        time.sleep(0.02)

    def mbps_over(self, seconds: float) -> list[float]:
        began, before = time.monotonic(), list(self.received)
        time.sleep(seconds)
        scale = 8e-6 / (time.monotonic() - began)
        return [(count - earlier) * scale for count, earlier in zip(self.received, before, strict=True)]


class Pings:
    def __init__(self, testbed: Testbed, pairs: Sequence[Pair], stack: ExitStack) -> None:
        self._replies: list[tuple[float, float]] = []
        self._send_at = 0.0
        self._targets = {
            stack.enter_context(_ping_socket(testbed, source)): testbed.address(target, host=True)
            for source, target in pairs
        }

    def serve(self) -> None:
        if (now := time.monotonic()) >= self._send_at:
            self._send_at = now + PING_S
            for sock, address in self._targets.items():
                with suppress(OSError):
                    sock.sendto(_ECHO.pack(_REQUEST, 0, 0, 0, 0, now), (address, 0))
        for sock in select.select(list(self._targets), [], [], max(self._send_at - now, 0))[0]:
            with suppress(OSError):
                sent_at = _ECHO.unpack(sock.recv(_ECHO.size))[-1]
                self._replies.append((sent_at, 1000 * (time.monotonic() - sent_at)))

    def milliseconds(self, since: float) -> list[float]:
        return [each for sent_at, each in self._replies if sent_at >= since]


class Retunes:
    """Counts the radios that the medium sees move. Moves within a few seconds of each other are one round."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._before = self._count()
        self._moved_at = -ROUND_S
        self.radios = self.rounds = 0

    def serve(self) -> None:
        time.sleep(1)
        if (radios := self._count() - self._before) > self.radios:
            self.rounds += time.monotonic() - self._moved_at > ROUND_S
            self.radios, self._moved_at = radios, time.monotonic()

    def _count(self) -> int:
        return sum(
            port.retunes for node in self._testbed.status().nodes.values() for port in node.ports.values()
        )


def _ping_socket(testbed: Testbed, node: str) -> socket.socket:
    testbed.exec(node, ["sh", "-c", "echo 0 0 > /proc/sys/net/ipv4/ping_group_range"], host=True)
    return testbed.socket(node, socket.AF_INET, socket.SOCK_DGRAM, host=True, protocol=socket.IPPROTO_ICMP)


@contextmanager
def serving(*parts: Transfers | Pings | Retunes) -> Iterator[None]:
    stop = threading.Event()

    def repeat(serve: Callable[[], None]) -> None:
        while not stop.is_set():
            serve()

    threads = [threading.Thread(target=repeat, args=(part.serve,)) for part in parts]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()
