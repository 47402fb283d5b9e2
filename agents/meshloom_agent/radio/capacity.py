"""Usable capacity towards each peer, from figures that drivers give unevenly."""

from collections.abc import Mapping

from meshloom_agent.backends import Station
from meshloom_agent.radio.iw import StationInfo
from meshloom_schemas.limits import MAX_MBPS

_USABLE_SHARE = 1 / 3
"""Of the bitrate, where the driver expects no throughput. batman-adv assumes the same."""
_PLACEHOLDER_MBPS = 6.0
_LOSS_WINDOW_PACKETS = 50
_LEAST_DELIVERY = 0.05
"""Some drivers count each retry as a failure, so only probes may call a link dead."""


class Capacities:
    def __init__(self, driver: str) -> None:
        self._hides_tx_rate = driver.startswith("ath10k")
        self._windows: dict[str, tuple[StationInfo, float]] = {}
        """For each peer, its counters when the present window began, and the last window's delivery."""

    def update(self, stations: Mapping[str, StationInfo]) -> dict[str, Station]:
        self._windows = {mac: self._window(mac, info) for mac, info in stations.items()}
        return {
            mac: Station(
                min(self._rate(info) * self._windows[mac][1], MAX_MBPS), info.signal_dbm, info.peered
            )
            for mac, info in stations.items()
        }

    def _rate(self, info: StationInfo) -> float:
        if not info.peered:
            return 0.0
        if info.expected_mbps:
            return info.expected_mbps
        bitrate = info.tx_mbps or 0.0
        # On other drivers a slow direction is real, and the way back says nothing about it.
        if self._hides_tx_rate and bitrate <= _PLACEHOLDER_MBPS:
            bitrate = info.rx_mbps or bitrate
        return bitrate * _USABLE_SHARE

    def _window(self, mac: str, info: StationInfo) -> tuple[StationInfo, float]:
        start, delivery = self._windows.get(mac, (info, 1.0))
        sent, failed = info.tx_packets - start.tx_packets, info.tx_failed - start.tx_failed
        if sent < 0 or failed < 0:
            return info, delivery
        if sent < _LOSS_WINDOW_PACKETS:
            return start, delivery
        return info, max(1 - failed / sent, _LEAST_DELIVERY)
