"""The share of a channel that other networks take, with the mesh's own traffic left out.

Counting our own load as foreign would make every plan undo itself.
"""

from collections.abc import Mapping
from dataclasses import replace

from meshloom_agent.radio.drivers import NO_QUIRKS, Quirks
from meshloom_agent.radio.iw import StationInfo, Survey

_LEAST_WINDOW_MS = 1000
_FRAME_OVERHEAD_US = 60
_OVERHEARD_FOR_EACH_OWN = 3
"""Nearby hops of the same flows are heard too, and no counter tells them from foreign networks."""

Stations = Mapping[str, StationInfo]


class ForeignAirtime:
    """Estimates the share from successive surveys. Make a new one after each retune."""

    def __init__(self, quirks: Quirks = NO_QUIRKS) -> None:
        self._quirks = quirks
        self.share: float | None = None
        self._last: tuple[Survey, Stations] | None = None

    def update(self, survey: Survey | None, stations: Stations) -> None:
        if survey and self._last and 0 <= survey.active - self._last[0].active < _LEAST_WINDOW_MS:
            return
        if survey and self._quirks.survey_receives_own_network_only:
            survey = replace(survey, receiving=None)
        bounds = _bounds(*self._last, survey, stations) if survey and self._last else None
        self._last = (survey, stations) if survey else None
        # Under load the bounds are wide. Keep the last figure while it lies between them.
        self.share = round(min(max(self.share or 0.0, bounds[0]), bounds[1]), 2) if bounds else None


def _bounds(
    old: Survey, old_stations: Stations, new: Survey, stations: Stations
) -> tuple[float, float] | None:
    """Return the least and the most that can be foreign, or None if a counter wrapped or was reset."""
    active, busy, sending = new.active - old.active, new.busy - old.busy, new.sending - old.sending
    # The counters are not read at quite the same instant.
    if old.mhz != new.mhz or active <= 0 or not (0 <= busy <= 1.05 * active and 0 <= sending <= active):
        return None
    from_peers = sum(_received_ms(old_stations[mac], stations[mac]) for mac in stations.keys() & old_stations)
    most = busy - sending - from_peers
    least = most - _OVERHEARD_FOR_EACH_OWN * (sending + from_peers)
    if old.receiving is not None and new.receiving is not None and new.receiving > old.receiving:
        # Busy time in which no frame was decoded is not from this mesh.
        least = max(least, busy - sending - (new.receiving - old.receiving))
    return min(max(least / active, 0.0), 1.0), min(max(most / active, 0.0), 1.0)


def _received_ms(old: StationInfo, new: StationInfo) -> float:
    if new.rx_duration_us > old.rx_duration_us:
        return (new.rx_duration_us - old.rx_duration_us) / 1000
    packets, octets = new.rx_packets - old.rx_packets, new.rx_bytes - old.rx_bytes
    if packets < 0 or octets < 0 or not new.rx_mbps:
        return 0.0
    return (8 * octets / new.rx_mbps + _FRAME_OVERHEAD_US * packets) / 1000
