"""Retunes an open mesh with iw, by leaving and joining.

`iw switch freq` would be gentler, but it drags the peers along, and a change of width crashes Linux 6.1.
"""

import math
import re
import time
from collections.abc import Collection, Mapping
from contextlib import suppress

from meshloom_agent import uci
from meshloom_agent.backends import BackendError
from meshloom_agent.config import Interface
from meshloom_agent.radio import rates
from meshloom_agent.radio.delba import send_delba
from meshloom_agent.radio.iw import Chandef, StationInfo, parse_stations
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_schemas.channels import Band

_KEPT_SETTINGS = ("mesh_rssi_threshold", "mesh_max_peer_links", "mesh_plink_timeout")
"""The operator's choices that a join would reset."""
DIRECT_DELIVERY = "mesh_nolearn=1"
"""Frames go straight to the peer, with no path discovery. It needs Linux 5.9."""
_NOT_JOINED = "(-107)"
_FIRST_RESCAN_S = 30.0
_AGGREGATED_TIDS = range(6)
_DELBA_WAIT_S = 0.05
"""Leaving discards the frames that are still queued."""


class OpenMesh:
    def __init__(self, shell: Shell, interface: Interface, mesh_id: str) -> None:
        self._shell, self._interface, self._mesh_id = shell, interface, mesh_id
        self._iw = ("iw", "dev", interface.name)
        self._kept: list[str] = []
        self._heard_rates: dict[Band | None, tuple[float, ...]] = {}
        self._scan_at, self._rescan_s = -math.inf, _FIRST_RESCAN_S

    def bring_up(self, *, is_mesh: bool) -> None:
        link = ("ip", "link", "set", "dev", self._interface.name)
        if not is_mesh:
            self._shell.change([*link, "down"])
            self._shell.change([*self._iw, "set", "type", "mp"])
        self._shell.change([*link, "up"])

    def maintain(self, mhz: int, stations: Mapping[str, StationInfo], now: float) -> None:
        """Learn the basic rates while there are peers. At a retune they may have left already."""
        peers = [mac for mac, station in stations.items() if station.peered]
        if peers and now >= self._scan_at and not self._basic_rates(mhz):
            self._scan_at, self._rescan_s = now + self._rescan_s, 2 * self._rescan_s
            self._learn_rates(mhz, peers)

    def join(self, chandef: Chandef, *, has_ht: bool) -> None:
        with suppress(BackendError):
            settings = mesh_settings(self._shell, self._interface.name)
            self._kept = [f"{key}={settings[key]}" for key in _KEPT_SETTINGS if key in settings]
        with suppress(BackendError):
            self._end_block_ack()
        try:
            self._shell.change([*self._iw, "mesh", "leave"])
        except BackendError as error:
            if _NOT_JOINED not in str(error):
                raise
        if not self._basic_rates(chandef.mhz):
            self._learn_rates(chandef.mhz, ())
        # iw takes these in this order only. Beacons every 100 TU, not 1000, make peering quick.
        options = (*_channel_words(chandef, has_ht), *self._rate_words(chandef.mhz), "beacon-interval", "100")
        self._shell.change([*self._iw, "mesh", "join", self._mesh_id, *options, "mesh_fwding=0"])
        for settings_words in filter(None, ([DIRECT_DELIVERY], self._kept)):
            set_mesh_settings(self._shell, self._interface.name, *settings_words)

    def _end_block_ack(self) -> None:
        """Otherwise the peers that stay would drop this radio's frames when it returns."""
        if isinstance(self._shell, DryRunShell):
            return
        stations = parse_stations(self._shell.read([*self._iw, "station", "dump", "-v"]))
        peers = [mac for mac, station in stations.items() if station.peered]
        told = [
            mac for mac in peers if send_delba(self._interface.name, mac, _AGGREGATED_TIDS, as_sender=True)
        ]
        if told:
            time.sleep(_DELBA_WAIT_S)

    def _basic_rates(self, mhz: int) -> list[str]:
        return rates.usable_at(mhz, self._interface.basic_rates) or rates.usable_at(
            mhz, self._heard_rates.get(rates.band_at(mhz), ())
        )

    def _learn_rates(self, mhz: int, peers: Collection[str]) -> None:
        with suppress(BackendError):
            scan = self._shell.change([*self._iw, "scan", "freq", str(mhz), "meshid", self._mesh_id])
            self._heard_rates = rates.parse_basic_rates(scan, self._mesh_id, peers) | self._heard_rates

    def _rate_words(self, mhz: int) -> list[str]:
        basic = self._basic_rates(mhz)
        multicast = rates.usable_at(mhz, [self._interface.multicast_rate or self._multicast_rate_in_uci()])
        words = ["basic-rates", ",".join(basic)] if basic else []
        return [*words, "mcast-rate", *multicast] if multicast else words

    def _multicast_rate_in_uci(self) -> float | None:
        """Neither the kernel nor a beacon tells this rate."""
        with suppress(BackendError, ValueError):
            for section in uci.read(self._shell, "wireless").of_type("wifi-iface"):
                name = self._interface.name
                if section.get("ifname", name) == name and section.get("mesh_id") == self._mesh_id:
                    return int(section.get("mcast_rate")) / 1000
        return None


def mesh_settings(shell: Shell, name: str) -> dict[str, int]:
    listing = shell.read(["iw", "dev", name, "mesh_param", "dump"])
    return {key: int(value) for key, value in re.findall(r"^(mesh_\w+) = (-?[0-9]{1,10})\b", listing, re.M)}


def set_mesh_settings(shell: Shell, name: str, *settings: str) -> None:
    """The mesh works without any of them, so a refusal is no error."""
    with suppress(BackendError):
        shell.change(["iw", "dev", name, "set", "mesh_param", *settings])


def _channel_words(chandef: Chandef, has_ht: bool) -> tuple[str, ...]:
    if chandef.width_mhz > 20:
        return "freq", str(chandef.mhz), str(chandef.width_mhz), str(chandef.centre_mhz)
    narrow = f"{chandef.width_mhz}MHz" if chandef.width_mhz < 20 else "HT20" if has_ht else "NOHT"
    return "freq", str(chandef.mhz), narrow
