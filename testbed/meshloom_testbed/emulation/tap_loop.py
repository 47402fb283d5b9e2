"""The loop that moves frames between the nodes' TAP devices and the medium."""

import json
import os
import select
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import cycle
from pathlib import Path

from meshloom_agent.radio.emulated import PORTS_FILE, TUNE_SOCKET
from meshloom_schemas.channels import channel_of
from meshloom_testbed.emulation import kernel
from meshloom_testbed.emulation.devices import Device
from meshloom_testbed.emulation.medium import Medium

TICK_S = 0.0005
"""While frames are in the air, the loop wakes this often and handles them in batches."""
LONGEST_FRAME = 9300
BURST_FRAMES = 64
"""The most that one port hands over in one pass, so that a flood cannot hold up the others."""
PRIORITY = -10
COUNTERS_S = 1.0
"""Each node's counters are written this often, one node at a time."""
LEAST_COUNTERS_GAP_S = 0.02


class TapLoop:
    def __init__(self, medium: Medium, folders: Sequence[Path]) -> None:
        self._medium = medium
        self._folders = folders
        self._lock = threading.Lock()
        self._poll = select.epoll()
        self._taps: dict[str, int] = {}
        self._devices: dict[int, Device] = {}
        self._tuners: dict[int, tuple[socket.socket, int]] = {}
        self._wake = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._poll.register(self._wake, select.EPOLLIN)
        for node, folder in enumerate(folders):
            tuner = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            tuner.bind(str(folder / TUNE_SOCKET))
            self._tuners[tuner.fileno()] = (tuner, node)
            self._poll.register(tuner, select.EPOLLIN)

    @contextmanager
    def paused(self) -> Iterator[Medium]:
        """Stop the loop, so that another thread can read or change the medium."""
        with self._lock:
            try:
                yield self._medium
            finally:
                self._publish()
                os.eventfd_write(self._wake, 1)

    def plug(self, node: int, taps: Sequence[int]) -> None:
        with self.paused() as medium:
            for device, tap in zip(medium.devices[node], taps, strict=True):
                self._taps[device.port.mac], self._devices[tap] = tap, device
                self._poll.register(tap, select.EPOLLIN)
            medium.power(node, on=True)

    def unplug(self, node: int) -> None:
        with self.paused() as medium:
            medium.power(node, on=False)
            taps = [self._taps.pop(device.port.mac) for device in medium.devices[node]]
            for tap in taps:
                self._poll.unregister(tap)
                del self._devices[tap]
        # Removing a device takes the kernel long enough to be felt on other links.
        for tap in taps:
            os.close(tap)

    def run(self) -> None:
        # A real medium keeps its rate when the routers are busy, so this thread gets priority.
        with suppress(PermissionError):
            current = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, 0, min(current, PRIORITY))
        due, counters_at, nodes = None, 0.0, cycle(range(len(self._folders)))
        while True:
            ready = self._wait(due)
            with self._lock:
                now = time.monotonic()
                for descriptor, _ in ready:
                    self._take(descriptor, now)
                self._deliver(now)
                if now >= counters_at:
                    counters_at = now + max(COUNTERS_S / len(self._folders), LEAST_COUNTERS_GAP_S)
                    self._write(next(nodes))
                self._publish()
                due = self._medium.next_event

    def _wait(self, due: float | None) -> list[tuple[int, int]]:
        if due is None:
            return self._poll.poll()
        left = due - time.monotonic()
        if left > 4 * TICK_S:
            return self._poll.poll(left - 2 * TICK_S)
        time.sleep(TICK_S)
        return self._poll.poll(0)

    def _take(self, descriptor: int, now: float) -> None:
        if device := self._devices.get(descriptor):
            send = self._medium.send
            try:
                for _ in range(BURST_FRAMES):
                    send(device, os.read(descriptor, LONGEST_FRAME), now)
            except BlockingIOError:
                pass
            except OSError:
                # Someone deleted the interface. Its descriptor would be ready for ever.
                self._poll.modify(descriptor, select.EPOLLONESHOT)
        elif descriptor in self._tuners:
            self._tune(*self._tuners[descriptor], now)
        elif descriptor == self._wake:
            os.eventfd_read(descriptor)

    def _tune(self, tuner: socket.socket, node: int, now: float) -> None:
        name, mhz, width, *_ = (*tuner.recv(64).decode(errors="replace").split(" "), "20", "20")
        for device in self._medium.devices[node]:
            if device.port.name == name and mhz.isdecimal() and width.isdecimal():
                self._medium.tune(device, channel_of(int(mhz)) or 0, now, int(width))

    def _deliver(self, now: float) -> None:
        for mac, frames in self._medium.advance(now):
            tap = self._taps[mac]
            try:
                for frame in frames:
                    os.write(tap, frame)
            except OSError:
                continue  # The interface is down.

    def _publish(self) -> None:
        """Pass changes on: carrier to the kernel, and readings to each agent's file."""
        while self._medium.changed:
            node = self._medium.changed.pop()
            for device in self._medium.devices[node]:
                if device.powered:
                    with suppress(OSError):
                        kernel.set_carrier(self._taps[device.port.mac], device.has_carrier)
            self._write(node)

    def _write(self, node: int) -> None:
        medium, now = self._medium, time.monotonic()
        ports = [medium.reading(device) | medium.counters(device, now) for device in medium.devices[node]]
        draft = self._folders[node] / f"{PORTS_FILE}.new"
        draft.write_text(json.dumps(ports))
        draft.replace(self._folders[node] / PORTS_FILE)
