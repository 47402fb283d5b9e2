"""The ports of a real Linux router: 802.11s radios, control radios and cables."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from meshloom_agent import log, netdev
from meshloom_agent.backends import BackendError, PortReading
from meshloom_agent.config import Interface
from meshloom_agent.radio.found import FoundChannels
from meshloom_agent.radio.wifi_port import WifiPort
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_schemas.limits import MAX_MBPS

NETIFD = Path("/sbin/netifd")
REJOIN_S = 20.0
_UNKNOWN_CABLE_MBPS = 100.0


class LinuxRadios:
    def __init__(
        self, shell: Shell, interfaces: Sequence[Interface], found: FoundChannels, *, outdoors: bool = False
    ) -> None:
        self.wifi: dict[str, WifiPort] = {}
        self.faults: dict[str, str] = {}
        """Why each port that the last reading left out could not be read."""
        self._shell, self._interfaces, self._found, self._outdoors = shell, interfaces, found, outdoors
        self._under_netifd = NETIFD.exists()
        self._logged: dict[str, str | None] = {}

    def read(self) -> Sequence[PortReading]:
        readings = self.read_quietly()
        for interface in self._interfaces:
            self._log_changes(interface)
            if interface.name in self.wifi and interface.name not in self.faults:
                self.wifi[interface.name].maintain(time.monotonic())
        return readings

    def read_quietly(self) -> list[PortReading]:
        """Read without logging or changing anything."""
        self.faults, readings = {}, []
        for interface in self._interfaces:
            try:
                readings.append(self._read(interface))
            except BackendError as error:
                self.faults[interface.name] = str(error)
        return readings

    def tune(self, name: str, mhz: int, width_mhz: int = 20) -> None:
        if name not in self.wifi:
            raise BackendError("it is no radio in the config")
        self.wifi[name].tune(mhz, width_mhz)

    def restore_widths(self) -> Iterator[str]:
        """Give each radio the width that it was found with, and say what was done.

        It stays on its present channel, where its neighbours are.
        """
        self.read_quietly()
        for name, port in self.wifi.items():
            found, present = self._found.get(port.device.mac), port.wdev.chandef
            if found and present and found.width_mhz != present.width_mhz:
                width = port.widest_up_to(present.mhz, found.width_mhz)
                if width != present.width_mhz:
                    self._rejoin(port, present.mhz, width, present.width_mhz)
                if width == found.width_mhz:
                    yield f"{name} is {width} MHz wide again"
                else:
                    yield f"{name} is {width} MHz wide: its present channel does not allow {found.width_mhz}"
            self._found.forget(port.device.mac)

    def _rejoin(self, port: WifiPort, mhz: int, width_mhz: int, old_width_mhz: int) -> None:
        problem = f"cannot make {port.device.name} {width_mhz} MHz wide again"
        try:
            port.tune(mhz, width_mhz, wait=True)
        except BackendError as error:
            raise BackendError(f"{problem}: {error}") from None
        deadline = time.monotonic() + REJOIN_S
        while not isinstance(self._shell, DryRunShell):
            reading = port.read(time.monotonic())
            if (reading.mhz, reading.width_mhz) == (mhz, width_mhz):
                port.maintain(time.monotonic())
                return
            if time.monotonic() >= deadline:
                port.tune(mhz, old_width_mhz, wait=True)
                raise BackendError(f"{problem}: it did not join so within {REJOIN_S:g} s")
            time.sleep(0.25)

    def _read(self, interface: Interface) -> PortReading:
        name, device = interface.name, netdev.find(interface.name)
        if device is None:
            raise BackendError("there is no such interface")
        if interface.role == "wired":
            return PortReading(name, device.mac, "wired", assumed_mbps=interface.mbps or _speed_of(name))
        port = self.wifi.get(name)
        # wpa_supplicant takes the interface down for a moment when it leaves a mesh.
        if self._under_netifd and not device.up and not (port and port.retuning):
            raise BackendError("it is down, and that is netifd's to change: see `wifi status`")
        # An interface that was made anew may be on another radio.
        if port is None or port.device.index != device.index:
            port = self.wifi[name] = WifiPort(
                self._shell, interface, device, self._found, outdoors=self._outdoors
            )
        port.device = device
        return port.read(time.monotonic())

    def _log_changes(self, interface: Interface) -> None:
        name, port, news = interface.name, self.wifi.get(interface.name), None
        if name in self.faults:
            news = f"{name} is left out: {self.faults[name]}"
        elif port and port.obstacle and interface.retune != "never":
            news = f"{name} cannot change channel: {port.obstacle}"
        if news and news != self._logged.get(name):
            log.warning(news)
        self._logged[name] = news


def _speed_of(name: str) -> float:
    with suppress(OSError, ValueError):
        if 0 < (mbps := float(Path("/sys/class/net", name, "speed").read_text())) <= MAX_MBPS:
            return mbps
    return _UNKNOWN_CABLE_MBPS
