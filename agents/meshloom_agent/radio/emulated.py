"""Radios on the testbed's medium, which keeps a folder for each node.

The medium rewrites a file there whenever the node's ports change or its counters are due,
and takes retunes on a datagram socket. So a reading never waits for the medium, however busy it is.
"""

import json
import socket
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from meshloom_agent.backends import BackendError, LinkCounters, PortReading, RadioTimes, Station
from meshloom_agent.radio.offer import blocks_within
from meshloom_schemas.wire import PowerLimit

PORTS_FILE = "ports.json"
TUNE_SOCKET = "tune"


class EmulatedRadios:
    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self._folder = folder
        self._names = names

    def read(self) -> Sequence[PortReading]:
        try:
            ports = json.loads((self._folder / PORTS_FILE).read_bytes())
        except OSError:
            return ()
        return [_reading(port) for port in ports if port["name"] in self._names]

    def tune(self, name: str, mhz: int, width_mhz: int = 20) -> None:
        request = f"{name} {mhz}" if width_mhz == 20 else f"{name} {mhz} {width_mhz}"
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as medium:
            try:
                medium.sendto(request.encode(), str(self._folder / TUNE_SOCKET))
            except OSError as error:
                raise BackendError(f"{name}: the emulated medium does not answer: {error}") from None


def _reading(port: dict[str, Any]) -> PortReading:
    signals = {mac: round(dbm) for mac, dbm in port.get("signals", {}).items()}
    heard = {mac: Station(0.0, dbm, peered=False) for mac, dbm in signals.items()}
    counters = {mac: LinkCounters(*counts) for mac, counts in port.get("counters", {}).items()}
    linked = {
        mac: Station(mbps, signals.get(mac), True, counters.get(mac))
        for mac, mbps in port["stations"].items()
    }
    widths = tuple(port.get("widths_mhz", ()))
    return PortReading(
        name=port["name"],
        mac=port["mac"],
        role=port["role"],
        mhz=port["mhz"],
        frequencies=tuple(port["frequencies"]),
        foreign_airtime=port["foreign_airtime"],
        stations=heard | linked,
        assumed_mbps=port["assumed_mbps"],
        width_mhz=port.get("width_mhz"),
        widths_mhz=widths,
        blocks=blocks_within(dict.fromkeys(port["frequencies"], max(widths))) if widths else (),
        power_limits=tuple(PowerLimit(dbm, tuple(mhz)) for dbm, mhz in port.get("power_limits", ())),
        times=RadioTimes(*port["times"]) if port.get("times") else None,
        read_at=port.get("read_at", 0.0),
    )
