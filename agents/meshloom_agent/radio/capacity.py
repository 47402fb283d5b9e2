"""Usable capacity towards each peer, with one meaning on every driver.

It is what the link would deliver alone on its channel: one curve of the transmit bitrate, times the share of
transmissions that got through. The driver's "expected throughput" only caps it, because that figure has no
single meaning. Minstrel measures it, and for other drivers only OpenWrt 25.12 and later compute one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from meshloom_agent.backends import LinkCounters, Station
from meshloom_agent.radio.drivers import NO_QUIRKS, Quirks
from meshloom_agent.radio.iw import StationInfo
from meshloom_schemas.limits import MAX_MBPS

_LOSS_WINDOW_PACKETS = 50
_LEAST_SUCCESS = 0.05
"""Only probes may call a link dead."""


def usable_mbps(bitrate: float) -> float:
    """Return the throughput at a bitrate, without losses.

    The curve passes through what Minstrel expects on real routers: 8.9 Mbit/s at 13, and 43 at 78. From
    about 300 Mbit/s on it is a third of the bitrate, as batman-adv assumes.
    """
    return max(1 / (1.4 / bitrate + 1 / 190), bitrate / 3)


@dataclass(slots=True)
class _History:
    """What is kept about one peer between readings."""

    window_start: StationInfo
    success: float = 1.0
    """In the last complete window."""
    bitrates: tuple[float, ...] = ()


class Capacities:
    def __init__(self, quirks: Quirks = NO_QUIRKS) -> None:
        self._quirks = quirks
        self._peers: dict[str, _History] = {}

    def update(self, stations: Mapping[str, StationInfo]) -> dict[str, Station]:
        self._peers = {mac: self._peers.get(mac) or _History(info) for mac, info in stations.items()}
        return {
            mac: Station(
                min(self._mbps(self._peers[mac], info), MAX_MBPS),
                info.signal_dbm,
                info.peered,
                self._counters(info),
            )
            for mac, info in stations.items()
        }

    def _counters(self, info: StationInfo) -> LinkCounters:
        has_retries = self._quirks.failures_include_retries and info.tx_failed >= info.tx_retries
        failed = info.tx_failed - info.tx_retries * has_retries
        return LinkCounters(info.tx_bytes, info.tx_packets, info.tx_retries, failed, info.queue_drops)

    def _mbps(self, history: _History, info: StationInfo) -> float:
        if not info.peered:
            return 0.0
        self._count_losses(history, info)
        bitrate, ceiling = info.tx_mbps, info.expected_mbps
        # On other drivers a slow direction is real, and the way back says nothing about it.
        if self._quirks.placeholder_tx_mbps and (bitrate or 0) <= self._quirks.placeholder_tx_mbps:
            bitrate, ceiling = info.rx_mbps or bitrate, None
        if not bitrate:
            return ceiling or 0.0
        # The bitrate is that of the last frame, which rate control may have sent as a trial.
        history.bitrates = (*history.bitrates[-2:], bitrate)
        median = sorted(history.bitrates)[len(history.bitrates) // 2]
        return min(usable_mbps(median) * history.success, ceiling or MAX_MBPS)

    def _count_losses(self, history: _History, info: StationInfo) -> None:
        start = history.window_start
        sent, retries = info.tx_packets - start.tx_packets, info.tx_retries - start.tx_retries
        failed = info.tx_failed - start.tx_failed
        if min(sent, retries, failed) < 0:
            history.window_start = info
        elif sent >= _LOSS_WINDOW_PACKETS:
            # Fewer failures than retries show a version of the driver that keeps the two apart.
            if self._quirks.failures_include_retries and failed >= retries:
                failed -= retries
            history.window_start = info
            history.success = max((sent - failed) / (sent + retries), _LEAST_SUCCESS)
