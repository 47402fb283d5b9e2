"""Turns the drivers' counters into each link's load, retries and loss, and each radio's busy time."""

from collections.abc import Iterable

from meshloom_agent.backends import LinkCounters, PortReading
from meshloom_schemas.limits import MAX_MBPS
from meshloom_schemas.wire import LinkTraffic

IDLE_MBPS = 0.05
"""Probes alone stay below this."""


class LinkMeter:
    """Figures are means between two readings. Tables are by the port's MAC, and then the peer's."""

    def __init__(self) -> None:
        self._last: dict[str, PortReading] = {}
        self.links: dict[str, dict[str, LinkTraffic]] = {}
        self.times: dict[str, tuple[float, float]] = {}
        """The shares of time in which a radio was busy, and in which it sent."""

    def update(self, ports: Iterable[PortReading]) -> None:
        before, self._last = self._last, {port.mac: port for port in ports}
        links, times, self.links, self.times = self.links, self.times, {}, {}
        for mac, port in self._last.items():
            old = before.get(mac)
            if old is None or (old.mhz, old.width_mhz) != (port.mhz, port.width_mhz):
                continue
            # A slow driver gives the same reading twice, and an idle radio is seldom surveyed.
            self.links[mac] = _links(old, port) if port.read_at > old.read_at else links.get(mac, {})
            if shares := times.get(mac) if port.times == old.times else _shares(old, port):
                self.times[mac] = shares


def _links(old: PortReading, new: PortReading) -> dict[str, LinkTraffic]:
    found = {}
    for mac in new.stations.keys() & old.stations.keys():
        then, now = old.stations[mac].counters, new.stations[mac].counters
        if then is None or now is None:
            continue
        grown = LinkCounters(*(after - before for before, after in zip(then, now, strict=True)))
        mbps = grown.sent_bytes * 8e-6 / (new.read_at - old.read_at)
        # A count that has fallen has wrapped or restarted.
        if min(grown) >= 0 and grown.sent and (mbps >= IDLE_MBPS or grown.dropped):
            found[mac] = LinkTraffic(
                min(round(mbps, 3), MAX_MBPS),
                _share(grown.retries, grown.sent + grown.retries),
                _share(grown.failed + grown.dropped, grown.sent + grown.dropped),
            )
    return found


def _shares(old: PortReading, new: PortReading) -> tuple[float, float] | None:
    if old.times is None or new.times is None:
        return None
    active, busy, sending = (after - before for before, after in zip(old.times, new.times, strict=True))
    return (_share(busy, active), _share(sending, active)) if active > 0 <= min(busy, sending) else None


def _share(part: float, whole: float) -> float:
    return round(min(part / whole, 1.0), 3)
